"""Running MrBayes with hpcphylo's priors, and reading what it samples."""

import math
import re
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.processes import MeasurementError, Usage, measure
from benchmarks.traces import Trace
from hpcphylo import Alignment
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.formats.alignments.alignment import FIRST_POLYMORPHISM, SYMBOLS
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.clade_keys import key_of_clade

SAMPLE_EVERY = 100
BURN_IN = 0.25
# MrBayes has no exponential prior on kappa, so K2P keeps its own. The others match exactly.
MODELS = {
    "JC": "lset nst=1; prset statefreqpr=fixed(equal);",
    "K2P": "lset nst=2; prset statefreqpr=fixed(equal);",
    "GTR+G": "lset nst=6 rates=gamma ngammacat=4; prset statefreqpr=dirichlet(1,1,1,1) "
    "revmatpr=dirichlet(1,1,1,1,1,1) shapepr=exponential(1.0);",
    "LG+G": "lset rates=gamma ngammacat=4; prset aamodelpr=fixed(lg) shapepr=exponential(1.0);",
    "Mk+ASC+G": "lset coding=variable rates=gamma ngammacat=4; prset shapepr=exponential(1.0);",
}
TREE_PRIORS = {"exponential": "exp(10.0)", "gamma-dirichlet": "gammadir(1,0.1,1,1)"}
_UNLINKED = "unlink statefreq=(all) revmat=(all) shape=(all);"
DEFAULT_ANALYSIS = ""
SINGLE_CHAIN = "nruns=1 nchains=1"
_SCRIPT = """#NEXUS
begin data;
dimensions ntax={taxa} nchar={sites};
format datatype={alphabet} missing=? gap=-;
matrix
{matrix}
;
end;
begin mrbayes;
set autoclose=yes nowarn=yes seed={seed} swapseed={seed};
set usebeagle=yes beaglesse=yes beaglescaling=dynamic;
{partitions}
{model}
prset brlenspr=unconstrained:{tree_prior};
{commands}
mcmc ngen=2000000000 samplefreq={every} {analysis} filename=out;
end;
"""


@dataclass(frozen=True)
class Outcome:
    usage: Usage
    trace: Trace
    average_split_sd: float
    every: int
    seconds_per_generation: float  # from its first sample on, so without its start-up

    @property
    def generations(self) -> int:
        return (len(self.trace) - 1) * self.every


def run(
    alignment: Alignment,
    folder: Path,
    model: str,
    analysis: str,
    limit: float,
    *,
    seed: int = 1,
    partitions: Sequence[Partition] = (),
    linked: bool = False,
    commands: str = "",
    tree_prior: str = "exponential",
    every: int = SAMPLE_EVERY,
    enough: Callable[[float, int], bool] = lambda cpu, generations: False,
) -> Outcome:
    taxa, sites = alignment.cells.shape
    words = (re.sub("(.{9000})", r"\1 ", row) for row in _rows(alignment))
    rows = (f"t{tip} {text}" for tip, text in enumerate(words))  # it refuses a longer word
    script = _SCRIPT.format(
        taxa=taxa,
        sites=sites,
        matrix="\n".join(rows),
        seed=seed,
        commands=_ordering(alignment) + commands,
        alphabet=alignment.alphabet,
        partitions=_partitioning(partitions),
        model=_model_of(model, partitions, linked),
        tree_prior=TREE_PRIORS[tree_prior],
        every=every,
        analysis=analysis,
    )
    (folder / "in.nex").write_text(script)
    first_seen: dict[int, float] = {}

    def watch(cpu: float) -> bool:
        first_seen.setdefault(generations := _progress(folder) * every, cpu)
        return enough(cpu, generations)

    usage = measure(
        ["mb", "in.nex"],
        limit,
        folder=folder,
        enough=watch,
        stop_with=signal.SIGKILL,  # it outlives SIGTERM, and flushes every sample
    )
    if not usage.stopped or len(first_seen) < 3:
        raise MeasurementError(f"MrBayes failed, or drew no sample:\n{usage.output[-1500:]}")
    _, first, *_, last = sorted(first_seen)
    pace = (first_seen[last] - first_seen[first]) / (last - first)
    return Outcome(
        usage, read_trace(folder, taxa), _last_split_sd(folder / "out.mcmc"), every, pace
    )


def repeat(ours: Analysis, folder: Path, analysis: str, limit: float, **options: Any) -> Outcome:
    """With the data, model and priors of one of our analyses."""
    model, prior = ours.settings.model, ours.settings.tree_prior or "exponential"
    options |= {"partitions": ours.partitions, "tree_prior": prior}
    return run(ours.alignment, folder, model, analysis, limit, **options)


def _rows(alignment: Alignment) -> list[str]:
    sets = {
        FIRST_POLYMORPHISM + at: f"({''.join(s for k, s in enumerate(SYMBOLS) if bits >> k & 1)})"
        for at, bits in enumerate(alignment.polymorphisms)
    }
    return [cells.tobytes().decode("latin-1").translate(sets) for cells in alignment.cells]


def _ordering(alignment: Alignment) -> str:
    if alignment.ordered is None:
        return ""
    return f"ctype ordered: {' '.join(map(str, np.flatnonzero(alignment.ordered) + 1))};"


def _partitioning(partitions: Sequence[Partition]) -> str:
    if len(partitions) < 2:
        return ""
    lines, names = [], [f"p{number}" for number in range(len(partitions))]
    for name, partition in zip(names, partitions, strict=True):
        runs = np.split(partition.sites + 1, np.flatnonzero(np.diff(partition.sites) > 1) + 1)
        lines.append(f"charset {name} = {' '.join(f'{run[0]}-{run[-1]}' for run in runs)};")
    lines.append(f"partition given = {len(names)}: {', '.join(names)}; set partition=given;")
    return "\n".join(lines)


def _model_of(model: str, partitions: Sequence[Partition], linked: bool) -> str:
    if len(partitions) < 2:
        return MODELS[model]
    for_all = re.sub("(lset|prset)", r"\1 applyto=(all)", MODELS[model] + " prset ratepr=variable;")
    return for_all + _UNLINKED * (not linked)


def _whole_lines(path: Path) -> list[str]:
    return path.read_text().split("\n")[:-1] if path.exists() else []


def _progress(folder: Path) -> int:
    # Two lines of heading, and generation 0.
    samples = min((len(_whole_lines(path)) - 3 for path in folder.glob("out*.p")), default=0)
    return max(samples, 0)


def read_trace(folder: Path, taxon_count: int) -> Trace:
    logs = [_whole_lines(path)[1:] for path in sorted(folder.glob("out*.p"))]
    trees = [
        [line for line in _whole_lines(path) if line.lstrip().startswith("tree gen")]
        for path in sorted(folder.glob("out*.t"))
    ]
    count = min(*(len(log) - 1 for log in logs), *map(len, trees))
    values = np.array([np.loadtxt(log[1 : count + 1], ndmin=2) for log in logs])
    columns = {name.lower(): values[..., index] for index, name in enumerate(logs[0][0].split())}
    columns["log_likelihood"] = columns.pop("lnl" if "lnl" in columns else "lnlike")
    for name in ("gen", "lnpr", "lnprior"):
        columns.pop(name, None)
    splits = [[_splits(line, taxon_count) for line in lines[:count]] for lines in trees]
    return Trace(columns, np.array(splits, np.uint64))


def _splits(line: str, taxon_count: int) -> list[int]:
    open_clades: list[list[int]] = []
    keys = []
    # The last bracket closes the whole tree, which is no split.
    for token in re.findall(r"[()]|(?<=[(,])\d+", line[line.index("(") :])[:-1]:
        if token == "(":
            open_clades.append([])
        elif token == ")":
            clade = open_clades.pop()
            keys.append(key_of_clade(clade, taxon_count, rooted=False))
            open_clades[-1] += clade
        else:
            open_clades[-1].append(int(token) - 1)
    return keys


def _last_split_sd(path: Path) -> float:
    rows = [line.split("\t") for line in _whole_lines(path) if not line.startswith("[")]
    for name, value in zip(rows[0], rows[-1], strict=True) if len(rows) > 1 else ():
        if "StdDev" in name and "NA" not in value:
            return float(value)
    return math.nan
