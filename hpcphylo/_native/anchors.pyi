import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.window import Window

class Anchors:
    def __init__(self, window: Window, guide: Guide) -> None: ...
    def cut(self, key: int, width: int) -> list[int]: ...
    def surround(self, keys: NDArray[np.uint64]) -> list[int]: ...
