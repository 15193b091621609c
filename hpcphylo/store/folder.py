"""A run's folder, and the lock that keeps a second process out of it."""

import fcntl
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.store.checkpoint import NAME as CHECKPOINT

_RUN_FILE = re.compile(
    r"chain\d+\.(log|trees|subst)|(summary|timing)\.json|consensus\.(tre|svg)|mcc\.tre|report\.html"
)
# The ranks of a job that was just killed may take a moment to go.
_LOCK_PATIENCE = 3.0
# lockf never refuses its own process, and ends when that closes any descriptor of the file. So
# threads take turns at a folder, known by device and inode, before they open its lock.
_turns: dict[tuple[int, int], threading.Lock] = {}


def _run_files(folder: Path) -> list[Path]:
    """A run's files. The checkpoint is first, so that it is removed before its samples are."""
    found = sorted(path for path in folder.iterdir() if _RUN_FILE.fullmatch(path.name))
    return [folder / CHECKPOINT, *found] if (folder / CHECKPOINT).exists() else found


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Holds the folder's lock. The kernel drops it if its holder dies, so none is left behind."""
    with ExitStack() as stack:
        try:
            found = folder.stat()
            turn = _turns.setdefault((found.st_dev, found.st_ino), threading.Lock())
            _await(lambda: turn.acquire(blocking=False), folder)
            stack.callback(turn.release)
            descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}.") from error
        stack.callback(os.close, descriptor)
        _await(lambda: _try_locks(descriptor), folder)
        yield


def _await(attempt: Callable[[], bool], folder: Path) -> None:
    give_up = time.monotonic() + _LOCK_PATIENCE
    while not attempt():
        if time.monotonic() > give_up:
            raise InputError(f"{folder} is in use by another hpcphylo that is still running.")
        time.sleep(0.05)


def _try_locks(descriptor: int) -> bool:
    """Only lockf spans the machines of GPFS, and release 0.1.0 knows only flock.

    On NFS and macOS the two exclude each other even within a process, so lockf is tried without
    flock held, and is enough if flock then fails.
    """
    if not _try(fcntl.flock, descriptor, fcntl.LOCK_EX):
        return False
    _try(fcntl.flock, descriptor, fcntl.LOCK_UN)
    if not _try(fcntl.lockf, descriptor, fcntl.LOCK_EX):
        return False
    _try(fcntl.flock, descriptor, fcntl.LOCK_EX)
    return True


def _try(lock: Callable[[int, int], object], descriptor: int, operation: int) -> bool:
    try:
        lock(descriptor, operation | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # a file system without locks must not stop the run
    return True


@contextmanager
def claimed(
    folder: Path, *, force: bool, start: str | os.PathLike[str] | None = None
) -> Iterator[None]:
    """Locks a folder for a new run. With `force`, removes an earlier run's files, and no others.

    The run from which the new one is to `start` is never removed.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from error
    with locked(folder):
        earlier = _run_files(folder)
        if (
            earlier
            and start
            and any(map(Path(start).samefile, filter(Path.exists, [folder, *earlier])))
        ):
            raise InputError(
                f"--start {start} is of the run in {folder}, which the new one would erase. Choose "
                "another folder for -o; or to continue that run, use `hpcphylo resume`."
            )
        if earlier and not force:
            raise InputError(
                f"{folder} already holds a run ({earlier[0].name}). Continue it with "
                "`hpcphylo resume`, replace it with --force, or choose another folder."
            )
        for path in earlier:
            path.unlink()
        yield
