from enum import IntEnum
from typing import final

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.tree_prior import TreePriorKind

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

@final
class CompiledModel:
    def __init__(
        self,
        *,
        taxa: int,
        parameters: NDArray[np.intc],
        settings: NDArray[np.float64],
        partition_table: NDArray[np.intc],
        tree_kind: TreePriorKind,
        rate_index: int,
        shape_index: int,
    ) -> None: ...
    @property
    def taxa(self) -> int: ...
    @property
    def partitions(self) -> int: ...
    @property
    def dimension(self) -> int: ...
    @property
    def value_count(self) -> int: ...
    @property
    def point_size(self) -> int: ...
    @property
    def clock(self) -> bool: ...
    def categories(self) -> list[NDArray[np.float64]]: ...
