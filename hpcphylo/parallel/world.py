"""Joins this process to the other ranks of its job, and ends them all if one of them fails."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from hpcphylo.errors import InputError, RunError, printable_error
from hpcphylo.parallel.group import Group, is_agreed
from hpcphylo.parallel.launcher import (
    ALONE_HINT,
    launched_rank,
    least_size,
    may_have_company,
    ranks_on_this_machine,
)
from hpcphylo.parallel.stopwatch import stopwatch

_PLAIN_CAUSES = ((MemoryError, "out of memory."), (KeyboardInterrupt, "interrupted."))


def world() -> Group:
    """The group of all ranks. Starts MPI if there may be others."""
    return _joined() if may_have_company() else Group()


@cache
def _joined() -> Group:
    try:
        _start_mpi()
        from hpcphylo.parallel.mpi_group import MpiGroup, library
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            "started as several processes, but no MPI library can be loaded "
            f"({str(error).splitlines()[0]}). Load the site's MPI, or install the mpich extra. "
            + ALONE_HINT
        ) from error
    group = MpiGroup()
    if group.size > 1:
        group.notice_crowding()
        return group
    if least_size() > 1:
        raise InputError(
            f"the launcher started several processes, but the MPI library ({library()}) "
            "sees each one alone. Use that library's own mpiexec; with srun, try --mpi=pmi2 for "
            f"MPICH or --mpi=pmix for Open MPI. {ALONE_HINT}"
        )
    return Group()


def _start_mpi() -> None:
    if "mpi4py.MPI" in sys.modules:
        return
    import mpi4py

    from hpcphylo.parallel.watchdog import limited_wait

    # Without this, MPICH ranks that share a core spin through their time slices.
    if ranks_on_this_machine() > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    # One thread calls MPI. Full thread support, the default, is slower, and some networks lack it.
    vars(mpi4py.rc).setdefault("thread_level", "funneled")
    stopwatch.pause()
    with limited_wait(ALONE_HINT, warn=launched_rank() < 2):
        import_module("mpi4py.MPI")
    stopwatch.resume()


def mpi_library() -> str:
    if world().size == 1:
        return "none"
    from hpcphylo.parallel.mpi_group import library

    return library()


@contextmanager
def ending_all_on_failure(group: Group) -> Iterator[None]:
    """Aborts the job on an error of one rank alone, for which the others would wait for ever."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if group.size == 1 or is_agreed(error):
            raise
        from hpcphylo.parallel.mpi_group import abort

        # If several ranks fail alike, the first to speak ends the rest before they do.
        time.sleep(min(2 * world().rank, 5 + world().rank / 10))
        try:
            cause = next((text for kind, text in _PLAIN_CAUSES if isinstance(error, kind)), None)
            if not cause and not isinstance(error, InputError | RunError):
                traceback.print_exc()
            message = f"hpcphylo: error on rank {world().rank}: {cause or error}"
            print(printable_error(message), file=sys.stderr, flush=True)
            time.sleep(0.1)  # launchers drop what they have not yet passed on
        finally:
            abort(2 if isinstance(error, InputError) else 1)
