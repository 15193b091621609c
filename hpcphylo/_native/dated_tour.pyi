from typing import final

from hpcphylo._native.state import State

@final
class DatedTour:
    def __init__(self, state: State) -> None: ...
    def tour(self, key: int, step: float, heat: float = 1) -> tuple[int, int, int, int]: ...
