"""The ages that calibrations and dates leave open, and the conflicts among them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import shown
from hpcphylo.model.clades import Clade, Nesting


def tip_ceilings(
    clades: Sequence[Clade], taxa: Sequence[str], least_heights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The height that each tip must stay below. Raises if no tree meets every calibration."""
    nesting = Nesting(clades, taxa, rooted=True)
    limits: list[tuple[float, str]] = [(math.inf, "")] * (len(nesting.above) + 1)
    for group in reversed(range(len(nesting.above))):
        limits[group] = limits[nesting.above[group]]
        clade = clades[nesting.clade[group]] if nesting.clade[group] >= 0 else None
        if clade and clade.age:
            (least, most), (limit, holder) = clade.age.support, limits[group]
            if least >= limit:
                raise InputError(
                    f"the clades {shown(holder)} and {shown(clade.name)} conflict: the first "
                    f"holds the second, yet is at most {limit:g} old while that is at least "
                    f"{least:g}. Change one of the ages."
                )
            limits[group] = min(limits[group], (most, clade.name))
    for name, least, group in zip(taxa, least_heights, nesting.group_of_tip, strict=True):
        limit, holder = limits[group]
        if least >= limit:
            raise InputError(
                f"the clade {shown(holder)} and the date of {shown(name)} conflict: the clade is "
                f"at most {limit:g} old, and that tip at least {least:g}. Ages count back from "
                "the latest date. Change one of the two."
            )
    return np.array([limits[group][0] for group in nesting.group_of_tip])
