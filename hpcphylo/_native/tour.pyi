import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo._native.tempering import Tempering

class Tour:
    def __init__(self, state: State, tempering: Tempering | None = None) -> None: ...
    def tour(
        self, key: int, step: float, heat: float = 1, moving: NDArray[np.bool_] | None = None
    ) -> tuple[int, int, int, int]: ...
