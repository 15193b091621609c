"""Writes files so that neither a kill nor a full disk can lose what was written before."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcphylo.errors import RunError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. Nothing up to the last checkpoint "
            "is lost; once the folder has room and can be written, use `hpcphylo resume`."
        ) from error


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot, and do not need to
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(path: Path, text: str) -> None:
    # The run and a user's `summarize` may write at once, from different hosts.
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        temporary.write_bytes(text.encode(errors="backslashreplace"))
        temporary.replace(path)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror}. Check the free space and the permissions, "
            "then run `hpcphylo summarize`."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
