from collections.abc import Sequence
from typing import final

import numpy as np
from numpy.typing import NDArray

@final
class Clades:
    def __init__(
        self,
        taxa: int,
        rooted: bool,
        members: Sequence[Sequence[int]] = (),
        ages: Sequence[tuple[int, float, float, float]] = (),
        bounds: Sequence[tuple[float, float]] | None = None,
        ancestors: Sequence[int] = (),
    ) -> None: ...
    @property
    def count(self) -> int: ...
    def log_densities(self, clade: int, heights: NDArray[np.float64]) -> NDArray[np.float64]: ...
