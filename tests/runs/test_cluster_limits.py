"""What file systems, MPI libraries and SLURM do differently from a laptop."""

import fcntl
import os
import re
import shutil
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


YIELDING = """
import os, sys, types
os.cpu_count = lambda: 4
from hpcphylo.parallel import world
sys.modules["mpi4py"] = types.SimpleNamespace(rc=types.SimpleNamespace())
world.import_module = lambda name: None
world._start_mpi()
print("MPIR_CVAR_ENABLE_HEAVY_YIELD" in os.environ)
"""


@pytest.mark.parametrize(
    ("launcher", "crowded"),
    [
        ("MPI_LOCALNRANKS=4", False),
        ("MPI_LOCALNRANKS=5 SLURM_STEP_TASKS_PER_NODE=1(x3)", True),
        ("SLURM_STEP_TASKS_PER_NODE=4(x2),8 SLURM_NODEID=1", False),
        ("SLURM_STEP_TASKS_PER_NODE=4(x2),8 SLURM_NODEID=2", True),
        ("", False),
    ],
)
def test_ranks_sleep_while_waiting_only_on_a_crowded_machine(launcher, crowded):
    started_so = ["env", "PMI_SIZE=16", *launcher.split(), sys.executable]
    assert call(*started_so, "-c", YIELDING).stdout == f"{crowded}\n"


BUILD_WITHOUT_COMPILING = """
import os, runpy, sys, types
sys.modules["Cython.Build"] = types.SimpleNamespace(cythonize=lambda *_, **__: [])
os.chdir(sys.argv[1])
sys.argv = ["setup.py", "build_py", "--build-lib", "built"]
runpy.run_path("setup.py", run_name="__main__")
"""


def test_a_copy_without_links_installs_the_job_scripts(tmp_path):
    pytest.importorskip("setuptools", "77")
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE", "hpcphylo/version.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    call(sys.executable, "-c", BUILD_WITHOUT_COMPILING, tmp_path)
    assert "#SBATCH" in (tmp_path / "built/hpcphylo/jobs/analysis.sbatch").read_text()
