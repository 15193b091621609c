"""Chooses the widths of the windows that sweeps redraw, in leaves.

Warm-up's refiners try all widths, and their `change_rates` say how often each changed the tree.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

NARROWEST = 8
# Narrow windows keep every branch moving; wide ones jump between peaks, and may do so rarely.
NARROW_CHANGE_RATE = 0.5
WIDE_CHANGE_RATE = 0.08
# Where sweeps of the whole tree do this well, Metropolis moves on the tree run at only one
# iteration in so many.
SWEEPS_SUFFICE_RATE, SPARSE_TREE_PERIOD = 0.33, 2
# An unrooted tree in which hardly a split is in doubt needs still fewer. If there are also so many
# parameters per taxon, they set the run's length, and every other iteration has no sweep.
SURE_DOUBT, SURE_TREE_PERIOD, MANY_PER_TAXON = 0.1, 4, 30
# Where a few slow splits take an aimed SPR for each taxon or more, they set the run's length.
# Windows do nothing for them, so only one iteration in so many has any.
SLOW_SPLITS_PERIOD = 3


def all_widths(taxa: int) -> tuple[int, ...]:
    """Each about three times the last, ending with the whole tree."""
    steps = max(0, round(math.log(taxa / NARROWEST, 3)))
    return (*(round(NARROWEST * (taxa / NARROWEST) ** (i / steps)) for i in range(steps)), taxa)


def useful_widths(
    taxa: int, change_rates: NDArray[np.float64], *, tree_moves: bool
) -> tuple[int, ...]:
    """The widths that iterations take in turn: the whole tree, or a narrow and a wide one."""
    if change_rates[-1] >= SWEEPS_SUFFICE_RATE and tree_moves:
        return (taxa,)
    widths = all_widths(taxa)
    chosen = (
        max((w for w, rate in zip(widths, change_rates, strict=True) if rate >= least), default=0)
        for least in (NARROW_CHANGE_RATE, WIDE_CHANGE_RATE)
    )
    return tuple(sorted({max(width, widths[0]) for width in chosen}))


def spaced(widths: Sequence[int], period: int) -> tuple[int, ...]:
    """With a sweep at only one iteration in each `period`; the others have the width 0."""
    return tuple(each for width in widths for each in (*[0] * (period - 1), width))


def tree_period(change_rates: NDArray[np.float64], *, is_sure: bool) -> int:
    if is_sure and change_rates[0] >= SWEEPS_SUFFICE_RATE:
        return SURE_TREE_PERIOD
    return SPARSE_TREE_PERIOD if change_rates[-1] >= SWEEPS_SUFFICE_RATE else 1
