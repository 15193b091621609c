import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.window import Window

class Anchors:
    def __init__(self, window: Window, guide: Guide) -> None: ...
    def cut(self, key: int, width: int) -> list[int]: ...
    def surround(self, inside: NDArray[np.uint8], top: int) -> list[int]: ...
