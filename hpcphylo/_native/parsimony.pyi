from typing import final

from hpcphylo._native.state import State
from hpcphylo.model.alphabets import Sets

@final
class Parsimony:
    def __init__(self, sets: Sets, states: int, sites: float) -> None: ...
    def start(self, state: State, key: int, rounds: int) -> None: ...
