from collections.abc import Sequence
from typing import final

from hpcphylo.model.sites.patterns import PatternGroup

class Helpers: ...

@final
class Patterns:
    def __init__(
        self,
        groups: Sequence[PatternGroup],
        path: str,
        own: Sequence[int] | None = None,
        helpers: Helpers | None = None,
        spare_scores: int = 0,
    ) -> None: ...
    @property
    def shared(self) -> bool: ...
    def free_unused(self) -> None: ...
    @property
    def taxa(self) -> int: ...
    @property
    def partitions(self) -> int: ...
    @property
    def partial_size(self) -> int: ...
    @property
    def sites(self) -> float: ...
    @property
    def path(self) -> str: ...
