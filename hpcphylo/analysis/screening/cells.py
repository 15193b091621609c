"""An alignment as numbered states, with the counts that several checks share, in little memory."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import ALPHABETS, Alignment
from hpcphylo.formats.alignments.alphabets import STATES, UNKNOWN

_BLOCK_CELLS = 2**22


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
        coded = bytearray(alignment.cells.tobytes()).translate(table.tobytes())
        self.codes: NDArray[np.uint8] = np.frombuffer(coded, np.uint8).reshape(
            alignment.cells.shape
        )
        del others[self.alphabet]
        for alphabet, sites in others.items():
            unknown = np.isin(alignment.cells[:, sites], list(UNKNOWN[alphabet]))
            self.codes[:, sites] = self.states + unknown

    def row_blocks(self) -> Iterator[NDArray[np.uint8]]:
        rows = max(1, _BLOCK_CELLS // self.codes.shape[1])
        return (self.codes[first : first + rows] for first in range(0, len(self.codes), rows))

    @cached_property
    def counts(self) -> NDArray[np.unsignedinteger]:
        """How many taxa have each state at each site, and in a last row an ambiguous cell."""
        kind = np.min_scalar_type(len(self.codes))
        counts = np.zeros((self.states + 1, self.codes.shape[1]), kind)
        for block in self.row_blocks():
            for code, row in enumerate(counts):
                row += (block == code).sum(axis=0, dtype=kind)
        return counts

    @cached_property
    def with_data(self) -> NDArray[np.unsignedinteger]:
        """How many taxa have anything known at each site."""
        return self.counts.sum(axis=0, dtype=self.counts.dtype)
