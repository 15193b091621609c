from collections.abc import Sequence

from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.state import State
from hpcphylo.proposal.spr_targets import SprTargets

class SprMoves:
    def __init__(self, state: State, parsimony: Parsimony) -> None: ...
    def attempt(self, key: int, count: int, heat: float = 1) -> tuple[int, int]: ...
    def attempt_on(self, key: int, targets: Sequence[SprTargets]) -> None: ...
