from collections.abc import Sequence

from hpcphylo.model.sites.patterns import PatternGroup

class Helpers: ...

class Patterns:
    def __init__(
        self,
        groups: Sequence[PatternGroup],
        path: str,
        own: Sequence[int] | None = None,
        helpers: Helpers | None = None,
        spare_scores: int = 0,
    ) -> None: ...
    shared: bool
    def free_unused(self) -> None: ...
    taxa: int
    partitions: int
    partial_size: int
    drawn_partial_size: int
    sites: float
    path: str
