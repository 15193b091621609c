"""The command line, as a rank that leaves figures: python -m benchmarks.watched_rank DIR ..."""

import json
import os
import re
import sys
from pathlib import Path

from hpcphylo.cli import main
from hpcphylo.parallel.stopwatch import Stopwatch


def watch(folder: Path) -> int:
    exchanges, resume = 0, Stopwatch.resume

    def counting(stopwatch: Stopwatch, longest_path: float = 0) -> None:
        nonlocal exchanges
        exchanges += 1
        resume(stopwatch, longest_path)

    Stopwatch.resume = counting  # type: ignore[assignment, method-assign]
    status = main()
    (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    figures = {"exchanges": exchanges, "megabytes": int(peak) * 1024 / 1e6}
    (folder / f"{os.getpid()}.json").write_text(json.dumps(figures))
    return status


if __name__ == "__main__":
    sys.exit(watch(Path(sys.argv.pop(1))))
