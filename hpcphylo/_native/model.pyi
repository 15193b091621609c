from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

class PriorKind(IntEnum):
    FIXED = 0
    GAMMA = 1
    LOG_NORMAL = 2
    UNIFORM = 3
    DIRICHLET = 4
    BETA_PRIME = 5
    SORTED_DIRICHLET = 6
    NORMAL = 7
    POSITIVE_NORMAL = 8
    WALK = 9

class Role(IntEnum):
    POSITIVE = 0
    SIZE = 1
    RATE = 2
    ORIGIN = 3
    SIGNED_RATE = 4
    LINEAR = 5

class CompiledModel:
    def __init__(
        self,
        *,
        parameters: NDArray[np.intc],
        settings: NDArray[np.float64],
        partition_table: NDArray[np.intc],
    ) -> None: ...
    partitions: int
    dimension: int
    value_count: int
    point_size: int
    def categories(self) -> list[NDArray[np.float64]]: ...
