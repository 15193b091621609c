"""The tallies that several tests share, made in one pass and in little memory."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.alphabets import STATES, UNKNOWN

_BLOCK_CELLS = 2**22


class Cells:
    """`codes` numbers the states from 0; an ambiguous cell is `states`, an unknown one above."""

    def __init__(self, alignment: Alignment) -> None:
        letters = STATES[alignment.alphabet].encode()
        self.states = len(letters)
        table = np.full(256, self.states, np.uint8)
        table[list(letters)] = np.arange(self.states)
        table[list(UNKNOWN[alignment.alphabet])] = self.states + 1
        coded = alignment.cells.tobytes().translate(table.tobytes())
        self.codes: NDArray[np.uint8] = np.frombuffer(coded, np.uint8).reshape(
            alignment.cells.shape
        )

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
