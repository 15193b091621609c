from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.part import Part

class Clock(Part):
    relaxed: bool
    def draw_multipliers(
        self, values: Mapping[str, float], branches: int, generator: np.random.Generator
    ) -> NDArray[np.float64] | float: ...
