"""Stops a run at a chosen place. It uses only what every release has, so any of them can run it.

As a script: a JSON list of the arguments of `stop_run`, on standard input.
"""

import json
import signal
import sys
from contextlib import suppress
from unittest.mock import patch

import hpcphylo
from hpcphylo.runs.progress import Progress


def stop_run(alignment, folder, options, line, steps=2):
    """Stops it `steps` steps after a progress line first begins with `line`, if one does."""
    lines = []

    def count(_, status):
        if lines or status.startswith(line):
            lines.append(status)
        if len(lines) == steps:
            signal.raise_signal(signal.SIGUSR1)

    with (
        patch("hpcphylo.runs.run.SLICE_SECONDS", 0),  # a progress line after every step
        patch.object(Progress, "show", count),
        suppress(hpcphylo.Stopped),
    ):
        hpcphylo.run(alignment, folder, hpcphylo.Settings(**options), quiet=True)


if __name__ == "__main__":
    for arguments in json.load(sys.stdin):
        stop_run(*arguments)
