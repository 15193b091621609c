from collections.abc import Sequence
from enum import IntEnum
from typing import final

class TimePriorKind(IntEnum):
    CONSTANT_OR_GROWING = 0
    BY_EPOCHS = 1
    BIRTHS_AND_DEATHS = 2

@final
class Timeline:
    def __init__(
        self,
        *,
        kind: TimePriorKind,
        epochs: int,
        dials: Sequence[tuple[int, int, int, int, float, float, float]],
        tip_dials: Sequence[int],
        tip_heights: Sequence[float],
        origin: float,
    ) -> None: ...
