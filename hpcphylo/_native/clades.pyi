from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Clades:
    def __init__(
        self,
        taxa: int,
        rooted: bool,
        members: Sequence[Sequence[int]] = (),
        ages: Sequence[tuple[int, float, float, float]] = (),
        bounds: Sequence[tuple[float, float]] | None = None,
        ancestors: Sequence[int] = (),
        forbidden: Sequence[Sequence[int]] = (),
    ) -> None: ...
    count: int
    def log_densities(self, clade: int, heights: NDArray[np.float64]) -> NDArray[np.float64]: ...
