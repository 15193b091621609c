from hpcphylo._native.state import State
from hpcphylo._native.tempering import Tempering

class TimeMoves:
    def __init__(
        self, state: State, changes: float, tempering: Tempering | None = None
    ) -> None: ...
    def update(self, key: int, turn: int = 0) -> None: ...
