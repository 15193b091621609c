"""How the cost of one iteration grows with the taxa, on samples of two large data sets."""

import gzip
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import table
from benchmarks.bench import Bench
from benchmarks.in_process import first_training, plan, warm_up
from benchmarks.table import Target
from hpcphylo import read
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.warm_up.proposals import draft_chain_proposal

FEW, MANY = 125, 2000
LINEAR = Target(most=20)
UNROOTED = {"model": "GTR+G", "tree_prior": "gamma-dirichlet"}
DATED = {"model": "HKY", "dates": "names", "tree_prior": "growth"}
# So many of the outbreak's sites have about as many patterns in 2,000 tips as all do in 125.
FEWER_SITES = 6000
ROUNDS, ROUND_SECONDS = 5, 1


def run(bench: Bench) -> None:
    table.say(
        "Tips are drawn at random. After the least warm-up, the two sizes take turns, with the "
        "moves and windows that it chose. Steps of pruning and visits to nodes are counted."
    )
    table.begin(
        *("data", "patterns", "ms an iteration", "ratio", "target", "", "steps", "visits"),
    )
    alignment = read(bench.data / "real/d2000.phy.gz")
    real = dict(zip(alignment.taxa, map(bytes, alignment.cells), strict=True))
    outbreak = read_maple(bench.data / "outbreak/exp_10000.maple.gz")
    for name, rows, options, sites in (
        ("d2000", real, UNROOTED, None),
        ("exp_10000", outbreak, DATED, None),
        ("the same, in equal patterns", outbreak, DATED, FEWER_SITES),
    ):
        few = Timed(write_sample(rows, FEW, None, bench.scratch), options)
        many = Timed(write_sample(rows, MANY, sites, bench.scratch), options)
        for _ in range(ROUNDS):
            few.advance()
            many.advance()
        seconds, steps, visits = many.costs() / few.costs()
        table.row(
            name,
            f"{few.patterns:,}; {many.patterns:,}",
            f"{1000 * few.costs()[0]:.1f}; {1000 * many.costs()[0]:.0f}",
            *LINEAR.judge(seconds),
            *(steps, visits),
        )


class Timed:
    def __init__(self, alignment: Path, options: dict[str, Any]) -> None:
        analysis = plan(alignment, chains=1, warm_up=0.01, precision=0.1, **options)
        space, training = Coordinates(analysis.posterior), first_training(warm_up(analysis))
        proposal = draft_chain_proposal(space, analysis.settings, training)[0]
        sweeps = proposal.sweeps(space, analysis.settings)
        self.patterns = sum(len(group.counts) for group in analysis.posterior.groups)
        self._sampler = ParticleGibbs(space, proposal.moves, sweeps, 1, Team())
        self._state = self._sampler.slots[0].state
        self._state.load(training.starts[0])
        self._totals, self._iterations = np.zeros(3), 0
        for _ in range(4):  # these pay for the first use of memory
            self._sampler.advance()

    def advance(self) -> None:
        start = np.array([time.process_time(), *self._state.operations])
        while time.process_time() < start[0] + ROUND_SECONDS:
            self._sampler.advance()
            self._iterations += 1
        self._totals += np.array([time.process_time(), *self._state.operations]) - start

    def costs(self) -> Any:
        """The CPU seconds, steps and visits of an iteration."""
        return self._totals / self._iterations


def read_maple(path: Path) -> dict[str, bytes]:
    """Enough of the format for simulated data, which has single bases and no gaps."""
    first, *records = gzip.decompress(path.read_bytes()).split(b">")[1:]
    reference, rows = b"".join(first.splitlines()[1:]), {}
    for name, *changes in map(bytes.splitlines, records):
        row = bytearray(reference)
        for base, site in map(bytes.split, changes):
            row[int(site) - 1] = base[0]
        rows[name.decode()] = bytes(row)
    return rows


def write_sample(rows: dict[str, bytes], taxa: int, sites: int | None, folder: Path) -> Path:
    path, names = folder / "sample.fasta", np.random.default_rng(1).permutation(list(rows))[:taxa]
    path.write_text("".join(f">{name}\n{rows[name][:sites].decode()}\n" for name in names))
    return path
