"""The states of each kind of data, and letters as sets of them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Sets = NDArray[np.unsignedinteger]  # bit k stands for state k


class Alphabet:
    """A letter that is neither a state nor in `ambiguous` stands for any state."""

    def __init__(self, name: str, states: str, ambiguous: Mapping[str, str]) -> None:
        self.name, self.states = name, states
        self.missing = (1 << len(states)) - 1
        members = {state: state for state in states} | {"?": states} | dict(ambiguous)
        sets = [sum(1 << states.index(state) for state in each) for each in members.values()]
        # Each state alone, then all, then the other sets.
        self.code_sets: Sets = np.array(sets, np.min_scalar_type(self.missing))
        self._of_letter = np.full(256, self.missing, self.code_sets.dtype)
        self._of_letter[list("".join(members).encode())] = sets
        self._by_set = np.argsort(self.code_sets).astype(np.uint8)

    def sets(self, cells: NDArray[np.uint8]) -> Sets:
        return self._of_letter[cells]

    def codes(self, sets: Sets) -> NDArray[np.uint8]:
        """Their places in `code_sets`."""
        return self._by_set[np.searchsorted(self.code_sets[self._by_set], sets)]

    def counts(self, sets: Sets) -> NDArray[np.int64]:
        """Of each state, where it is certain."""
        return np.array([np.count_nonzero(sets == 1 << k) for k in range(len(self.states))])


DNA = Alphabet(
    "dna",
    "ACGT",
    {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
    | {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"},
)
PROTEIN = Alphabet("protein", "ARNDCQEGHILKMFPSTWYV", {"B": "ND", "Z": "QE", "J": "IL"})
