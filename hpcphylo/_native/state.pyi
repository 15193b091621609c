import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.clades import Clades
from hpcphylo._native.model import CompiledModel
from hpcphylo._native.pruning import Patterns
from hpcphylo._native.timeline import Timeline
from hpcphylo._native.tree_prior import TreePrior

class State:
    def __init__(
        self,
        patterns: Patterns,
        position: NDArray[np.float64],
        prior: TreePrior,
        clades: Clades,
        timeline: Timeline | None,
    ) -> None: ...
    patterns: Patterns
    model: CompiledModel
    saved_size: int
    clades: Clades
    operations: tuple[int, int]
    position: NDArray[np.float64]
    tip_heights: NDArray[np.float64]
    clock_rate: float
    def expect_draws(self) -> None: ...
    def draw_categories(self, key: int) -> None: ...
    def sum_categories(self) -> None: ...
    def set_position(self, position: NDArray[np.float64]) -> None: ...
    def set_tree(
        self,
        parents: NDArray[np.int32],
        lengths: NDArray[np.float64],
        multipliers: NDArray[np.float64] | None = None,
    ) -> None: ...
    def log_likelihood(self) -> float: ...
    def log_parameter_prior(self) -> float: ...
    def log_prior(self) -> float: ...
    def save(self) -> NDArray[np.float64]: ...
    def load(self, saved: NDArray[np.float64]) -> None: ...
    def record(
        self,
        parents: NDArray[np.int32],
        lengths: NDArray[np.float64],
        position: NDArray[np.float64],
        values: NDArray[np.float64],
        multipliers: NDArray[np.float64] | None = None,
    ) -> tuple[float, float, float, float]: ...
    def set_length(self, length: float) -> None: ...
