from collections.abc import Sequence

from hpcphylo._native.clock import Clock
from hpcphylo._native.tree_prior import RootedPrior

class Timeline:
    def __init__(
        self,
        prior: RootedPrior,
        clock: Clock,
        *,
        rate_row: int,
        date_rows: Sequence[int],
        tip_heights: Sequence[float],
        origin: float,
    ) -> None: ...
