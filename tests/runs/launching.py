"""Starting the program as users do, and comparing what it leaves."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = [sys.executable, "-m", "hpcphylo"]
QUICK = ["--warm-up", "0.1", "--seed", "1"]
ENDLESS = [*QUICK, "--iterations", "1000000000"]
NO_LIBRARY = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}
_COMPILE_ONCE = {"PYTHONDONTWRITEBYTECODE": ""}
PATIENCE = 240  # only a hang takes this long


def mpich(ranks):
    launcher = Path(sys.executable).with_name("mpiexec.hydra")
    if not launcher.exists():
        pytest.skip("needs the mpich extra")
    return [launcher, "-n", ranks]


def open_mpi(ranks, library="libmpi.so.40"):
    launcher = shutil.which("mpirun.openmpi") or pytest.skip("needs Debian's openmpi-bin")
    options = ["--allow-run-as-root", "--oversubscribe", "--quiet", "-n", ranks]
    return ["env", f"MPI4PY_LIBMPI={library}", launcher, *options]


@contextmanager
def started(*words, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    job = subprocess.Popen(
        list(map(str, words)),
        stdin=subprocess.DEVNULL,
        env=os.environ | _COMPILE_ONCE | (env or {}),
        **options,
    )
    with job:
        try:
            yield job
        finally:
            job.kill()  # a launcher's ranks go with it


def finish(job):
    output, errors = job.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(job.args, job.returncode, output, errors)


def call(*words, status=0, **options):
    with started(*words, **options) as job:
        done = finish(job)
    assert done.returncode == status, done.stderr
    return done


def one_message(done):
    assert done.stderr.count("hpcphylo: error") == 1, done.stderr
    return done.stderr


def wait_for(condition, job):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert job.poll() is None, finish(job).stderr
        assert time.monotonic() < give_up
        time.sleep(0.01)


def wait_for_samples(folder, job):
    trees = folder / "chain2.trees"
    wait_for(lambda: trees.exists() and trees.read_bytes().count(b"STATE_") > 5, job)


def kill_after_samples(alignment, folder, *options):
    with started(*PROGRAM, "run", alignment, "-o", folder, *ENDLESS, *options) as job:
        wait_for_samples(folder, job)
        job.send_signal(signal.SIGKILL)


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def outcome(folder):
    """All that must depend on the seed alone."""
    chains, found = contents(folder, "chain*"), summary(folder)
    assert chains
    statistics = {name: found["run"][name] for name in ("rates", "ess_by_step", "smc_ess")}
    return chains | statistics | {"log Z": found["log_marginal_likelihood"]}


def states(folder, chain=1):
    """Sample numbers, on which the log and the trees must agree."""
    log = (folder / f"chain{chain}.log").read_text().splitlines()[1:]
    trees = (folder / f"chain{chain}.trees").read_text().split("tree STATE_")[1:]
    numbers = [int(row.split("\t")[0]) for row in log]
    assert numbers == [int(tree.split(" ")[0]) for tree in trees]
    return numbers
