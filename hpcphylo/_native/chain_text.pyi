import numpy as np
from numpy.typing import NDArray

def format_trees(
    parents: NDArray[np.int32], lengths: NDArray[np.float64], rooted: bool
) -> list[bytes]: ...
def parse_trees(
    lines: list[bytes], taxa: int, rooted: bool
) -> tuple[NDArray[np.int32], NDArray[np.float64]]: ...
def parse_rows(lines: list[bytes], width: int) -> NDArray[np.float64]: ...
