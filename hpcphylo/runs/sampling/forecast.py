"""The progress line of sampling: the iterations done, the time left, and what has yet to pass.

Each figure of a verdict says by what factor the samples since burn-in must grow. The run will end
at the stop rule's first check after the largest of those.
"""

import math
import time

import numpy as np

from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.monitor import Verdict
from hpcphylo.convergence.peaks import crossing_shortfall, mingling_shortfall
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.settings import Settings

# The marginal likelihood and the summary take about this share of the time of sampling.
AFTERWARDS = 0.08
_SECONDS_FOR_A_RATE = 1.0


class Forecast:
    """It counts the iterations and samples of one chain."""

    def __init__(self, settings: Settings, rounds: Rounds) -> None:
        self._settings, self._rounds = settings, rounds
        self._done = 0.0
        self._start: tuple[float, float] | None = None  # a time, and the iterations by then
        self._burn_in = 0  # rows
        self._wanted: float | None = None  # samples after those; unknown before the first verdict
        self._wanted_by_columns = 0.0  # at the last full verdict,
        self._fully_judged = 0  # which had so many samples
        self._phrases: list[str] = []

    def note_progress(self, iterations: float) -> None:
        self._done = iterations
        self._start = self._start or (time.monotonic(), iterations)

    def note_burn_in(self, rows: int) -> None:
        self._burn_in, self._fully_judged = rows, 0

    def wants_full_verdict(self, samples: int) -> bool:
        """A brief one can hide the slowest column, so all are judged whenever samples double."""
        return samples >= 2 * self._fully_judged

    def note_verdict(self, verdict: Verdict, samples: int) -> None:
        by_ess = samples * verdict.limits.ess / verdict.lowest_ess
        if self.wants_full_verdict(samples):
            self._wanted_by_columns, self._fully_judged = by_ess, samples
        wanted = samples * _shortfall(verdict, self._settings.precision)
        self._wanted = float(np.fmax.reduce([wanted, self._wanted_by_columns, samples]))
        deviation = verdict.splits.average_deviation if verdict.splits else math.nan
        self._phrases = [f"average split sd {deviation:.4f}"] if math.isfinite(deviation) else []
        self._phrases += verdict.missing

    def iterations_left(self) -> float:
        """With what follows sampling counted as iterations; infinite if no end is in sight."""
        if self._wanted == math.inf:
            return math.inf
        every, end = self._rounds.every, self._settings.iterations
        if not end:
            rows = max(self._burn_in + math.ceil(self._wanted or 0) - 1, int(self._done) // every)
            end = stop_rule.end_after(rows, self._settings, self._rounds)
        return max(end - self._done, 0) + AFTERWARDS * end

    def line(self) -> str:
        limit = self._settings.iterations
        done = f"iteration {self._done:.0f}" + (f" of {limit}" if limit else "")
        return "; ".join([done, *self._time_left(), *self._phrases])

    def _time_left(self) -> list[str]:
        began, before = self._start or (math.inf, 0)
        seconds, left = time.monotonic() - began, self.iterations_left()
        if seconds < _SECONDS_FOR_A_RATE or self._done <= before or left == math.inf:
            return []
        word = "about" if self._wanted or self._settings.iterations else "at least"
        return [f"{word} {format_seconds(left * seconds / (self._done - before))} left"]


def _shortfall(verdict: Verdict, precision: float) -> float:
    """The likely factor by which the samples must grow."""
    error, by_peaks = math.nan, 0.0
    if splits := verdict.splits:
        # An error that a few long batches have raised is noisy, and as often as not falls back.
        error = float(np.sqrt(splits.error * splits.short_error).max(initial=0))
        by_peaks = max(crossing_shortfall(splits, precision), mingling_shortfall(splits, precision))
    figures = verdict.worst_split_difference, error, verdict.worst_rhat, verdict.lowest_ess
    return max(by_peaks, verdict.limits.shortfall(*figures))


def format_seconds(seconds: float) -> str:
    unit, size = ("s", 1) if seconds < 90 else ("min", 60) if seconds < 5400 else ("h", 3600)
    return f"{max(1, round(seconds / size)):,} {unit}"
