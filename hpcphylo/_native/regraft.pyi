from typing import final

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.state import State

@final
class Regrafts:
    def __init__(self, state: State, parsimony: Parsimony) -> None: ...
    def attempt(
        self,
        key: int,
        count: int,
        heat: float = 1,
        clades: NDArray[np.uint64] | None = None,
        root_tip: int = 0,
    ) -> tuple[int, int]: ...
