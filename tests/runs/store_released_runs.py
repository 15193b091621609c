"""Writes the archive of the present checkpoint format: python tests/runs/store_released_runs.py"""

import signal
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from sampler_cases import phase_of

import hpcphylo
from hpcphylo.cli import main
from hpcphylo.runs import run
from hpcphylo.runs.progress import Progress
from hpcphylo.store.checkpoint import FORMAT_VERSION

INTERACTING = {"sampler": "ipmcmc", "proposal": "rdoup", "tree": "clock", "partitions": "codon"}
# Per case: its settings, the progress line at which it stops, and the phase that this must hit.
CASES = {
    "warm-up": ({}, "warm-up 4", "warm-up"),
    "ipmcmc": (INTERACTING | {"model": "HKY+G"}, "iteration 10", "mid-sweep"),
    "smc": ({"sampler": "smc", "particles": 50, "iterations": 3}, "sweep 2", "mid-sweep"),
    "finished": ({"model": "GTR+I", "chains": 2}, "never", "marginal likelihood"),
}


def store(alignment, folder, settings, line, phase):
    lines = []

    def stop_soon_after_the_line(_, status):
        lines.append(status)
        if sum(each.startswith(line) for each in lines) == 2:
            signal.raise_signal(signal.SIGUSR1)

    shared = {"seed": 1, "warm_up": 0.05, "chains": 1, "iterations": 40}
    with patch.object(Progress, "show", stop_soon_after_the_line), suppress(hpcphylo.Stopped):
        hpcphylo.run(alignment, folder, hpcphylo.Settings(**shared | settings), quiet=True)
    assert phase_of(folder) == phase, lines


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return None if Path(member.name).name in (".lock", "report.html") else member


if __name__ == "__main__":
    run.SLICE_SECONDS = 0
    target = Path(__file__).parent / "released" / f"format-{FORMAT_VERSION}.tar.gz"
    with tempfile.TemporaryDirectory() as scratch:
        main(["simulate", "--taxa=6", "--sites=60", "--seed=1", "-o", f"{scratch}/sim"])
        for name, case in CASES.items():
            store(f"{scratch}/sim.fasta", Path(scratch, name), *case)
        with tarfile.open(target, "x:gz") as archive:
            for name in CASES:
                archive.add(Path(scratch, name), name, filter=anonymous)
