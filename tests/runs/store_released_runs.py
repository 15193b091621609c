"""Writes the archive of the present checkpoint format: python tests/runs/store_released_runs.py"""

import tarfile
import tempfile
from pathlib import Path

from sampler_cases import phase_of
from stopping import stop_run

from hpcphylo.cli import main
from hpcphylo.store.schema import FORMAT_VERSION

SHARED = {"seed": 1, "warm_up": 0.05, "chains": 1, "iterations": 40}
INTERACTING = {"sampler": "ipmcmc", "proposal": "rdoup", "tree": "clock", "partitions": "codon"}
# Per case: its settings, the progress line at which it stops, and the phase that this must hit.
CASES = {
    "warm-up": ({}, "warm-up 4", "warm-up"),
    "ipmcmc": (INTERACTING | {"model": "HKY+G"}, "iteration 10", "mid-sweep"),
    "smc": ({"sampler": "smc", "particles": 50, "iterations": 3}, "sweep 2", "mid-sweep"),
    "finished": ({"model": "GTR+I", "chains": 2}, "never", "marginal likelihood"),
}


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return None if Path(member.name).name in (".lock", "report.html") else member


if __name__ == "__main__":
    target = Path(__file__).parent / "released" / f"format-{FORMAT_VERSION}.tar.gz"
    with tempfile.TemporaryDirectory() as scratch:
        main(["simulate", "--taxa=6", "--sites=60", "--seed=1", "-o", f"{scratch}/sim"])
        for name, (options, line, phase) in CASES.items():
            stop_run(f"{scratch}/sim.fasta", Path(scratch, name), SHARED | options, line)
            assert phase_of(Path(scratch, name)) == phase, name
        with tarfile.open(target, "x:gz") as archive:
            for name in CASES:
                archive.add(Path(scratch, name), name, filter=anonymous)
