from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

class CladeGraph:
    def __init__(
        self, size: NDArray[np.intp], split_clade: NDArray[np.intp], split_child: NDArray[np.intp]
    ) -> None: ...
    def overlaps(self, given: list[int]) -> tuple[NDArray[np.intc], NDArray[np.intc]]: ...
    def neighbours(self, clades: Iterable[int]) -> NDArray[np.intp]: ...
