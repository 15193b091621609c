"""Appends to chain files, and cuts them back to what a checkpoint vouches for."""

import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError, RunError
from hpcphylo.formats.trees.nexus import TREES_FOOTER, trees_header
from hpcphylo.store import chain_files
from hpcphylo.store.disk import writing


class Rows(NamedTuple):
    log: bytes
    trees: bytes
    substitutions: bytes = b""


class _GrowingFile:
    """Bytes beyond `size`, such as a footer or samples after the last checkpoint, are cut off by
    the next append."""

    def __init__(self, path: Path, header: bytes) -> None:
        self.path, self._header = path, header
        self.size = self.checksum = 0

    def append(self, data: bytes) -> None:
        data = data if self.size else self._header + data
        self.write_after_end(data)
        self.size += len(data)
        self.checksum = zlib.crc32(data, self.checksum)

    def write_after_end(self, data: bytes) -> None:
        with writing(self.path), self.path.open("ab") as file:
            # Truncating a shorter file would pad it with zeros in silence.
            if file.tell() < self.size:
                raise RunError(f"{self.path} was removed or cut short while the run was going.")
            if file.tell() > self.size:
                file.truncate(self.size)
            file.write(data)

    def sync(self) -> None:
        if self.size:
            with writing(self.path), self.path.open("ab") as file:
                os.fsync(file.fileno())

    def verify(self) -> None:
        left, checksum = self.size, 0
        with suppress(OSError), self.path.open("rb") as file:
            while block := file.read(min(left, 1 << 20)):
                left, checksum = left - len(block), zlib.crc32(block, checksum)
        if left or checksum != self.checksum:
            raise InputError(
                f"{self.path} is missing, unreadable, cut short, or not the file that the "
                "checkpoint beside it belongs to. Nothing was changed; restore it from a copy."
            )


class SampleWriter:
    def __init__(
        self,
        folder: Path,
        *,
        chains: int,
        taxa: Sequence[str],
        columns: Sequence[str],
        rooted: bool,
        relaxed: bool = False,
    ) -> None:
        self._rooted = rooted
        log_header, tree_header = chain_files.log_header(columns), trees_header(taxa).encode()
        self.logs = [
            _GrowingFile(chain_files.log_path(folder, c), log_header) for c in range(chains)
        ]
        self.trees = [
            _GrowingFile(chain_files.trees_path(folder, c), tree_header) for c in range(chains)
        ]
        self._substitutions = [
            _GrowingFile(chain_files.trees_path(folder, c, substitutions=True), tree_header)
            for c in range(chains * relaxed)
        ]
        self._files = self.logs + self.trees + self._substitutions

    def format(
        self,
        states: NDArray[np.int64],
        values: NDArray[np.float64],
        parents: NDArray[np.int32],
        lengths: NDArray[np.float64],
        distances: NDArray[np.float64] | None = None,
    ) -> Rows:
        """Touches no file, so any rank may do it."""
        return Rows(
            chain_files.format_log_rows(states, values),
            chain_files.format_tree_rows(states, parents, lengths, self._rooted),
            b""
            if distances is None
            else chain_files.format_tree_rows(states, parents, distances, True),
        )

    def append(self, chain: int, rows: Rows) -> None:
        if self._substitutions:
            self._substitutions[chain].append(rows.substitutions)
        self.logs[chain].append(rows.log)
        self.trees[chain].append(rows.trees)

    def rewind(self) -> None:
        for file in self._files:
            file.size = file.checksum = 0

    def close_off(self) -> None:
        """Makes the files whole for other programs."""
        for file in (file for file in self._files if file.size):
            file.write_after_end(b"" if file in self.logs else TREES_FOOTER.encode())

    def sync(self) -> NDArray[np.int64]:
        """Each file's size and checksum, once it is on the disk."""
        for file in self._files:
            file.sync()
        return np.array([(file.size, file.checksum) for file in self._files], np.int64)

    def restore(self, marks: NDArray[np.int64]) -> None:
        for file, mark in zip(self._files, marks.tolist(), strict=True):
            file.size, file.checksum = mark
            file.verify()
