"""Writes and reads checkpoint.h5: named arrays, each with a checksum.

schema.py lists the names, and docs/checkpoints.md says what they hold.
"""

import io
import os
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5p, h5s, h5t
from numpy.typing import NDArray

from hpcphylo.arrays import Arrays
from hpcphylo.errors import InputError
from hpcphylo.store.disk import sync_folder, writing
from hpcphylo.store.migrations import LAST_UPGRADED, upgraded
from hpcphylo.store.schema import FORMAT_VERSION
from hpcphylo.version import VERSION

NAME = "checkpoint.h5"
FORMAT = "hpcphylo checkpoint"


class _PatientFile(io.FileIO):
    """Keeps the first error for later: HDF5 cannot close a file whose writes have failed."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = rest = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def write_checkpoint(folder: Path, parts: Iterable[Arrays]) -> None:
    """The old checkpoint stays in place until the new one is whole and on the disk."""
    path, temporary = folder / NAME, folder / f".{NAME}.new"
    with writing(path):
        try:
            with _PatientFile(temporary, "w+") as raw:
                # From this version on, HDF5 checksums its own structures.
                with h5py.File(raw, "w", libver=("v110", "v110")) as file:
                    file.attrs["format"] = np.bytes_(FORMAT)
                    file.attrs["format_version"] = FORMAT_VERSION
                    file.attrs["program_version"] = np.bytes_(VERSION)
                    file.attrs["datasets"] = sum(_store(file, part) for part in parts)
                if raw.error:
                    raise raw.error
                os.fsync(raw.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        sync_folder(folder)


def _store(file: h5py.File, arrays: Arrays) -> int:
    """Returns the number of datasets. h5py's high-level calls are too slow for hundreds."""
    links, dataset_options = h5p.create(h5p.LINK_CREATE), h5p.create(h5p.DATASET_CREATE)
    links.set_create_intermediate_group(True)
    dataset_options.set_obj_track_times(False)
    scalar = h5s.create(h5s.SCALAR)
    for name, value in arrays.items():
        array = np.asarray(value, order="C")
        kind, space = h5t.py_create(array.dtype, logical=True), h5s.create_simple(array.shape)
        dataset = h5d.create(file.id, name.encode(), kind, space, dataset_options, links)
        dataset.write(h5s.ALL, h5s.ALL, array)
        h5a.create(dataset, b"crc32", h5t.STD_I64LE, scalar).write(np.array(_checksum(array)))
    return len(arrays)


def _checksum(array: NDArray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


class Checkpoint(Mapping[str, NDArray]):
    """Reads an array when it is asked for, and checks it. An old format appears as the newest."""

    def __init__(self, raw: IO[bytes], path: Path, stack: ExitStack) -> None:
        self._path = path
        self._contents: dict[str, NDArray | None] = {}  # None for an array that is in the file
        with self._reading("it does not open as HDF5"):
            # Through a Python file, HDF5 takes no lock and shares nothing with another handle.
            # The file is replaced, never changed, so it needs no lock; many clusters have none.
            self._file = file = stack.enter_context(h5py.File(raw, "r"))
        with self._reading("its contents cannot be listed"):
            ours = file.attrs.get("format") == FORMAT.encode()
            version, expected = int(file.attrs.get("format_version", 0)), file.attrs.get("datasets")
            h5o.visit(file.id, self._note, info=True)
        if not ours or version < 1:
            raise InputError(f"{path} is not a checkpoint of hpcphylo.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} that "
                f"hpcphylo {VERSION} reads. Upgrade hpcphylo."
            )
        if len(self) != expected:  # a part that is absent would pass for a phase not yet begun
            raise _damaged(path, f"it has {len(self)} of its {expected} datasets")
        if version <= LAST_UPGRADED:
            same, new = upgraded(self)
            self._contents = {**dict.fromkeys(same), **new}

    def _note(self, name: bytes, info: h5o.ObjInfo) -> None:
        if info.type == h5o.TYPE_DATASET:
            self._contents[name.decode()] = None

    @contextmanager
    def _reading(self, fault: str) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
            raise _damaged(self._path, fault) from error

    def __getitem__(self, name: str) -> NDArray:
        if (array := self._contents.get(name)) is None:
            with self._reading(f"{name} cannot be read"):
                dataset = self._file[name]
                array, checksum = np.asarray(dataset[()]), dataset.attrs["crc32"]
            if _checksum(array) != checksum:
                raise _damaged(self._path, f"{name} fails its checksum")
        return array

    def __contains__(self, name: object) -> bool:
        return name in self._contents

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    def __len__(self) -> int:
        return len(self._contents)


@contextmanager
def open_checkpoint(folder: Path) -> Iterator[Checkpoint]:
    path = folder / NAME
    with ExitStack() as stack:
        try:
            raw = stack.enter_context(path.open("rb"))
        except (FileNotFoundError, NotADirectoryError):
            fault = f"{folder} has no {NAME}. Give the folder of a run that has begun."
            raise InputError(fault) from None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from error
        yield Checkpoint(raw, path, stack)


def verify_checkpoint(folder: Path) -> None:
    """Reads every array, one at a time, so that damage shows before anything is changed."""
    with open_checkpoint(folder) as checkpoint:
        deque(checkpoint.values(), maxlen=0)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged: {cause}. The chain files are untouched. Restore it from a copy, "
        "or start again in another folder."
    )
