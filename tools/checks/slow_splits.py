"""What the sweeps earn on the slowest splits of a run that has sampled for a while.

Each variant of the run's own proposals goes on from its walkers' states for the same CPU time. The
figure is how much those splits change in the time of four of the run's iterations, as a share of
what they would between independent trees: a geometric mean, over the default's.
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

SPLITS, WALKERS, LAG = 40, 8, 4
FLOOR = 0.03  # added to each share, so that a split that never changes does not decide all


def slowest(trees: Samples, *, rooted: bool) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
    """The keys and probabilities of the splits with most autocovariance, no two of them alike."""
    table = TreeTable(trees.parents, rooted=rooted)
    clades = np.flatnonzero(abs(table.probability - 0.5) < 0.45)
    series = table.presence(clades) - table.probability[clades, None]
    memory = np.sum([(series[:, n:] * series[:, :-n]).mean(axis=1) for n in (1, 2, 4)], axis=0)
    order, chosen = np.argsort(-memory)[: 10 * SPLITS], list[int]()
    correlation = np.abs(np.corrcoef(series[order]))
    for place in range(len(order)):
        chosen += [place] * bool((correlation[place, chosen] < 0.6).all())
    picked = clades[order[chosen[:SPLITS]]]
    return table.keys[picked], table.probability[picked]


def walk(chain: ParticleGibbs, blank: Samples, keys: NDArray, seconds: float) -> NDArray[np.bool_]:
    """Whether each iteration's tree has each of these splits."""
    end, rows = time.process_time() + seconds, []
    while time.process_time() < end:
        chain.advance()
        blank.record(0, chain.slots[0].state)
        rows.append(np.isin(keys, clade_keys(blank.parents)))
    return np.array(rows)


def compare(folder: Path, seconds: float) -> dict[str, float]:
    with open_checkpoint(folder) as checkpoint:
        analysis = Analysis.from_arrays(Section(checkpoint, "study"))
        proposal = from_arrays(ChainProposal, Section(checkpoint, "sampling/chain1/proposal"))
        numbers = range(1, analysis.settings.walkers + 1)
        walkers = [dict(Section(checkpoint, f"sampling/chain1/walker{n}")) for n in numbers]
    space, blank = (
        Coordinates(analysis.posterior),
        Samples.blank(analysis.posterior, 1, values=False),
    )
    kept = Samples.joined([from_table(blank, walker["kept"]) for walker in walkers])
    keys, probabilities = slowest(kept, rooted=analysis.posterior.rooted)
    usual = proposal.sweeps(space, analysis.settings)
    variants = {
        "default": usual,
        "RDouP": replace(usual, rdoup=True),
        "no regions": replace(usual, regions=()),
        "no sweeps": None,
        "stepwise alone": replace(usual, unguided_every=1),
    }
    found, lag_seconds = {}, 0.0
    for name, sweeps in variants.items():
        chain, walks = ParticleGibbs(space, proposal.moves, sweeps, 0, Team()), []
        for key, walker in enumerate(walkers[:WALKERS]):
            chain.take_up(key, {"states": walker["chain/states"]})
            walks.append(walk(chain, blank, keys, seconds / WALKERS))
        each = seconds / WALKERS / np.mean([len(rows) for rows in walks])
        lag_seconds = lag_seconds or LAG * each
        lags = np.arange(1, 8 * LAG)
        lags = lags[lags < min(map(len, walks))]
        by_lag = [np.vstack([w[lag:] != w[:-lag] for w in walks]).mean(axis=0) for lag in lags]
        shares = np.array(by_lag) / (2 * probabilities * (1 - probabilities))
        found[name] = np.interp(
            lag_seconds / each, lags, np.exp(np.log(shares + FLOOR).mean(axis=1))
        )
    return {name: figure / found["default"] for name, figure in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    parser.add_argument("--seconds", type=float, default=10, help="of each variant")
    options = parser.parse_args()
    for folder in options.folders:
        figures = compare(folder, options.seconds).items()
        print(
            folder.name, *(f"{name} {figure:.2f}" for name, figure in figures), sep="; ", flush=True
        )


if __name__ == "__main__":
    main()
