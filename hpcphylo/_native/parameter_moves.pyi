import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block, Masses
from hpcphylo._native.parameter_density import ParameterDensity
from hpcphylo._native.state import State
from hpcphylo._native.tempering import Tempering

class ParameterMoves:
    def __init__(
        self,
        state: State,
        masses: Masses,
        density: ParameterDensity | None = None,
        tempering: Tempering | None = None,
    ) -> None: ...
    def update(
        self,
        key: int,
        blocks: list[Block],
        steps: NDArray[np.float64],
        adaptation: float = 0.0,
        power: float = 1.0,
    ) -> tuple[int, int]: ...
    def probe(
        self, blocks: list[Block], changes: list[NDArray[np.float64]], climb: bool = False
    ) -> list[NDArray[np.float64]]: ...
