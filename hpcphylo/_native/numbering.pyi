import numpy as np
from numpy.typing import NDArray

_Numbered = tuple[NDArray[np.uint64], NDArray[np.intp]]

def distinct(
    values: NDArray[np.integer],
) -> tuple[NDArray, NDArray[np.intp], NDArray[np.intp]]: ...
def number_nodes(
    parents: NDArray[np.int32], nodes: int
) -> tuple[NDArray[np.intp], _Numbered, _Numbered, NDArray[np.intp]]: ...
def sums_below(parents: NDArray[np.int32], of_tips: NDArray[np.uint64]) -> NDArray[np.uint64]: ...
