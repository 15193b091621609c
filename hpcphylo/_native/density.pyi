from typing import final

import numpy as np
from numpy.typing import NDArray

@final
class Density:
    def __init__(
        self, centre: NDArray[np.float64], factor: NDArray[np.floating], freedom: float
    ) -> None: ...
    @property
    def size(self) -> int: ...
