import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.focal_clades import FocalClades
from hpcphylo._native.parameter_density import ParameterDensity
from hpcphylo._native.state import State
from hpcphylo.proposal.focal_reference import FocalReference

class Tempering:
    power: float
    focal: FocalClades
    def __init__(
        self,
        state: State,
        reference: FocalReference,
        parameters: ParameterDensity | None,
        dates: int,
    ) -> None: ...
    def log_reference(self) -> float: ...
    def log_ratio(self) -> float: ...
    def draw(self, parents: NDArray[np.int32], key: int) -> bool: ...
