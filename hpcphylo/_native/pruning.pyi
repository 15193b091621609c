from collections.abc import Sequence

from hpcphylo.model.sites.patterns import Group

class Helpers: ...

class Patterns:
    def __init__(
        self,
        groups: Sequence[Group],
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
    partial_bytes: int
    sites: float
    path: str
