"""Fits a guide to each of two far peaks, for the jumps of samplers/jumping.py.

One guide to both would draw each part of a tree from either, and most such mixtures are hopeless.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Dispute
from hpcphylo.proposal.guide import GuideTables, fit_guide
from hpcphylo.proposal.tree_table import TreeTable

# Attempts per iteration, of all jumps together, for each unit of the worst excess, and at most.
ATTEMPTS_PER_EXCESS, MOST_ATTEMPTS = 2, 9
MOST_JUMPS = 3


@dataclass(frozen=True)
class Jump:
    """All trees of the one guide have a certain clade, and none of the other."""

    with_clade: GuideTables
    without_clade: GuideTables
    attempts: int  # per iteration


def fit_jumps(
    space: Coordinates,
    samples: Samples,
    weights: NDArray[np.float64],
    table: TreeTable,
    far: list[Dispute],
) -> tuple[Jump, ...]:
    """The jumps for the slowest few of the `far` peaks. `table` is that of the samples."""

    def guide(side: NDArray[np.bool_]) -> GuideTables:
        own = weights[side] / weights[side].max()
        return fit_guide(space, samples[np.flatnonzero(side)], own, own)

    if not (far := far[:MOST_JUMPS]):
        return ()
    excess = np.array([pair.excess for pair in far])
    attempts = min(MOST_ATTEMPTS, ATTEMPTS_PER_EXCESS * excess.max()) * excess / excess.sum()
    sides = table.presence(table.find(np.array([pair.slowest for pair in far], np.uint64)))
    return tuple(
        Jump(guide(has), guide(~has), math.ceil(count))
        for has, count in zip(sides, attempts, strict=True)
    )
