"""The ways to cut the lines below a PHYLIP header into named sequences."""

import re
import string
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, compress, product

from hpcphylo.formats.alignments.alphabets import are_digits, byte_counts
from hpcphylo.formats.alignments.blocks import names_recur, numbered_lines, without_position_numbers
from hpcphylo.formats.alignments.draft import Row, without_blanks
from hpcphylo.formats.text.commands import QUOTED, unquote

NameRule = Callable[[str], tuple[str, str]]

NUCLEOTIDE_TEXT = re.compile(r"(?i)[ACGTURYSWKMBDHVNX?.~-]+")
_STRICT_WIDTH = 10
_NOT_CELLS = str.maketrans("", "", " \t\v\f" + string.digits)
_QUOTED_NAME = re.compile(rf"({QUOTED})\s")


def name_before_wide_gap(line: str) -> tuple[str, str]:
    """PAML's rule: a name may hold single blanks, and ends at two, or with the line."""
    name, _, rest = line.strip().replace("\t", "  ").partition("  ")
    return name, rest


def first_word(line: str) -> tuple[str, str]:
    line = line.strip()
    if line[0] in "'\"" and (quoted := _QUOTED_NAME.match(line)):
        return unquote(quoted[1]), line[quoted.end() :]
    name, *rest = line.split(None, 1)
    return name, "".join(rest)


def first_ten_characters(line: str) -> tuple[str, str]:
    return line[:_STRICT_WIDTH].strip(), line[_STRICT_WIDTH:]


def first_ten_bytes(line: str) -> tuple[str, str]:
    """Programs in C pad a name by bytes, and an accented letter takes two."""
    name = line[:_STRICT_WIDTH].encode()[:_STRICT_WIDTH].decode(errors="ignore")
    return name.strip(), line[len(name) :]


def words_before_nucleotides(line: str) -> tuple[str, str]:
    words = line.split()
    count = len(words)
    while count > 1 and NUCLEOTIDE_TEXT.fullmatch(words[count - 1]):
        count -= 1
    return " ".join(words[:count]), " ".join(words[count:])


NAME_RULES: tuple[NameRule, ...] = (
    first_word,
    name_before_wide_gap,
    first_ten_characters,
    first_ten_bytes,
    words_before_nucleotides,
)


@dataclass(frozen=True)
class Body:
    """The non-blank lines, their numbers in the file, and the cells on each if it has no name."""

    lines: list[str]
    numbers: list[int]
    widths: list[int]
    has_digits: bool = False  # whether digits are states, and not position numbers

    @classmethod
    def of(cls, text: str, first_line: int) -> "Body":
        lines, numbers = numbered_lines(text, first_line)
        if text.isascii():
            bare = text.translate(_NOT_CELLS).split("\n")
        else:
            bare = [without_blanks(line) for line in re.sub("[0-9]+", "", text).split("\n")]
        return cls(lines, numbers, [len(bare[number - first_line]) for number in numbers])

    @cached_property
    def cells_before(self) -> list[int]:
        return list(accumulate(self.widths, initial=0))

    def width_after_name(self, rest: str) -> int:
        """The cells in `rest`. A number counts unless cells precede it: it may end the name."""
        words = rest.split()
        if len(words) > 1 and words[-1].isdigit() and not self.has_digits:
            words[1:] = without_position_numbers(" ".join(words[1:])).split()
        return len("".join(words))

    def without_rulers(self, name_count: int) -> "Body":
        """Drops lines of position numbers, unless the names themselves are such lines."""
        if all(self.widths):
            return self
        names = 0 if any(self.widths[:name_count]) else name_count
        kept = [width or index < names for index, width in enumerate(self.widths)]
        lines, numbers = list(compress(self.lines, kept)), list(compress(self.numbers, kept))
        return Body(lines, numbers, list(compress(self.widths, kept)))


@dataclass(frozen=True)
class Reading:
    """`rows` came from the first `used` lines of `body`; `complete` of them have every site."""

    layout: str
    rows: list[Row]
    complete: int
    body: Body
    used: int


def read_interleaved(body: Body, rule: NameRule, taxa: int, sites: int, give_up: bool) -> Reading:
    """The body as interleaved rows. With `give_up`, it stops at the first of a wrong length."""
    body = body.without_rulers(taxa)
    lines, widths = body.lines, body.widths
    if not body.has_digits and names_recur(lines, rule, taxa):
        names = [rule(line)[0] for line in lines[:taxa]]
        lines = lines[:taxa] + [
            rest if name == names[index % taxa] else lines[index]
            for index, (name, rest) in enumerate(map(rule, lines[taxa:]), taxa)
        ]
        widths = [body.width_after_name(line) for line in lines]
    # The longest of a few rows sets the number of blocks, in case one of them has lost a piece.
    later_blocks = min(
        bisect_left(
            [*accumulate(widths[row + taxa :: taxa], initial=body.width_after_name(rest))], sites
        )
        for row, (_, rest) in enumerate(map(rule, lines[: min(taxa, 3)]))
    )
    # Below rows of digits, notes cannot be told from states, so every line must be part of a row.
    used = len(lines) if body.has_digits else min((later_blocks + 1) * taxa, len(lines))
    rows: list[Row] = []
    complete = 0
    for row, (name, rest) in enumerate(map(rule, lines[:taxa])):
        later = slice(row + taxa, used, taxa)
        numbers = body.numbers[row:used:taxa]
        rows.append(Row(name, numbers[0], [rest, *lines[later]], numbers))
        complete += body.width_after_name(rest) + sum(widths[later]) == sites
        if give_up and complete < len(rows):
            break
    return Reading("interleaved", rows, complete, body, used)


def read_sequential(body: Body, rule: NameRule, taxa: int, sites: int, give_up: bool) -> Reading:
    cells_before = body.cells_before
    rows: list[Row] = []
    complete = start = 0
    while len(rows) < taxa and start < len(body.lines):
        name, rest = rule(body.lines[start])
        target = cells_before[start + 1] + sites - body.width_after_name(rest)
        end = min(bisect_left(cells_before, target, start + 1), len(body.lines))
        if cells_before[end] == target:
            complete += 1
        elif give_up:
            break
        elif end > start + 1 and _ends_a_line_earlier(body, end, cells_before[end] - target):
            end -= 1
        pieces = [rest, *body.lines[start + 1 : end]]
        rows.append(Row(name, body.numbers[start], pieces, body.numbers[start:end]))
        start = end
    return Reading("sequential", rows, complete, body, start)


Layout = Callable[[Body, NameRule, int, int, bool], Reading]
LAYOUTS: tuple[Layout, ...] = (read_interleaved, read_sequential)


def rows_of_digits(body: Body, taxa: int, sites: int) -> list[Row] | None:
    """The rows if the file holds standard characters. In any other, digits are site numbers."""
    sample = "".join(first_word(line)[1] or line for line in body.lines[:100])[:100_000]
    if not are_digits(byte_counts(sample.upper().encode())):
        return None
    body = replace(body, widths=[len(without_blanks(line)) for line in body.lines], has_digits=True)
    for rule, layout in product(NAME_RULES[:3], LAYOUTS):
        reading = layout(body, rule, taxa, sites, True)
        if reading.complete == taxa and reading.used == len(body.lines):
            return reading.rows
    return None


def _ends_a_line_earlier(body: Body, end: int, surplus: int) -> bool:
    """Whether the last line is the next taxon's, which a short row must not swallow."""
    if surplus < 0:
        return False
    last = body.lines[end - 1]
    return 2 * surplus > body.widths[end - 1] or not NUCLEOTIDE_TEXT.fullmatch(last.split()[0])
