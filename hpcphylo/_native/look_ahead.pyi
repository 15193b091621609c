import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.pruning import Patterns
from hpcphylo._native.window import Window

class LookAhead:
    def __init__(
        self, clade_target: NDArray[np.intc], offsets: NDArray[np.float64], patterns: Patterns
    ) -> None: ...
    def learn_outside(self, window: Window, guide: Guide) -> None: ...
    def soften(self) -> None: ...
