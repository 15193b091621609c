"""A named set of sites that has its own substitution parameters."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Partition:
    """`sites` counts from 0 and is sorted; `model` is the name that the file gave, if any."""

    name: str
    sites: NDArray[np.int64]
    model: str | None = None
