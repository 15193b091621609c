from typing import final

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State

@final
class Climber:
    def __init__(self, state: State) -> None: ...
    def climb(self) -> None: ...
    def explore(self, most: int, deepest: float) -> list[tuple[float, NDArray[np.float64]]]: ...
