"""The pruning kernel and a whole sweep, against libpll."""

import math
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import NamedTuple

from benchmarks import table
from benchmarks.bench import CLOCK_MODEL, CLOCK_VALUES, Bench, simulate
from benchmarks.in_process import CLOCK_SETTINGS, plan, sweep_seconds
from benchmarks.processes import MeasurementError, complete
from benchmarks.table import Target
from hpcphylo._native.segments import vector_paths
from hpcphylo.model.sites.alphabets import DNA
from hpcphylo.model.sites.substitution import parse_model

KERNEL_SOURCES = Path(__file__).parents[2] / "pyx" / "likelihood" / "kernel"
COMPILER_FLAGS = ("-O3", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi")  # as setup.py
PATTERNS = 1000
LANES = 8
PARTICLES = 10_000
# A shared processor changes speed from second to second, so the two sides take turns.
TURNS = 25
Shape = tuple[int, int]  # states and rate categories
TARGETS = {(4, 1): 2, (4, 4): 2, (20, 4): 1.5}
# From pll.h.
_ARCHITECTURES = {"plain": 0, "SSE": 1, "AVX": 2, "AVX2": 4, "AVX-512": 8}
_TIP_CODES = {"": 0, ", pattern tips": 1 << 4}
_SCALERS = {"": 0, ", rate scalers": 1 << 9}


class Timing(NamedTuple):
    name: str
    update: float
    merge: float
    log_likelihood: float
    log_rescaled: float


def run(bench: Bench) -> None:
    program = bench.scratch / "kernel"
    sources = (Path(__file__).with_suffix(".c"), KERNEL_SOURCES / "paths.c")
    complete(
        ["cc", *COMPILER_FLAGS, "-I", KERNEL_SOURCES, *sources, "-o", program, "-lpll", "-lm"], 300
    )
    _updates(program)
    _sweeps(bench, program)


def _time(program: Path, library: str, variant: int, shape: Shape, patterns: int) -> Timing:
    name, *numbers = complete([program, library, variant, *shape, patterns], 60).output.split()
    return Timing(name, *map(float, numbers))


def _fastest(timings: Iterable[Timing]) -> Timing:
    return min(timings, key=lambda timing: timing.update)


def _libpll(program: Path, shape: Shape, patterns: int) -> dict[int, Timing]:
    """Every set of attributes that runs here and computes a likelihood, each at its fastest."""
    timings = {}
    for choice in product(_ARCHITECTURES.items(), _TIP_CODES.items(), _SCALERS.items()):
        names, bits = [name for name, _ in choice], [bit for _, bit in choice]
        try:
            timing = _fastest(
                _time(program, "libpll", sum(bits), shape, patterns) for _ in range(3)
            )
        except MeasurementError:
            continue
        if math.isfinite(timing.log_likelihood):
            timings[sum(bits)] = timing._replace(name="".join(names))
    if not timings:
        raise MeasurementError("libpll ran with none of its attributes")
    return timings


def _updates(program: Path) -> None:
    table.say(
        f"An inner-node update under GTR or LG, {PATTERNS:,} patterns that do not repeat, in a "
        "ladder deep enough that both sides rescale; ns of CPU time per pattern and category, the "
        f"least of {TURNS} turns each. Only hpcphylo's time includes the transition matrices."
    )
    table.begin(
        *("states", "categories", "path", "hpcphylo", "libpll", "libpll's best attributes"),
        *("log-likelihoods differ by", "ratio", "target", ""),
    )
    for shape, target in TARGETS.items():
        candidates = _libpll(program, shape, PATTERNS)
        best = min(candidates, key=lambda attributes: candidates[attributes].update)
        sides = [("libpll", best), *(("hpcphylo", rank) for rank in range(len(vector_paths())))]
        turns = [[_time(program, *side, shape, PATTERNS) for side in sides] for _ in range(TURNS)]
        peer, *paths = map(_fastest, zip(*turns, strict=True))
        for rank, ours in enumerate(paths):
            gap = abs(ours.log_likelihood / peer.log_likelihood - 1)
            if not (gap < 1e-9 and ours.log_rescaled < 0 and peer.log_rescaled < 0):
                raise MeasurementError(f"the kernels disagree, or did not rescale: {ours}, {peer}")
            ratio, cells = peer.update / ours.update, PATTERNS * shape[1]
            table.row(
                *(*shape, ours.name, ours.update / cells, peer.update / cells),
                candidates[best].name,
                f"{gap:.0e} of their size",
                *((ratio, "", "") if rank else Target(least=target).judge(ratio)),
            )


def _sweeps(bench: Bench, program: Path) -> None:
    alignment = simulate(bench.scratch, 40, 5000, *CLOCK_MODEL)
    general = {"rates": "1,2,1,1,2.1,1", "freqs": ".24,.26,.25,.25"}
    general["coalescent_rate"] = str(CLOCK_VALUES["coalescent_rate"])
    analyses = {
        "K2P": plan(alignment, **CLOCK_SETTINGS),
        "GTR": plan(alignment, tree="clock", model="GTR", fix=general),
    }
    patterns = len(parse_model("GTR").site_patterns(DNA.sets(analyses["K2P"].alignment.cells))[1])
    patterns -= patterns % LANES
    peer = min(_libpll(program, (4, 1), patterns).values(), key=lambda timing: timing.merge)
    table.say(
        f"A prior-base sweep of {PARTICLES:,} particles on 40 taxa x 5,000 sites; µs of CPU time "
        f"per merge. libpll ({peer.name}) does an update and a root likelihood on as many patterns "
        f"({patterns:,}), in cache, for equal shares of tip-tip, tip-inner and inner-inner nodes."
    )
    table.begin("model", "hpcphylo", "libpll", "ratio", "target", "")
    for model, analysis in analyses.items():
        merge = (
            sweep_seconds(analysis, PARTICLES) * 1e9 / (PARTICLES * (analysis.posterior.taxa - 1))
        )
        table.row(model, merge / 1e3, peer.merge / 1e3, *Target(most=0.5).judge(merge / peer.merge))
