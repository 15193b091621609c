from typing import final

from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.state import State

@final
class Regrafts:
    def __init__(self, state: State, parsimony: Parsimony) -> None: ...
    def attempt(self, key: int, count: int, heat: float = 1) -> tuple[int, int]: ...
