"""checkpoint.h5: named arrays and a few texts. docs/checkpoints.md gives the layout."""

import io
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
_HDF5_FAULTS = (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError)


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
    """By h5py's plain calls: with hundreds of datasets, its convenient ones are slow."""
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
    """Reads an array when it is asked for, and checks it."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self._file, self._path = file, path
        self._stored: list[str] = []
        h5o.visit(file.id, self._note, info=True)
        self._contents: dict[str, NDArray | None] = dict.fromkeys(self._stored)  # None: in the file

    def _note(self, name: bytes, info: h5o.ObjInfo) -> None:
        if info.type == h5o.TYPE_DATASET:
            self._stored.append(name.decode())

    def upgrade(self) -> None:
        """Presents a file of an older format as the newest."""
        same, new = upgraded(self)
        self._contents = {**dict.fromkeys(same), **new}

    def __getitem__(self, name: str) -> NDArray:
        array = self._contents.get(name)
        return self._read(name) if array is None else array

    def _read(self, name: str) -> NDArray:
        try:
            dataset = self._file[name]
            array, checksum = np.asarray(dataset[()]), dataset.attrs["crc32"]
        except _HDF5_FAULTS as error:
            raise _damaged(self._path, f"{name} cannot be read") from error
        if _checksum(array) != checksum:
            raise _damaged(self._path, f"{name} fails its checksum")
        return array

    def __contains__(self, name: object) -> bool:
        return name in self._contents

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    def __len__(self) -> int:
        return len(self._contents)

    def verify(self) -> None:
        for name in self._stored:
            self._read(name)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        raw = path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path.parent} has no {NAME}. Give the folder of a run that has begun."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    with raw:
        try:
            # Through a Python file, HDF5 takes no lock and shares nothing with another handle.
            # The file is replaced, never changed, so it needs no lock; many clusters have none.
            file = h5py.File(raw, "r")
        except _HDF5_FAULTS as error:
            raise _damaged(path, "it does not open as HDF5") from error
        with file:
            yield file


@contextmanager
def open_checkpoint(folder: Path) -> Iterator[Checkpoint]:
    path = folder / NAME
    with _opened(path) as file:
        try:
            ours = file.attrs.get("format") == FORMAT.encode()
            version = int(file.attrs.get("format_version", 0))
            checkpoint, expected = Checkpoint(file, path), file.attrs.get("datasets")
        except _HDF5_FAULTS as error:
            raise _damaged(path, "its contents cannot be listed") from error
        if not ours or version < 1:
            raise InputError(f"{path} is not a checkpoint of hpcphylo.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} that "
                f"hpcphylo {VERSION} reads. Upgrade hpcphylo."
            )
        # A part that is absent would pass for a phase that has not begun.
        if len(checkpoint) != expected:
            raise _damaged(path, f"it has {len(checkpoint)} of its {expected} datasets")
        if version <= LAST_UPGRADED:
            checkpoint.upgrade()
        yield checkpoint


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged: {cause}. The chain files are untouched. Restore it from a copy, "
        "or start again in another folder."
    )
