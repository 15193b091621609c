import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block, Masses

class ParameterDensity:
    def __init__(
        self,
        dimension: int,
        masses: Masses,
        shapes: NDArray[np.float64],
        rates: NDArray[np.float64],
        blocks: list[Block],
    ) -> None: ...
    def log_density(self, position: NDArray[np.float64]) -> float: ...
