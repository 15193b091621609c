"""What file systems, MPI libraries and SLURM do differently from a laptop."""

import fcntl
import os
import re
import sys

import pytest
from launching import ROOT, call, mpich, open_mpi, started

from hpcphylo.errors import InputError
from hpcphylo.store.folder import locked

HOLDER = """
import fcntl, sys, time
file = open(sys.argv[1], "a")
try:
    getattr(fcntl, sys.argv[2])(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
except OSError:
    sys.exit(print("busy"))
print("held", flush=True)
time.sleep(float(sys.argv[3]))
"""

LARGE_MESSAGES = """
import numpy as np
from hpcphylo.parallel.world import world
group = world()
large = np.zeros(2**28 + 1)
large[-1] = 7
mine = large if group.rank else large[-1:]
assert [part[-1] for part in group.gather_in_turn(mine)] == [7, 7][: 2 - 2 * group.rank]
"""

EVERY_SIZE = """
from hpcphylo.parallel.world import world
group = world()
from hpcphylo.parallel import mpi_group
for mpi_group.LARGEST_PLAIN_MESSAGE in (10**6, 300, 0):
    assert group.gather_everywhere("x" * 500 * group.rank) == ["", "x" * 500]
"""

both_locks = pytest.mark.parametrize("kind", ["flock", "lockf"])


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("hpcphylo.store.folder._LOCK_PATIENCE", 0)


def holder(folder, kind, seconds=0):
    return [sys.executable, "-S", "-c", HOLDER, folder / ".lock", kind, seconds]


@both_locks
def test_either_kind_of_lock_keeps_a_run_out(tmp_path, kind):
    with started(*holder(tmp_path, kind, 600)) as job:
        assert job.stdout.readline() == "held\n"
        with pytest.raises(InputError, match="in use"), locked(tmp_path):
            pass
    with locked(tmp_path):
        pass


@both_locks
def test_a_run_holds_both_locks_even_after_its_own_process_was_refused(tmp_path, kind):
    with locked(tmp_path):
        with pytest.raises(InputError, match="in use"), locked(tmp_path / ".." / tmp_path.name):
            pass
        assert call(*holder(tmp_path, kind)).stdout == "busy\n"
    assert call(*holder(tmp_path, kind)).stdout == "held\n"


@pytest.mark.skipif(not hasattr(fcntl, "F_OFD_SETLK"), reason="needs Linux")
def test_a_run_does_not_lock_itself_out_where_flock_is_a_lock_on_all_bytes(tmp_path, monkeypatch):
    def flock_of_nfs(descriptor, operation):
        kind = fcntl.F_UNLCK if operation & fcntl.LOCK_UN else fcntl.F_WRLCK
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, kind.to_bytes(2, sys.byteorder) + bytes(30))

    monkeypatch.setattr(fcntl, "flock", flock_of_nfs)
    with locked(tmp_path):
        assert call(*holder(tmp_path, "lockf")).stdout == "busy\n"


def test_mpi_starts_without_full_thread_support():
    program = (
        "from hpcphylo.parallel.world import world; world(); from mpi4py import MPI\n"
        "assert MPI.Query_thread() == MPI.THREAD_FUNNELED"
    )
    call(*mpich(2), sys.executable, "-c", program)


def test_messages_above_two_gibibytes_on_an_mpi_3_library():
    if os.sysconf("SC_AVPHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") < 8 << 30:
        pytest.skip("needs 8 GB of free memory")
    call(*open_mpi(2), sys.executable, "-c", LARGE_MESSAGES)


def test_ranks_take_the_same_route_whichever_has_the_large_value():
    call(*mpich(2), sys.executable, "-c", EVERY_SIZE)


def test_no_job_script_names_memory():
    """sbatch refuses one kind of memory option in the header beside another on its command line."""
    scripts = [path.read_text() for path in (ROOT / "jobs").glob("*.sbatch")]
    assert scripts
    assert not re.search(r"^#SBATCH.*--mem", "".join(scripts), re.M)
