import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.state import State
from hpcphylo._native.tempering import Tempering
from hpcphylo.proposal.spr_targets import SprTargets

class SprMoves:
    @property
    def tbr_accepts(self) -> int: ...
    def __init__(
        self, state: State, parsimony: Parsimony, tempering: Tempering | None = None
    ) -> None: ...
    def attempt(
        self, key: int, count: int, heat: float = 1, moving: NDArray[np.bool_] | None = None
    ) -> tuple[int, int]: ...
    def attempt_on(self, key: int, targets: SprTargets) -> None: ...
