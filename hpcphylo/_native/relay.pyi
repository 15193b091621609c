from typing import final

from hpcphylo._native.pruning import Helpers, Patterns
from hpcphylo.parallel.group import Group

@final
class Relay(Helpers):
    def __init__(self, group: Group, partitions: int) -> None: ...
    def dismiss(self) -> None: ...

@final
class Helper:
    def __init__(self, patterns: Patterns) -> None: ...
    def serve(self, group: Group) -> None: ...
