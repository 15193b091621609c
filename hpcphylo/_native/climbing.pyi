from typing import final

from hpcphylo._native.state import State

@final
class Climber:
    def __init__(self, state: State) -> None: ...
    def tour(self, interchanges: bool) -> float: ...
