"""An alignment as numbered states, with the counts that several checks share, in little memory."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import ALPHABETS, Alignment
from hpcphylo.formats.alignments.alphabets import STATES, UNKNOWN
from hpcphylo.formats.alignments.differences import Differences, row_blocks


class Cells:
    """`codes` numbers the states from 0; an ambiguous cell is `states`, an unknown one above.

    Of mixed data, the states are those of the first of ALPHABETS, and other data are ambiguous.
    """

    def __init__(self, alignment: Alignment) -> None:
        others = alignment.by_alphabet()
        self.alphabet = min(others, key=ALPHABETS.index)
        letters = STATES[self.alphabet].encode()
        self.states = len(letters)
        table = np.full(256, self.states, np.uint8)
        table[list(letters)] = np.arange(self.states)
        table[list(UNKNOWN[self.alphabet])] = self.states + 1
        self.codes: NDArray[np.uint8] | Differences
        if isinstance(cells := alignment.cells, Differences):
            self.codes = cells.translated(table)
            return
        coded = bytearray(cells.tobytes()).translate(table.tobytes())
        self.codes = np.frombuffer(coded, np.uint8).reshape(cells.shape)
        del others[self.alphabet]
        for alphabet, sites in others.items():
            unknown = np.isin(cells[:, sites], list(UNKNOWN[alphabet]))
            self.codes[:, sites] = self.states + unknown

    def rows(self, taxa: NDArray[np.intp]) -> NDArray[np.uint8]:
        return np.asarray(self.codes[taxa])

    def possibly_divergent(self) -> NDArray[np.intp]:
        """Taxa that may be unlike the rest: all, unless their differences are there to count."""
        if not isinstance(self.codes, Differences):
            return np.arange(len(self.codes))
        runs = np.diff(self.codes.first_run)
        return np.flatnonzero(runs > 2 * np.median(runs) + 10)

    @cached_property
    def counts(self) -> NDArray[np.unsignedinteger]:
        """How many taxa have each state at each site, and in a last row an ambiguous cell."""
        kind = np.min_scalar_type(len(self.codes))
        counts = np.zeros((self.states + 1, self.codes.shape[1]), kind)
        if isinstance(self.codes, Differences):
            for code, row in enumerate(counts):
                row[:] = self.codes.taxa_with(np.arange(256) == code)
            return counts
        for block in row_blocks(self.codes):
            for code, row in enumerate(counts):
                row += (block == code).sum(axis=0, dtype=kind)
        return counts

    @cached_property
    def with_data(self) -> NDArray[np.unsignedinteger]:
        """How many taxa have anything known at each site."""
        return self.counts.sum(axis=0, dtype=self.counts.dtype)
