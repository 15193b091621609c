"""How wide the windows of a sweep are, chosen by how often warm-up's sweeps changed them."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.coordinates import Coordinates

NARROWEST = 8
# Narrow windows keep every branch moving; wide ones jump between peaks, and may do so rarely.
NARROW_CHANGE_RATE = 0.5
WIDE_CHANGE_RATE = 0.08
# Where sweeps of the whole tree do this well, a few tree moves are all the help they need.
SWEEPS_SUFFICE_RATE = 0.33
SPARSE_TREE_PERIOD = 2
# Fewer still where hardly a split is in doubt, and windows keep unrooted lengths moving.
SURE_DOUBT, SURE_TREE_PERIOD = 0.1, 4
_MANY_PER_TAXON = 30


def all_widths(taxa: int) -> tuple[int, ...]:
    """Each about three times the last, ending with the whole tree."""
    steps = max(0, round(math.log(taxa / NARROWEST, 3)))
    return (*(round(NARROWEST * (taxa / NARROWEST) ** (i / steps)) for i in range(steps)), taxa)


def useful_widths(
    taxa: int, change_rates: NDArray[np.float64], *, tree_moves: bool
) -> tuple[int, ...]:
    if change_rates[-1] >= SWEEPS_SUFFICE_RATE and tree_moves:
        return (taxa,)
    widths = all_widths(taxa)
    chosen = (
        max((w for w, rate in zip(widths, change_rates, strict=True) if rate >= least), default=0)
        for least in (NARROW_CHANGE_RATE, WIDE_CHANGE_RATE)
    )
    return tuple(sorted({max(width, widths[0]) for width in chosen}))


def with_rests(widths: tuple[int, ...], space: Coordinates, doubt: float) -> tuple[int, ...]:
    """A width of 0 is an iteration without a sweep, for a sure tree under many parameters."""
    posterior = space.posterior
    if posterior.clock or doubt >= SURE_DOUBT or space.dimension < _MANY_PER_TAXON * posterior.taxa:
        return widths
    return tuple(each for width in widths for each in (0, width))


def tree_period(change_rates: NDArray[np.float64], doubt: float, clock: bool) -> int:
    if not clock and doubt < SURE_DOUBT and change_rates[0] >= SWEEPS_SUFFICE_RATE:
        return SURE_TREE_PERIOD
    return SPARSE_TREE_PERIOD if change_rates[-1] >= SWEEPS_SUFFICE_RATE else 1
