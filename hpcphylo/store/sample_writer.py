"""Appends samples to the chain files, so that they always agree with the checkpoint.

A checkpoint records each file's size and checksum. On resuming, those bytes are verified, and
whatever was written after them is cut off and drawn again.
"""

import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError, RunError
from hpcphylo.formats.trees.nexus import TREES_FOOTER, trees_header
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.store import chain_files as text
from hpcphylo.store.disk import writing

Rows = list[bytes]  # the text of some samples, for each of a chain's files


class _GrowingFile:
    """Bytes beyond `size`, such as the footer, are cut off by the next append."""

    def __init__(self, path: Path, header: bytes, footer: bytes) -> None:
        self.path, self._header, self.footer = path, header, footer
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
    """Each chain has a log and a tree file; under a relaxed clock, also trees in substitutions."""

    def __init__(
        self, folder: Path, chains: int, taxa: Sequence[str], posterior: Posterior
    ) -> None:
        self._posterior, self._chains = posterior, chains
        of_trees = trees_header(taxa).encode(), TREES_FOOTER.encode()
        of_log = text.log_header(posterior.columns), b""
        kinds = [(text.log_path, *of_log), (text.trees_path, *of_trees)]
        if posterior.relaxed:
            kinds.append((partial(text.trees_path, substitutions=True), *of_trees))
        self._files = [
            _GrowingFile(path(folder, chain), header, footer)
            for path, header, footer in kinds
            for chain in range(chains)
        ]

    def format(self, states: NDArray[np.int64], samples: Samples) -> Rows:
        """Touches no file, so any rank may do it."""
        (parents, *lengths), rooted = samples.trees(self._posterior), self._posterior.rooted
        trees = [text.format_tree_rows(states, parents, each, rooted) for each in lengths]
        return [text.format_log_rows(states, samples.logged(self._posterior)), *trees]

    def append(self, chain: int, *parts: Rows) -> None:
        for kind, file in enumerate(self._files[chain :: self._chains]):
            file.append(b"".join(rows[kind] for rows in parts))

    def read(self, chain: int, row: int) -> Iterator[tuple[NDArray, NDArray]]:
        """Blocks of the logged values and of the trees' parents, from this row of a chain on."""
        log, trees = self._files[chain :: self._chains][:2]
        taxa, rooted = self._posterior.taxa, self._posterior.rooted
        values = text.read_log(log.path, byte_limit=log.size).values
        blocks = text.read_tree_blocks(trees.path, taxa, rooted, start=row, byte_limit=trees.size)
        for block in blocks:
            yield values[row : row + len(block.parents)], block.parents
            row += len(block.parents)

    def rewind(self) -> None:
        for file in self._files:
            file.size = file.checksum = 0

    def close_off(self) -> None:
        """Adds the footers that other programs need."""
        for file in (file for file in self._files if file.size):
            file.write_after_end(file.footer)

    def sync(self) -> NDArray[np.int64]:
        """Flushes the files to the disk, and returns each one's size and checksum."""
        for file in self._files:
            file.sync()
        return np.array([(file.size, file.checksum) for file in self._files], np.int64)

    def restore(self, marks: NDArray[np.int64]) -> None:
        for file, mark in zip(self._files, marks.tolist(), strict=True):
            file.size, file.checksum = mark
            file.verify()
