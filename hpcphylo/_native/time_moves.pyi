from typing import final

from hpcphylo._native.state import State

@final
class TimeMoves:
    def __init__(self, state: State, changes: float) -> None: ...
    def update(self, key: int) -> None: ...
