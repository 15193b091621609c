"""What the sweeps earn on the slowest splits of a run that has sampled for a while.

Each variant of the first chain's proposals goes on from its walkers' states for the same CPU time.
The figure is the mean squared error of a walker's frequencies of those splits under the default,
over that under the variant: how many times as fast the variant is.
Its standard error comes from the scatter between walkers.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Section
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.store.records import from_arrays, from_table
from hpcphylo.warm_up.proposals import ChainProposal

SPLITS = 12
BATCH = 32  # kept samples; a split is slow if its frequency varies much between such batches


def slowest(trees: Samples, *, rooted: bool) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    """The keys and probabilities of the slowest splits, no two of them alike."""
    table = TreeTable(trees.parents, rooted=rooted)
    clades = np.flatnonzero(abs(table.probability - 0.5) < 0.45)
    series = table.presence(clades) - table.probability[clades, None]
    batches = series[:, : len(trees) // BATCH * BATCH].reshape(len(clades), -1, BATCH).mean(axis=2)
    order, chosen = np.argsort(-batches.var(axis=1))[: 10 * SPLITS], list[int]()
    correlation = np.abs(np.corrcoef(series[order]))
    for place in range(len(order)):
        chosen += [place] * bool((correlation[place, chosen] < 0.6).all())
    picked = clades[order[chosen[:SPLITS]]]
    return table.keys[picked], table.probability[picked]


def frequencies(
    chain: ParticleGibbs, blank: Samples, keys: NDArray[np.uint64], seconds: float
) -> NDArray[np.float64]:
    """Of these splits, in the iterations that the chain makes in this time."""
    end, rows = time.process_time() + seconds, []
    while time.process_time() < end:
        chain.advance()
        blank.record(0, chain.slots[0].state)
        rows.append(np.isin(keys, clade_keys(blank.parents)))
    return np.mean(rows, axis=0)


def compare(folder: Path, seconds: float) -> dict[str, str]:
    with open_checkpoint(folder) as checkpoint:
        analysis = Analysis.from_arrays(Section(checkpoint, "study"))
        proposal = from_arrays(ChainProposal, Section(checkpoint, "sampling/chain1/proposal"))
        numbers = range(1, analysis.settings.walkers + 1)
        walkers = [dict(Section(checkpoint, f"sampling/chain1/walker{n}")) for n in numbers]
    space = Coordinates(analysis.posterior)
    blank = Samples.blank(analysis.posterior, 1, values=False)
    kept = Samples.joined([from_table(blank, walker["kept"]) for walker in walkers])
    keys, probabilities = slowest(kept, rooted=analysis.posterior.rooted)
    moves, sweeps = proposal.moves, proposal.sweeps(space, analysis.settings)
    variants = {
        "default": (moves, sweeps),
        "RDouP": (moves, replace(sweeps, rdoup=True)),
        "no jumps": (moves, replace(sweeps, jumps=())),
        "stepwise alone": (moves, replace(sweeps, unguided_every=1)),
        "no sweeps": (moves, None),
        "no SPRs": (replace(moves, sprs=0, aimed_sprs=None), sweeps),
    }
    errors = {}
    for name, recipes in variants.items():
        chain, found = ParticleGibbs(space, *recipes, 0, Team()), []
        for key, walker in enumerate(walkers):
            chain.take_up(key, {"states": walker["chain/states"]})
            found.append(frequencies(chain, blank, keys, seconds / len(walkers)))
        errors[name] = np.mean((np.array(found) - probabilities) ** 2, axis=1)
    usual = errors.pop("default")
    return {name: ratio(usual, each) for name, each in errors.items()}


def ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> str:
    """Of the means of paired values, with its standard error."""
    figure = above.mean() / below.mean()
    error = np.std(above - figure * below, ddof=1) / below.mean() / len(below) ** 0.5
    return f"{figure:.2f} ± {error:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    parser.add_argument("--seconds", type=float, default=40, help="of each variant")
    options = parser.parse_args()
    for folder in options.folders:
        figures = compare(folder, options.seconds).items()
        print(folder.name, *(f"{name} {figure}" for name, figure in figures), sep="; ", flush=True)


if __name__ == "__main__":
    main()
