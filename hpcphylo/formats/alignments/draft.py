"""What the parser of each alignment format hands over, before any cell is checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alphabet
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import refusal
from hpcphylo.formats.text.statements import Statement

_STAND_INS = range(0xD800, 0xE000)  # lone surrogates, which no decoded text holds


@dataclass(slots=True)
class Row:
    """A sequence as typed, named on `line`; `pieces[i]` starts on line `piece_lines[i]`."""

    name: str
    line: int
    pieces: Sequence[str]
    piece_lines: Sequence[int]

    def cells(self) -> str:
        return without_blanks("".join(self.pieces))


@dataclass
class Characters:
    """What a file says of a matrix with standard characters, or with several alphabets.

    `states` maps the file's symbols to ours. `sets` has the members of each set of states, under
    the one letter that stands for it in the rows. Without `site_alphabets`, all are standard.
    """

    states: dict[str, str]
    sets: dict[str, str] = field(default_factory=dict)
    site_alphabets: NDArray[np.uint8] | None = None
    ordered: NDArray[np.bool_] | None = None
    _letters: dict[str, str] = field(default_factory=dict)

    def letter_of(self, members: str) -> str | None:
        """A stand-in for a set of states, whose meaning depends on the site that it falls at."""
        members = "".join(sorted(set(members)))
        if members not in self._letters and len(self._letters) < len(_STAND_INS):
            self._letters[members] = letter = chr(_STAND_INS[len(self._letters)])
            self.sets[letter] = members
        return self._letters.get(members)


@dataclass
class Draft:
    """An alignment as its file has it. `symbols` maps the file's own characters to ours.

    `dots` is what a full stop means: a gap, a match with the first sequence, or not yet known.
    """

    format: str
    rows: list[Row]
    declared_sites: int | None = None
    declared_alphabet: Alphabet | None = None
    symbols: dict[str, str] = field(default_factory=dict)
    dots: Literal["gap", "match", "unknown"] = "unknown"
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    characters: Characters | None = None
    divisions: tuple[tuple[str, str], ...] = ()


def declared_count(path: str, line: int, digits: str, unit: Literal["taxa", "sites"]) -> int:
    """A header's number of taxa or sites, refused before it takes memory if beyond the limit."""
    limit = limits.MAX_TAXA if unit == "taxa" else limits.MAX_SITES
    digits = digits.lstrip("0")
    if not digits:
        raise refusal(path, f"line {line}: the header declares 0 {unit}. Correct the header.")
    if len(digits) > 30 or int(digits) > limit:
        claim = f"{int(digits):,}" if len(digits) <= 30 else "a huge number of"
        raise refusal(
            path,
            f"line {line}: the header declares {claim} {unit}, above the limit of {limit:,}. "
            "Correct the header.",
        )
    return int(digits)


def without_blanks(text: str) -> str:
    return "".join(text.split())
