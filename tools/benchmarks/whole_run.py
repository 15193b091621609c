"""A default run of a published analysis. It is kept, so that other benchmarks can read it too."""

import json
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import hpcphylo
from benchmarks.bench import Bench, run_arguments
from benchmarks.cases import CASES
from benchmarks.processes import WALL_ALLOWANCE, measure

LIMIT_SECONDS = 1800


@dataclass(frozen=True)
class WholeRun:
    """`exchanges` and `megabytes` are those of the rank with the most."""

    folder: Path
    wall: float
    exchanges: int
    megabytes: float

    @classmethod
    def of(
        cls, name: str, data: Path, kept: Path, ranks: int = 1, launcher: Sequence[str] = ()
    ) -> "WholeRun":
        home = kept.resolve() / f"{name}-{ranks}"
        if not (home / "usage.json").exists():
            print(f"running {name} on {ranks}", file=sys.stderr, flush=True)
            shutil.rmtree(home, ignore_errors=True)
            _run(name, data.resolve(), home, ranks, launcher)
        return cls(home / "out", **json.loads((home / "usage.json").read_text()))

    @classmethod
    def on(cls, bench: Bench, name: str) -> "WholeRun":
        return cls.of(name, bench.data, bench.keep, bench.ranks, bench.mpiexec)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return hpcphylo.load(self.folder).summary

    @property
    def verdict(self) -> str:
        return "converged" if self.summary["converged"] else "; ".join(self.summary["missing"])

    @cached_property
    def timing(self) -> dict[str, Any]:
        return json.loads((self.folder / "timing.json").read_text())

    def path(self, phase: str | None = None) -> float:
        return self._seconds("critical_path_seconds", phase)

    def cpu(self, phase: str | None = None) -> float:
        """Of all ranks, without their waiting for each other."""
        return self._seconds("busy_seconds", phase)

    def _seconds(self, kind: str, phase: str | None) -> float:
        return (self.timing["phases"].get(phase, {}) if phase else self.timing).get(kind, 0.0)


def _run(name: str, data: Path, home: Path, ranks: int, launcher: Sequence[str]) -> None:
    case, left = CASES[name], home / "ranks"
    left.mkdir(parents=True)
    command: list[object] = [*launcher, "-n", ranks] * (ranks > 1)
    command += [sys.executable, "-m", "benchmarks.watched_rank", left]
    command += run_arguments(data / case.alignment, home / "out", *case.options(data))
    limit = LIMIT_SECONDS / (WALL_ALLOWANCE if ranks > 1 else 1)  # a launcher uses no CPU time
    usage = measure(command, limit, folder=Path(__file__).parents[1])
    each = [json.loads(path.read_text()) for path in left.iterdir()]
    most = {figure: max(rank[figure] for rank in each) for figure in each[0]}
    (home / "usage.json").write_text(json.dumps({"wall": usage.wall} | most))
