"""Finds splits whose probability is unknown, however small its error looks, because the walkers
seldom or never pass between the peaks with and without the split."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.split_agreement import SplitAgreement

# If a split's rarer side weighs over twice the precision, or over this, it must have been entered
# and left so many times. With fewer visits, even the estimate of the error is mostly chance.
_ALWAYS_WEIGHED, FEWEST_CROSSINGS = 0.1, 10
# Sequences keep apart if this share of a split's variance lies between them, as in nested R-hat.
# Independent samples put 1 / length there, so very short sequences are not judged.
_BETWEEN, _SHORTEST = 0.5, 16
_STUCK = 0.9  # with a greater share than this, there is no telling when they will mingle
# A frozen walker has spent this share of at least so many samples on a side that the rest avoid.
_FROZEN_SHARE, _LONG_FROZEN, _MOST_FROZEN = 0.9, 48, 3


class Obstacle(NamedTuple):
    split: int  # an index into a `SplitAgreement`
    frozen: tuple[tuple[int, int], ...] = ()  # each a chain and one of its sequences


def seldom_crossed(splits: SplitAgreement, precision: float) -> Obstacle | None:
    weighty = _weighty(splits, precision)
    seldom = weighty[splits.crossings[weighty] < FEWEST_CROSSINGS]
    return Obstacle(int(seldom[splits.rarer_side[seldom].argmax()])) if len(seldom) else None


def crossing_shortfall(splits: SplitAgreement, precision: float) -> float:
    """The factor by which the samples must grow for no split to be seldom crossed."""
    fewest = splits.crossings[_weighty(splits, precision)].min(initial=FEWEST_CROSSINGS)
    return FEWEST_CROSSINGS / max(int(fewest), 1)


def _weighty(splits: SplitAgreement, precision: float) -> NDArray[np.intp]:
    return np.flatnonzero(splits.rarer_side > min(2 * precision, _ALWAYS_WEIGHED))


def _between_shares(splits: SplitAgreement, precision: float) -> NDArray[np.float64]:
    """The share of each split's variance that lies between sequences; 0 where it is not judged."""
    is_long, shares = splits.lengths >= _SHORTEST, np.zeros(len(splits.keys))
    if is_long.sum() <= len(splits.lengths):  # one per chain: the gap between chains covers it
        return shares
    between = splits.by_sequence[:, is_long].var(axis=1)
    spread = splits.rarer_side * (1 - splits.rarer_side)
    return np.divide(between, spread, out=shares, where=splits.rarer_side > precision)


def mingling_shortfall(splits: SplitAgreement, precision: float) -> float:
    """The factor by which the samples must grow for the sequences to keep apart on no split.

    The odds of a split's share between them fall about as 1 / length, unless they are stuck.
    """
    share = float(_between_shares(splits, precision).max(initial=0))
    return math.inf if share > _STUCK else share / (1 - share) * (1 - _BETWEEN) / _BETWEEN


def kept_apart(splits: SplitAgreement, precision: float) -> Obstacle | None:
    """The split nearest to probability 1/2 on which the sequences keep apart."""
    apart = np.flatnonzero(_between_shares(splits, precision) > _BETWEEN)
    if not len(apart):
        return None
    split = int(apart[splits.rarer_side[apart].argmax()])
    on_rarer_side = np.abs(splits.by_sequence[split] - (splits.probability[split] > 1 / 2))
    is_frozen = (on_rarer_side >= _FROZEN_SHARE) & (splits.lengths >= _LONG_FROZEN)
    rest = on_rarer_side[(splits.lengths >= _SHORTEST) & ~is_frozen]
    if is_frozen.sum() > min(_MOST_FROZEN, len(rest) / 2) or rest.mean() > 1 - _FROZEN_SHARE:
        return Obstacle(split)
    return Obstacle(split, tuple((chain, at) for chain, at in np.argwhere(is_frozen).tolist()))
