"""Reads from the environment how this process was started, before MPI is. Imports nothing heavy.

Launchers (mpiexec, mpirun, srun, PALS) each set variables of their own.
"""

import os
import re
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ALONE = "HPCPHYLO_ALONE"
ALONE_HINT = f"To let each process work on its own, as in a task farm, give --alone or {ALONE}=1."

# SLURM_NTASKS is no guide: a batch script has it without being one of the tasks.
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
_LOCAL_SIZE_VARIABLES = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
)
# Each of the other launchers sets one of these, and srun none.
_NOT_FROM_SRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE", "PALS_RANKID")


def number_in(*names: str) -> int | None:
    """The first whole number among these environment variables."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def launched_rank() -> int:
    return number_in(*_RANK_VARIABLES) or 0


def launched_size() -> int | None:
    return number_in(*_SIZE_VARIABLES)


def least_size() -> int:
    """The fewest ranks that there can be. Some launchers give a rank, but not their number."""
    return launched_size() or max(launched_rank() + 1, number_in("PALS_LOCAL_SIZE") or 1)


def ranks_on_this_machine() -> int:
    """The number that the launcher has put on this machine; 1 if it does not say."""
    if count := number_in(*_LOCAL_SIZE_VARIABLES):
        return count
    # srun lists the machines in order: `4(x2),3` is two with four tasks, and one with three.
    later = number_in("SLURM_NODEID") or 0
    listing = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, machines in re.findall(r"([0-9]+)(?:\(x([0-9]+)\))?", listing):
        later -= int(machines or 1)
        if later < 0:
            return int(tasks)
    return 1


def may_have_company() -> bool:
    """Whether there may be other ranks. If not, MPI is not started and need not be installed."""
    if os.environ.get(ALONE, "").lower() not in ("", "0", "no", "false") or _in_srun_shell():
        return False
    size = launched_size()
    if size is not None:
        return size > 1
    return "mpi4py.MPI" in sys.modules or number_in(*_RANK_VARIABLES[:-1]) is not None


@contextmanager
def working_alone() -> Iterator[None]:
    before = os.environ.get(ALONE)
    os.environ[ALONE] = "1"
    try:
        yield
    finally:
        del os.environ[ALONE]
        if before is not None:
            os.environ[ALONE] = before


def _in_srun_shell() -> bool:
    """The shell of `srun --pty` is task 0 of a step, but no other task runs what is typed there."""
    if "SLURM_PTY_PORT" not in os.environ or launched_rank() or os.environ.keys() & _NOT_FROM_SRUN:
        return False
    task = number_in("SLURM_TASK_PID")
    if task == os.getpgrp():  # srun's own command: a shell gives each command a group of its own
        return False
    try:
        # An srun typed in that shell hands the variable on, but its tasks have no terminal.
        return Path(f"/proc/{task}/fd/0").readlink().is_relative_to("/dev/pts")
    except OSError:
        return True


def started_by_a_script() -> bool:
    """Whether the launcher's process may run other commands before or after this one."""
    # A shell may exec its last command, which then inherits the resource use of the earlier ones.
    if resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss:
        return True
    try:
        parents = set(Path(f"/proc/{os.getppid()}/environ").read_bytes().split(b"\0"))
    except OSError:
        return False
    names = os.environ.keys() & (*_SIZE_VARIABLES, *_RANK_VARIABLES, *_NOT_FROM_SRUN)
    return all(os.fsencode(f"{name}={os.environ[name]}") in parents for name in names)
