"""The cells of nearly identical sequences, as a reference and each taxon's differences from it.

Ten thousand viral genomes have 300 million cells, and a few hundred thousand differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Letters = NDArray[np.uint8]

_BLOCK_CELLS = 2**22
_LONG_RUN = 64  # longer ones are written out one by one, and the rest all at once


@dataclass(frozen=True, eq=False)
class Differences:
    """A run gives the sites from its start to before its end one letter.

    Taxon t has the runs from `first_run[t]` to before `first_run[t + 1]`, which ascend and do not
    overlap. `np.asarray` writes all cells out.
    """

    reference: Letters
    first_run: NDArray[np.intp]
    starts: NDArray[np.int32]
    ends: NDArray[np.int32]
    letters: Letters

    @classmethod
    def of_runs(
        cls,
        reference: Letters,
        taxa: int,
        owners: NDArray[np.integer],
        starts: NDArray[np.integer],
        ends: NDArray[np.integer],
        letters: Letters,
    ) -> "Differences":
        """From runs in order of their taxa, the `owners`. Those that touch and agree are joined."""
        single = np.minimum(starts, len(reference) - 1)
        kept = (ends > starts + 1) | ((ends > starts) & (letters != reference[single]))
        owners, starts, ends, letters = (each[kept] for each in (owners, starts, ends, letters))
        begins = np.ones(len(starts) + 1, bool)
        begins[1:-1] = (starts[1:] != ends[:-1]) | (letters[1:] != letters[:-1])
        begins[1:-1] |= owners[1:] != owners[:-1]
        first, last = begins[:-1], begins[1:]
        return cls(
            reference,
            np.searchsorted(owners[first], np.arange(taxa + 1)),
            starts[first].astype(np.int32),
            ends[last].astype(np.int32),
            letters[first],
        )

    @classmethod
    def of(cls, cells: "Cells", reference: Letters) -> "Differences":
        """Any cells, as differences from this reference."""
        parts, done = [], 0
        for block in row_blocks(cells):
            differs = block != reference
            joined = np.zeros((len(block), block.shape[1] + 1), bool)  # to the cell before
            joined[:, 1:-1] = differs[:, 1:] & differs[:, :-1] & (block[:, 1:] == block[:, :-1])
            rows, starts = np.nonzero(differs & ~joined[:, :-1])
            ends = np.nonzero(differs & ~joined[:, 1:])[1] + 1
            parts.append((rows + done, starts, ends, block[rows, starts]))
            done += len(block)
        return cls.of_runs(reference, len(cells), *map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def filled(cls, shape: tuple[int, ...], letter: str) -> "Differences":
        none = np.empty(0, np.int32)
        reference = np.full(shape[1], ord(letter), np.uint8)
        return cls.of_runs(reference, shape[0], none, none, none, reference[:0])

    def __len__(self) -> int:
        return len(self.first_run) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.reference)

    @property
    def size(self) -> int:
        return len(self) * len(self.reference)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @property
    def owners(self) -> NDArray[np.intp]:
        return np.repeat(np.arange(len(self)), np.diff(self.first_run))

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Letters:
        cells, lengths = np.tile(self.reference, (len(self), 1)), self.ends - self.starts
        flat, starts = cells.reshape(-1), self.owners * len(self.reference) + self.starts
        short = lengths < _LONG_RUN
        flat[ranges(starts[short], lengths[short])] = self.letters[short].repeat(lengths[short])
        for run in np.flatnonzero(~short).tolist():
            flat[starts[run] : starts[run] + lengths[run]] = self.letters[run]
        return cells

    def __getitem__(self, taxa: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Differences":
        firsts, counts = self.first_run[:-1][taxa], np.diff(self.first_run)[taxa]
        runs = ranges(firsts, counts)
        kept = self.starts[runs], self.ends[runs], self.letters[runs]
        return Differences(self.reference, np.append(0, np.cumsum(counts)), *kept)

    def columns(self, sites: NDArray[np.intp]) -> "Differences":
        """The `sites` must ascend."""
        if len(sites) == len(self.reference):
            return self
        if not len(sites):
            return self.filled((len(self), 0), "?")
        starts, ends = (np.searchsorted(sites, each) for each in (self.starts, self.ends))
        return self.of_runs(
            self.reference[sites], len(self), self.owners, starts, ends, self.letters
        )

    def translated(self, table: Letters) -> "Differences":
        return replace(self, reference=table[self.reference], letters=table[self.letters])

    def taxa_with(self, is_wanted: NDArray[np.bool_]) -> NDArray[np.int32]:
        """For each site, how many taxa have a letter that is wanted."""
        wanted = self._summed(is_wanted[self.letters].astype(np.int32))
        covered = self._summed(np.ones(len(self.letters), np.int32))
        return wanted + is_wanted[self.reference] * (len(self) - covered)

    def distinct_columns(self) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """The first site of each kind of column, ascending, and how many sites are of that kind.

        Columns are told apart by a 64-bit hash. If they differ in the reference, so do their kinds.
        """
        generator = np.random.default_rng(0)
        of_taxa, of_letters = (generator.bit_generator.random_raw(n) | 1 for n in (len(self), 256))
        keys = self._summed(of_taxa[self.owners] * of_letters[self.letters])
        _, first, counts = np.unique(
            keys + of_letters[self.reference], return_index=True, return_counts=True
        )
        order = np.argsort(first)
        return first[order], counts[order]

    def _summed(self, values: NDArray) -> NDArray:
        """For each site, the sum of the values of the runs that cover it."""
        steps = np.zeros(len(self.reference) + 1, values.dtype)
        np.add.at(steps, self.starts, values)
        np.subtract.at(steps, self.ends, values)
        return np.cumsum(steps[:-1], dtype=values.dtype)


Cells = Letters | Differences


def ranges(starts: NDArray[np.integer], lengths: NDArray[np.integer]) -> NDArray[np.intp]:
    """So many consecutive numbers from each start, all in one array."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())


def row_blocks(cells: Cells) -> Iterator[Letters]:
    """All rows written out, a few megabytes at a time."""
    rows = max(1, _BLOCK_CELLS // max(cells.shape[1], 1))
    return (np.asarray(cells[first : first + rows]) for first in range(0, len(cells), rows))


def row_keys(cells: Cells) -> list[bytes]:
    """For each taxon, bytes that only the same sequence has."""
    if not isinstance(cells, Differences):
        return [row.tobytes() for row in cells]
    table = np.column_stack([cells.starts, cells.ends, cells.letters])
    return [table[first:end].tobytes() for first, end in pairwise(cells.first_run.tolist())]


def columns_of(cells: Cells, sites: NDArray[np.intp]) -> Cells:
    return cells.columns(sites) if isinstance(cells, Differences) else np.take(cells, sites, axis=1)


def taxa_with(cells: Cells, is_wanted: NDArray[np.bool_]) -> NDArray[np.int32]:
    """For each site, how many taxa have a letter that is wanted."""
    if isinstance(cells, Differences):
        return cells.taxa_with(is_wanted)
    counts = (is_wanted[block].sum(axis=0, dtype=np.int32) for block in row_blocks(cells))
    return sum(counts, np.zeros(cells.shape[1], np.int32))


def commonest(cells: Cells, letters: bytes) -> Letters:
    """For each site, which of these letters most taxa have."""
    counts = [taxa_with(cells, np.arange(256) == letter) for letter in letters]
    return np.frombuffer(letters, np.uint8)[np.argmax(counts, axis=0)]
