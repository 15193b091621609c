"""timing.json: where a run's time went, over all the sittings that left a checkpoint."""

import json
import time
from typing import Any

from hpcphylo.arrays import Arrays, array_text
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.stopwatch import stopwatch

TIMING_FILE = "timing.json"
FORMAT_VERSION = 1
_FIGURES = ("busy_seconds", "critical_path_seconds")

Timings = dict[str, Any]


def stored_timings(checkpoint: Arrays) -> Timings:
    return json.loads(array_text(checkpoint["timing"])) if "timing" in checkpoint else {}


def gather_timings(world: Group, ranks: int, earlier: Timings) -> Timings:
    """Collective; the answer is on rank 0."""
    parts = world.gather(stopwatch.busy_by_phase())
    phases = {name: dict(figures) for name, figures in earlier.get("phases", {}).items()}
    for name, (_, path) in stopwatch.phases.items():
        figures = phases.setdefault(name, dict.fromkeys(_FIGURES, 0))
        for figure, seconds in zip(
            _FIGURES, (sum(p.get(name, 0) for p in parts), path), strict=True
        ):
            figures[figure] = round(figures[figure] + seconds, 3)
    wall = earlier.get("wall_seconds", 0) + time.monotonic() - stopwatch.began
    return {
        "format_version": FORMAT_VERSION,
        "ranks": ranks,
        "wall_seconds": round(wall, 3),
        **{name: round(sum(each[name] for each in phases.values()), 3) for name in _FIGURES},
        "phases": phases,
    }
