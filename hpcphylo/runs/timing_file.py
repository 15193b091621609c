"""The contents of timing.json: where a run's time went, summed over all its resumptions."""

import time

from hpcphylo.parallel.group import Group
from hpcphylo.parallel.stopwatch import stopwatch

FORMAT_VERSION = 1
_FIGURES = ("busy_seconds", "critical_path_seconds")


def gather_timings(world: Group, ranks: int, earlier: dict) -> dict:
    """The `earlier` timings plus this process's. All ranks call it; the answer is on rank 0."""
    of_ranks = world.gather(stopwatch.busy_by_phase())
    phases = dict(earlier.get("phases", {}))
    for name, (_, path) in stopwatch.phases.items():
        added = zip(_FIGURES, (sum(busy.get(name, 0) for busy in of_ranks), path), strict=True)
        phases[name] = {key: round(phases.get(name, {}).get(key, 0) + s, 3) for key, s in added}
    wall = earlier.get("wall_seconds", 0) + time.monotonic() - stopwatch.began
    return {
        "format_version": FORMAT_VERSION,
        "ranks": ranks,
        "wall_seconds": round(wall, 3),
        **{name: round(sum(each[name] for each in phases.values()), 3) for name in _FIGURES},
        "phases": phases,
    }
