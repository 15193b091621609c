from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo.model.sites.alphabets import Sets

class Parsimony:
    whole_scans: float
    reach: float
    def __init__(
        self,
        sets: Sets,
        states: int,
        sites: float,
        arrange: Callable[[State, NDArray[np.int32], NDArray[np.float64]], None] | None = None,
        path: str = "avx512",
    ) -> None: ...
    def lay_out(self, sets: Sets, weights: NDArray[np.float64]) -> None: ...
    def start(self, state: State, key: int, rounds: int) -> None: ...
    def tree(
        self, key: int, rounds: int, padded: bool = True
    ) -> tuple[NDArray[np.int32], NDArray[np.float64]]: ...
