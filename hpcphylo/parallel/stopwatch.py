"""Times each phase of a run for timing.json: this rank's busy time, and the critical path.

Busy time is CPU time outside MPI. Where ranks meet, each takes over the longest path among them, so
the path is the time that the run would have taken with a core per rank and a free network.
"""

import time
from collections import defaultdict


class Stopwatch:
    def __init__(self) -> None:
        self._owns_process = False
        self._reset(0.0)

    def _reset(self, mark: float) -> None:
        self.began = time.monotonic() - (time.process_time() - mark)
        self.path, self._mark, self._phase = 0.0, mark, "start_up"
        self.phases: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])  # busy, and path

    def own_process(self) -> None:
        """The process was started for the next run, which therefore counts from that start."""
        self._owns_process = True

    def begin_run(self) -> None:
        if not self._owns_process:
            self._reset(time.process_time())
        self._owns_process = False

    def enter(self, phase: str) -> None:
        self.pause()
        self._phase = phase

    def pause(self) -> None:
        """Counts the CPU time since the last mark. What follows until `resume` is not counted."""
        spent, self._mark = (mark := time.process_time()) - self._mark, mark
        figures = self.phases[self._phase]
        figures[0] += spent
        figures[1] += spent
        self.path += spent

    def busy_by_phase(self) -> dict[str, float]:
        self.pause()
        return {phase: busy for phase, (busy, _) in self.phases.items()}

    def credit(self, seconds: float, phase: str | None = None) -> None:
        """Moves busy time within a site team: a leader adds its helpers', and they deduct it."""
        self.phases[phase or self._phase][0] += seconds

    def resume(self, longest_path: float = 0) -> None:
        if longest_path > self.path:
            self.phases[self._phase][1] += longest_path - self.path
            self.path = longest_path
        self._mark = time.process_time()


stopwatch = Stopwatch()
