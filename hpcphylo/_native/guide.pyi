from typing import final

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.pruning import Patterns
from hpcphylo._native.window import Window
from hpcphylo.proposal.guide import GuideTables

def tree_keys(
    parents: NDArray[np.int32],
) -> tuple[
    NDArray[np.uint64], NDArray[np.intc], NDArray[np.intc], NDArray[np.uint64], NDArray[np.intc]
]: ...
def distinct(
    values: NDArray[np.integer],
) -> tuple[NDArray, NDArray[np.intp], NDArray[np.intp]]: ...

@final
class Guide:
    def __init__(self, tables: GuideTables, patterns: Patterns) -> None: ...
    @property
    def split_count(self) -> int: ...
    @property
    def look_ahead_count(self) -> int: ...
    @property
    def look_ahead_outside(self) -> NDArray[np.float64]: ...
    @property
    def look_ahead_offset(self) -> NDArray[np.float64]: ...
    def learn_outside(self, window: Window) -> None: ...
