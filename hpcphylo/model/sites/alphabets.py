"""The states of each kind of data, and the cells of an alignment as sets of those states."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import FIRST_POLYMORPHISM, SYMBOLS, Alignment
from hpcphylo.formats.alignments.differences import Differences, columns_of

Sets = NDArray[np.unsignedinteger]  # bit k stands for state k


class Alphabet:
    """A letter that is neither a state nor in `ambiguous` stands for any state."""

    def __init__(
        self, name: str, states: str, ambiguous: Mapping[str, str], unnamed: Iterable[int] = ()
    ) -> None:
        self.name, self.states = name, states
        self.missing = (1 << len(states)) - 1
        members = {state: state for state in states} | {"?": states} | dict(ambiguous)
        sets = [sum(1 << states.index(state) for state in each) for each in members.values()]
        # The kernel relies on this order: each state alone, missing data, then the other sets.
        every = list(dict.fromkeys([*sets, *unnamed]))
        self.code_sets: Sets = np.array(every, np.min_scalar_type(self.missing))
        self._of_letter = np.full(256, self.missing, self.code_sets.dtype)
        self._of_letter[list("".join(members).encode())] = sets
        self._by_set = np.argsort(self.code_sets).astype(np.uint16)

    def sets(self, cells: NDArray[np.uint8]) -> Sets:
        return self._of_letter[cells]

    def codes(self, sets: Sets) -> NDArray[np.uint16]:
        """The index of each set in `code_sets`, by which the kernel looks up a tip."""
        return self._by_set[np.searchsorted(self.code_sets[self._by_set], sets)]


DNA = Alphabet(
    "dna",
    "ACGT",
    {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
    | {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"},
)
PROTEIN = Alphabet("protein", "ARNDCQEGHILKMFPSTWYV", {"B": "ND", "Z": "QE", "J": "IL"})
STANDARD = Alphabet("standard", SYMBOLS, {})
BY_NAME = {alphabet.name: alphabet for alphabet in (DNA, PROTEIN, STANDARD)}


def state_sets(alignment: Alignment, sites: NDArray[np.intp]) -> Sets:
    """The sets of states, as [taxa, sites], at sites that all have one alphabet."""
    return _sets_of_letters(alignment, sites)[np.asarray(columns_of(alignment.cells, sites))]


def _sets_of_letters(alignment: Alignment, sites: NDArray[np.intp]) -> Sets:
    alphabet = BY_NAME[alignment.alphabet_of(sites)]
    table = alphabet.sets(np.arange(256, dtype=np.uint8))
    if alphabet is STANDARD:
        table[FIRST_POLYMORPHISM:][: len(alignment.polymorphisms)] = alignment.polymorphisms
    return table


def common_states(alignment: Alignment, sites: NDArray[np.intp]) -> Sets:
    """For each of these sites, all of one alphabet, the set of states that every taxon may have."""
    cells, table = alignment.cells, _sets_of_letters(alignment, sites)
    if not isinstance(cells, Differences):
        return np.bitwise_and.reduce(state_sets(alignment, sites), axis=0)
    is_common = [cells.taxa_with(table & base > 0)[sites] == len(cells) for base in (1, 2, 4, 8)]
    return np.packbits(is_common, axis=0, bitorder="little")[0]


def could_be_constant(alignment: Alignment, sites: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Which of these sites, all of one alphabet, hold data that may be one state in all taxa."""
    shared = common_states(alignment, sites)
    return (shared != 0) & (shared != BY_NAME[alignment.alphabet_of(sites)].missing)


def state_counts(alignment: Alignment, sites: NDArray[np.intp], states: int) -> NDArray[np.int64]:
    """How many cells at these sites, all of one alphabet, have each state alone."""
    if isinstance(cells := alignment.cells, Differences):
        table = _sets_of_letters(alignment, sites)
        return np.array([cells.taxa_with(table == 1 << k)[sites].sum() for k in range(states)])
    sets = state_sets(alignment, sites)
    return np.array([np.count_nonzero(sets == 1 << state) for state in range(states)])
