"""The progress line of sampling: the iterations done, the time left, and what has yet to pass."""

import math
import time

from hpcphylo.convergence.monitor import Verdict

# The worst of many diagnostics passes a little later than a typical one.
_MARGIN = 1.1
_SECONDS_FOR_A_RATE = 1.0


class Forecast:
    """It counts the iterations of one chain."""

    def __init__(self, limit: int | None) -> None:
        self._limit, self._needed = limit, float(limit or math.nan)
        self._done = 0.0
        self._start: tuple[float, float] | None = None  # a time, and the iterations by then
        self._phrases: list[str] = []

    def note_progress(self, iterations: float) -> None:
        self._done = iterations
        self._start = self._start or (time.monotonic(), iterations)

    def note_verdict(self, verdict: Verdict, judged: range) -> None:
        self._needed = judged.start + _MARGIN * verdict.shortfall * len(judged)
        deviation = verdict.splits.average_deviation if verdict.splits else math.nan
        self._phrases = [f"average split sd {deviation:.4f}"] if math.isfinite(deviation) else []
        self._phrases += verdict.missing

    def line(self) -> str:
        done = f"iteration {self._done:.0f}" + (f" of {self._limit}" if self._limit else "")
        return "; ".join([done, *self._time_left(), *self._phrases])

    def _time_left(self) -> list[str]:
        began, before = self._start or (math.inf, 0)
        seconds = time.monotonic() - began
        if seconds < _SECONDS_FOR_A_RATE or not before < self._done < self._needed < math.inf:
            return []
        left = (self._needed - self._done) * seconds / (self._done - before)
        unit, size = ("s", 1) if left < 90 else ("min", 60) if left < 5400 else ("h", 3600)
        return [f"about {max(1, round(left / size))} {unit} left"]
