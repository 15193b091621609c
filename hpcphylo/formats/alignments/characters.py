"""The cells of a matrix with standard characters, alone or beside DNA and protein."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import ALPHABETS, FIRST_POLYMORPHISM, SYMBOLS, Alphabet
from hpcphylo.formats.alignments.alphabets import CODES, LEGAL, SYNONYMS, ambiguity_code
from hpcphylo.formats.alignments.draft import Characters, Draft
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import shown

STRAY = 0
STANDARD = ALPHABETS.index("standard")
_LETTERS = 2**16


def states_of(declared: str | None, *, respect_case: bool = False) -> dict[str, str]:
    """A map from NEXUS's `symbols` to our states. Digits stay; others are numbered as listed."""
    listing = re.sub(
        r"([0-9A-Za-z])~([0-9A-Za-z])",
        lambda ends: "".join(map(chr, range(ord(ends[1]), ord(ends[2]) + 1))),
        re.sub(r"[\s,?-]", "", declared or "") or SYMBOLS[:10],
    )
    if set(listing) <= set(SYMBOLS[:10]):
        return {digit: digit for digit in sorted(listing)}
    states = dict(zip(dict.fromkeys(listing), SYMBOLS, strict=False))
    other_case = {} if respect_case else {typed.swapcase(): ours for typed, ours in states.items()}
    return states | {typed: ours for typed, ours in other_case.items() if typed not in listing}


class CellReader:
    """Turns typed letters into cells, STRAY for those that mean nothing at their site."""

    def __init__(self, draft: Draft, characters: Characters) -> None:
        self._symbols, self._characters = draft.symbols, characters
        self.polymorphisms: list[int] = []

    def cells(self, sequences: Sequence[str], alphabets: NDArray[np.uint8]) -> NDArray[np.uint8]:
        typed = np.empty((len(sequences), len(alphabets)), np.uint16)
        for row, sequence in zip(typed, sequences, strict=True):
            letters = np.frombuffer(sequence.encode("utf-32-le", "surrogatepass"), "<u4")
            row[:] = np.minimum(letters, _LETTERS - 1)
        cells = np.empty(typed.shape, np.uint8)
        for place in np.unique(alphabets):
            own = typed[:, alphabets == place]
            seen, table = np.zeros(_LETTERS, bool), np.zeros(_LETTERS, np.uint8)
            seen[own] = True
            table[seen] = [self._cell(chr(each), ALPHABETS[place]) for each in np.flatnonzero(seen)]
            cells[:, alphabets == place] = table[own]
        return cells

    def cause(self, typed: str, site: int, alphabet: Alphabet) -> str:
        """Why a letter is stray, and the remedy."""
        members = self._characters.sets.get(typed)
        what = f"{shown(typed if members is None else '{' + members + '}')} at site {site + 1}"
        states = self._characters.states
        if alphabet != "standard":
            remedy = "Correct it, or the ranges of the datatype."
            return f"{what}, which is not {CODES[alphabet]}. {remedy}"
        if members and set(members) <= set(states):
            return (
                f"{what}, which passes the limit of {limits.MAX_POLYMORPHISMS} different sets of "
                "states. Write ? for the widest."
            )
        known = "".join({ours: typed for typed, ours in reversed(states.items())}.values())[::-1]
        return (
            f"{what}, which is not among the symbols {shown(known)}. Correct it, write ? for "
            f"unknown, or list it in the SYMBOLS of a NEXUS file, which may have {len(SYMBOLS)}."
        )

    def _cell(self, typed: str, alphabet: Alphabet) -> int:
        members = self._characters.sets.get(typed)
        meant = self._symbols.get(typed.upper(), typed)
        if members is None and meant in "-?.":
            return ord(meant)
        if alphabet == "standard":
            return self._state_set(typed if members is None else members)
        letter = (meant if members is None else ambiguity_code(alphabet, members)) or "\0"
        is_legal = letter.isascii() and letter.upper().encode() in LEGAL[alphabet]
        return SYNONYMS[alphabet][ord(letter.upper())] if is_legal else STRAY

    def _state_set(self, members: str) -> int:
        """The cell for a set of states. A gap among them adds no state, and a `?` adds all."""
        states = self._characters.states
        meant = {states.get(each, each) for each in members}
        if not members or any(each not in states for each in members if each not in "-?"):
            return STRAY
        if "?" in meant or meant == {"-"}:
            return ord("?")
        if len(meant := meant - {"-"}) == 1:
            return ord(meant.pop())
        bits = sum(1 << SYMBOLS.index(state) for state in meant)
        if bits not in self.polymorphisms:
            if len(self.polymorphisms) == limits.MAX_POLYMORPHISMS:
                return STRAY
            self.polymorphisms.append(bits)
        return FIRST_POLYMORPHISM + self.polymorphisms.index(bits)
