"""Whether any tree meets the hard bounds of all calibrations and the tips' dates at once.

If none does, the error names the two that conflict. If one does, it can be a starting tree.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import shown
from hpcphylo.model.clades import Clade, members


class Group(NamedTuple):
    """Tips whose MRCA must be below `ceiling`, because of the greatest age of clade `holder`."""

    tips: frozenset[int]
    ceiling: float
    holder: Clade | None


def highest_tree(clades: Sequence[Clade], taxa: Sequence[str]) -> list[Group]:
    """The groups, smallest first, of the tree in which every ancestor is as old as it can be.

    If that tree breaks a least age, so does every other. As in BUILD (Aho et al. 1981), a group
    splits into the parts that nothing ties together at its height. Its ties are the required clades
    within it, and the MRCAs that must be younger than it.
    """
    everything = [(members(clade, taxa, rooted=True), clade) for clade in clades]
    groups, waiting = [], [(Group(frozenset(range(len(taxa))), math.inf, None), everything)]
    while waiting:
        group, ties = waiting.pop()
        for tips, clade in ties:
            if tips == group.tips and clade.heights[1] < group.ceiling:
                group = Group(tips, clade.heights[1], clade)
        while True:
            ties = [
                (tips, clade)
                for tips, clade in ties
                if tips != group.tips and (not clade.mrca or clade.heights[1] < group.ceiling)
            ]
            parts = _joined([tips for tips, _ in ties])
            if parts != [group.tips]:
                break
            # The ties leave it in one piece, so it must come down to the oldest of them.
            oldest = max((c for _, c in ties if c.mrca), key=lambda clade: clade.heights[1])
            group = Group(group.tips, oldest.heights[1], oldest)
        groups.append(group)
        waiting += [(group._replace(tips=p), [t for t in ties if t[0] <= p]) for p in parts]
    return sorted(groups, key=lambda group: len(group.tips))


def _joined(sets: Sequence[frozenset[int]]) -> list[frozenset[int]]:
    """The connected components: sets that overlap are united."""
    parts: list[frozenset[int]] = []
    for tips in sets:
        apart = [part for part in parts if part.isdisjoint(tips)]
        parts = [*apart, tips.union(*(part for part in parts if not part.isdisjoint(tips)))]
    return parts


def tip_ceilings(
    clades: Sequence[Clade], taxa: Sequence[str], least_heights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The height that each tip must stay below. Raises if no tree meets every calibration."""
    groups = highest_tree(clades, taxa)
    lowest = {tip: group for group in reversed(groups) for tip in group.tips}
    for tip, (name, least) in enumerate(zip(taxa, least_heights, strict=True)):
        _, ceiling, holder = lowest[tip]
        if holder and least >= ceiling:
            shift = holder.origin_age
            raise InputError(
                f"the clade {shown(holder.name)} and the date of {shown(name)} conflict: the clade "
                f"is at most {ceiling + shift:g} old, and that tip at least {least + shift:g}. "
                + "Ages count back from the latest date. " * (not shift)
                + "Change one of the two."
            )
    for clade in (clade for clade in clades if clade.age):
        tips, least = members(clade, taxa, rooted=True), clade.heights[0]
        _, ceiling, holder = next(group for group in groups if tips <= group.tips)
        if holder and least >= ceiling:
            shift = holder.origin_age
            raise InputError(
                f"the clades {shown(holder.name)} and {shown(clade.name)} conflict: the second "
                f"must lie within the first, yet that is at most {ceiling + shift:g} old and the "
                f"second at least {least + shift:g}. Change one of the ages."
            )
    return np.array([lowest[tip].ceiling for tip in range(len(taxa))])
