from collections.abc import Callable

from hpcphylo._native.base import Base
from hpcphylo._native.sweep import Sweep

class WindowLoop:
    window: int
    running: list[int]
    def __init__(
        self,
        sweeps: dict[int, Sweep],
        bases: list[Base],
        tops: list[list[int]],
        sweeping_key: int,
        drawing_key: int,
        interact: Callable[[int, dict], dict | None] | None = None,
        window: int = 0,
    ) -> None: ...
    def begin_window(self) -> None: ...
    def advance(self, deadline: float) -> bool: ...
    def take_counts(self) -> tuple[int, int, int, int, int]: ...
