from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Region:
    inside: NDArray[np.uint8]
    top: int
    sweeps: int


def slow_regions(guide, history):
    return ()
