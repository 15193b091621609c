from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.part import Part

_Reals = NDArray[np.float64]

class TreePrior(Part):
    tree: str
    dated: bool
    undated: bool
    serial: bool
    log_constant: float
    def describe(self) -> list[str]: ...

class UnrootedPrior(TreePrior):
    def draw_lengths(
        self, values: Mapping[str, float], branches: int, generator: np.random.Generator
    ) -> _Reals: ...

class RootedPrior(TreePrior):
    is_coalescent: bool
    weighs_dates: bool
    leaders: tuple[str, ...]
    confounded: tuple[str, ...]
    def draw_heights(
        self, values: Mapping[str, _Reals], tips: _Reals, generator: np.random.Generator
    ) -> _Reals: ...
    def population(
        self, draws: Callable[[str], _Reals], root: float
    ) -> tuple[_Reals, _Reals] | None: ...
    def reproductive_number(
        self, draws: Callable[[str], _Reals], root: float
    ) -> tuple[_Reals, _Reals] | None: ...
    def latest_growth(self, draws: Callable[[str], _Reals]) -> _Reals | None: ...
