"""Compares the walkers of all chains, a few times in a run, for peaks that some of them lack.

A chain that lacks a peak is lent the others' trees. What it drew without that peak, or while a
walker was stuck on a poor one, is burn-in, and is left out of the summary.
runs/sampling/reviewing.py decides when to review, and acts on the result.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.tree_table import TreeTable

Name = tuple[int, int]  # a chain, and a walker of it

# A chain has missed a clade that the others have more often than this, and so many times as often.
_COMMON, _HARDLY = 0.06, 5
# A stretch of a chain lacks a peak if it has under a tenth of a clade's present frequency. That
# frequency must be ten times the precision, within these bounds; a smaller gap is soon diluted.
_LACKING, _LEAST_PEAK, _MOST_PEAK = 0.1, 0.15, 0.5
_RARE = 0.01
# A gap between chains is a missed peak if it is so many errors, and so many times the precision.
_CLEAR, _LEAST_GAP = 3.9, 3
# Up to so many iterations of each walker are burn-in, if this share of a clade's variance lies
# between walkers. Only clades whose probability is this far from 0 and 1 are judged.
_BURN_IN, _REMEMBERED, _WEIGHTY = 64, 1 / 3, 0.2
# A start is forgotten after so many relaxation times, and a clade that is faster needs no more.
_FORGOTTEN = 2.5
# A walker is frozen if this share of its trees has a clade, or lacks it, over so many iterations.
_FIRM, FROZEN_ITERATIONS = 0.95, 64
# A peak whose mean log density is lower by this, and by so many errors, is taken to have no weight.
_FAR_LOWER, _ERRORS = 5, 2
# Peaks that differ in so many clades are too far apart for chance to explain it.
FAR_CLADES = 5


class Stretches(NamedTuple):
    """Some of one walker's samples: from the end of burn-in to the last review, and since then."""

    early: Samples
    late: Samples


@dataclass(frozen=True)
class Review:
    """`missed` has, for each chain, the keys of the others' common clades that it lacks.

    Each walker that is to be `freed` starts again from the sample given. The two flags say whether
    the early and the late stretches still count, or are burn-in.
    """

    missed: dict[int, NDArray[np.uint64]]
    freed: dict[Name, Samples]
    early_counts: bool
    late_counts: bool


def review(
    walkers: Mapping[Name, Stretches],
    *,
    iterations: int,
    precision: float,
    rooted: bool,
    burnt: int = 0,
) -> Review:
    """The stretches span so many `iterations` of each walker, after so many were `burnt` in."""
    parts = [part for stretches in walkers.values() for part in stretches]
    table = TreeTable(np.concatenate([part.parents for part in parts]), rooted=rooted)
    chains = sorted({chain for chain, _ in walkers})
    lengths = [len(part) for part in parts]
    # Rarer clades decide nothing, and in a diffuse posterior they are legion.
    clades = np.flatnonzero(
        table.probability * table.trees >= min(max(lengths) / 2, _RARE * table.trees)
    )
    present = np.split(table.presence(clades), np.cumsum(lengths)[:-1], axis=1)
    # Both as [chains, walkers, stretches, clades].
    counts = np.reshape([part.sum(axis=1) for part in present], (len(chains), -1, 2, len(clades)))
    sizes = np.reshape(lengths, (len(chains), -1, 2, 1))

    early, late = (counts.sum(axis=1) / np.maximum(sizes.sum(axis=1), 1)).swapaxes(0, 1)
    others = (late.sum(axis=0) - late) / max(len(chains) - 1, 1)
    peaks = late.max(axis=0)
    peaks *= peaks >= min(max(10 * precision, _LEAST_PEAK), _MOST_PEAK)
    freed: dict[Name, Samples] = {}
    for chain in chains if iterations >= FROZEN_ITERATIONS else ():
        own = {name: each for name, each in walkers.items() if name[0] == chain}
        freed |= _frozen_below(own, counts[chain].sum(axis=1) / sizes[chain].sum(axis=1))
        if iterations >= 2 * FROZEN_ITERATIONS:  # it may have come to a far peak only lately
            freed |= _frozen_below(own, counts[chain, :, 1] / sizes[chain, :, 1], FAR_CLADES)
    early_counts = not (sizes[:, :, 0].any() and (early < _LACKING * peaks).any())
    counted = slice(0 if early_counts else 1, 2)
    short = _falls_short(
        counts[:, :, counted].sum(axis=2), sizes[:, :, counted].sum(axis=2), _LEAST_GAP * precision
    )
    is_early = iterations <= _BURN_IN and _remember_starts(
        counts[:, :, 1] / sizes[:, :, 1], burnt / _FORGOTTEN / iterations
    )
    missed = short | (others > np.maximum(_COMMON, _HARDLY * late))
    return Review(
        {chain: table.keys[clades[missed[chain]]] for chain in chains},
        freed,
        early_counts=early_counts,
        late_counts=not (freed or short.any() or is_early or (late < _LACKING * peaks).any()),
    )


def _remember_starts(frequencies: NDArray[np.float64], harmless: float) -> bool:
    """Whether walkers are still near their starts, by frequencies as [chains, walkers, clades].

    A relaxation time up to the `harmless` share of the stretch is no sign of that.
    """
    # The share of the variance between walkers that such a time gives.
    usual = 2 * harmless * (1 + harmless * math.expm1(-1 / harmless)) if harmless else 0
    by_walker = frequencies.reshape(-1, frequencies.shape[2])
    mean = by_walker.mean(axis=0)
    is_weighty = np.minimum(mean, 1 - mean) >= _WEIGHTY
    return bool(
        (by_walker.var(axis=0) > max(_REMEMBERED, usual) * mean * (1 - mean))[is_weighty].any()
    )


def _falls_short(
    counts: NDArray[np.int64], sizes: NDArray[np.int64], least: float
) -> NDArray[np.bool_]:
    """Whether each chain has each clade less often than the others, beyond its walkers' scatter.

    That shows a missed peak whose clades all belong to known peaks too.
    """
    by_walker = counts / sizes
    chains, walkers, _ = by_walker.shape
    means, freedom = by_walker.mean(axis=1), chains * (walkers - 1)
    if chains < 2 or not freedom:
        return np.zeros(means.shape, bool)
    pooled = means.mean(axis=0)
    variance = np.maximum(
        by_walker.var(axis=1, ddof=1).mean(axis=0), pooled * (1 - pooled) / sizes.mean()
    )
    gaps = (pooled - means) * chains / (chains - 1)
    errors = np.sqrt(variance / walkers * chains / (chains - 1))
    # Student's quantile for the chance at which a normal variable exceeds _CLEAR, roughly.
    bound = np.sqrt(freedom * np.expm1(_CLEAR**2 / (freedom - 1 / 2)))
    return gaps > np.maximum(least, bound * errors)


def _frozen_below(
    walkers: Mapping[Name, Stretches], frequencies: NDArray[np.float64], fewest_clades: int = 1
) -> dict[Name, Samples]:
    """New starts for those walkers of one chain that are frozen on a far lower peak.

    Where no walker crosses a clade, their numbers on its two sides say nothing of the sides'
    probabilities. Only the log densities are left to go by.
    """
    has, lacks = frequencies >= _FIRM, frequencies <= 1 - _FIRM
    parting = (has | lacks).all(axis=0) & has.any(axis=0) & lacks.any(axis=0)
    densities = [each.late.log_density for each in walkers.values()]
    is_low = np.zeros(len(walkers), bool)
    sides, clades = np.unique(
        np.hstack([has[:, parting], lacks[:, parting]]).T, axis=0, return_counts=True
    )
    for side in sides[clades >= fewest_clades]:
        here, there = (
            np.concatenate([densities[at] for at in np.flatnonzero(each)]) for each in (side, ~side)
        )
        error = np.sqrt(np.var(there) * (1 / len(here) + 1 / len(there)))
        is_low |= side & (there.mean() - here.mean() > _FAR_LOWER + _ERRORS * error)
    sound = [each.late for each, low in zip(walkers.values(), is_low, strict=True) if not low]
    frozen = [name for name, low in zip(walkers, is_low, strict=True) if low and sound]
    return {name: sound[turn % len(sound)][-1:] for turn, name in enumerate(frozen)}
