import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State

class Leaps:
    def __init__(self, state: State, polytomies: NDArray[np.intp]) -> None: ...
    def attempt(self, key: int) -> int: ...
