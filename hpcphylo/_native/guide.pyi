from typing import final

import numpy as np
from numpy.typing import NDArray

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
    def __init__(self, tables: GuideTables) -> None: ...
    @property
    def split_count(self) -> int: ...
