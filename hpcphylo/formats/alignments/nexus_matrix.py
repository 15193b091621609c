"""Cutting a NEXUS MATRIX command into rows: sequential, interleaved, transposed or unlabelled."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from hpcphylo.formats.alignments.blocks import names_recur, numbered_lines, rows_from_blocks
from hpcphylo.formats.alignments.draft import Row, without_blanks
from hpcphylo.formats.text.commands import OPENING_QUOTES, QUOTED, unquote
from hpcphylo.formats.text.names import NameIndex

_QUOTED = re.compile(QUOTED)
_STATE_SET = re.compile(r"\{[^{}]*\}|\([^()]*\)")
_WORD = re.compile(rf"{QUOTED}|(?:\{{[^{{}}]*\}}|\([^()]*\)|\S)+")
_BASES = re.compile(r"(?i)[ACGTUN?-]{3,}")
_MOST_WORDS_IN_NAME = 20


@dataclass(frozen=True)
class MatrixShape:
    """What the commands above a matrix say about it. `labels` are the declared taxa, if any.

    `letter_of` gives the one letter for the members of a set of states, or None if there is none.
    """

    taxa: int | None
    sites: int | None
    letter_of: Callable[[str], str | None]
    labels: tuple[str, ...]
    interleaved: bool
    labelled: bool
    transposed: bool


def matrix_rows(text: str, first_line: int, shape: MatrixShape) -> list[Row]:
    lines, numbers = numbered_lines(text, first_line)
    if lines and lines[-1].strip().lower() in ("end", "endblock"):  # the matrix lacks its ';'
        del lines[-1], numbers[-1]
    if not lines:
        return []
    if shape.transposed:
        return _transposed_rows(lines, numbers, shape)
    if not shape.labelled:
        return _unlabelled_rows(lines, numbers, shape)
    if shape.taxa and len(lines) < shape.taxa and shape.sites:
        words = [_WORD.findall(line) for line in lines]
        word_lines = [number for number, own in zip(numbers, words, strict=True) for _ in own]
        rows = _sequential_rows([word for own in words for word in own], word_lines, shape)
        if fits(rows, shape):  # several rows share a line, which the standard allows
            return rows

    # The interleave flag is often missing or wrong, so the other layout gets a hearing too.
    one_line_each = len(lines) == shape.taxa or shape.sites is None
    first, second = _sequential_rows, _interleaved_rows
    taxa = shape.taxa
    in_blocks = taxa and len(lines) % taxa == 0 and names_recur(lines, _split_name, taxa)
    if shape.interleaved or one_line_each or in_blocks:
        first, second = second, first
    rows = first(lines, numbers, shape)
    if len(rows) != shape.taxa and fits(other := second(lines, numbers, shape), shape):
        return other
    return rows


def fits(rows: list[Row], shape: MatrixShape) -> bool:
    """Whether the rows have the declared numbers of taxa and of sites."""
    return len(rows) == shape.taxa and all(len(row.cells()) == shape.sites for row in rows)


def names_with_spaces(text: str, first_line: int, shape: MatrixShape) -> list[tuple[int, str]]:
    """Unquoted names of several words, with their lines, if such names make the rows fit."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), first_line) if line.strip()]
    if not (shape.taxa and shape.sites and lines) or len(lines) % shape.taxa:
        return []
    each = len(lines) // shape.taxa
    interleaved = [lines[taxon :: shape.taxa] for taxon in range(shape.taxa)]
    sequential = [lines[start : start + each] for start in range(0, len(lines), each)]
    for rows, named_lines in ((interleaved, each), (sequential, 1)):
        names = [_fitting_name([line for _, line in row], named_lines, shape) for row in rows]
        if 2 * sum(map(bool, names)) > len(names):  # the other rows may have faults of their own
            pairs = zip(rows, names, strict=True)
            return [(row[0][0], " ".join(name)) for row, name in pairs if len(name) > 1]
    return []


def _fitting_name(lines: list[str], named_lines: int, shape: MatrixShape) -> list[str]:
    """The words of a row's first line that leave it as many cells as are declared, if any do."""
    first, rest = _split_name(lines[0])
    pieces = [_split_name(line)[1] for line in lines[:named_lines]] + lines[named_lines:]
    surplus = _width(_coded(" ".join(pieces), shape)) - (shape.sites or 0)
    words = rest.split(None, _MOST_WORDS_IN_NAME)
    for count in range(min(len(words), _MOST_WORDS_IN_NAME) + 1):
        if named_lines * _width(_coded(" ".join(words[:count]), shape)) == surplus:
            # Surplus groups of cells are as long as the next group, or are plain bases.
            equally_long = len({len(word) for word in words[: count + 1]}) == 1 < len(words) - 1
            if count and (equally_long or _BASES.fullmatch("".join(words[:count]))):
                return []
            return [first, *words[:count]]
    return []


def _split_name(line: str) -> tuple[str, str]:
    words = line.split(None, 1)
    initial = words[0][0]
    if initial in OPENING_QUOTES and (quoted := _QUOTED.match(line, line.index(initial))):
        return unquote(quoted[0]), line[quoted.end() :]
    return words[0], words[1] if len(words) > 1 else ""


def _coded(text: str, shape: MatrixShape) -> str:
    """The text with each set of states, such as `{AG}` or `(A,G)`, replaced by one letter."""
    if "{" not in text and "(" not in text:
        return text

    def code(states: re.Match[str]) -> str:
        return shape.letter_of(re.sub(r"[\s,/&]", "", states[0][1:-1])) or states[0][0]

    return _STATE_SET.sub(code, text)


def _width(text: str) -> int:
    return len(without_blanks(text))


def _interleaved_rows(lines: list[str], numbers: list[int], shape: MatrixShape) -> list[Row]:
    names, pieces = [], []
    for line in lines:
        name, rest = _split_name(line)
        names.append(name)
        pieces.append(_coded(rest, shape))
    first_block = list(dict.fromkeys(names[: shape.taxa]))
    if others := set(names) - set(first_block):
        index = NameIndex(first_block, ignore_case=True)
        spelling = {
            name: first_block[at] for name in others if (at := index.find(name)) is not None
        }
        names = [spelling.get(name, name) for name in names]
    return rows_from_blocks(names, pieces, numbers)


def _sequential_rows(lines: list[str], numbers: list[int], shape: MatrixShape) -> list[Row]:
    labels = set(shape.labels)
    rows = []
    end = 0
    while (start := end) < len(lines):
        name, rest = _split_name(lines[start])
        pieces = [_coded(rest, shape)]
        wanted = (shape.sites or 0) - _width(pieces[0])
        end += 1
        while wanted > 0 and end < len(lines):
            piece = _coded(lines[end], shape)
            width = _width(piece)
            # A row that is too short must not swallow the next, or every later row is lost.
            if width != wanted and (
                width > 2 * wanted
                or (width > wanted and len(pieces) == 1 and rest)
                or (labels and len(word := _split_name(piece)[0]) > 3 and word in labels)
            ):
                break
            pieces.append(piece)
            wanted -= width
            end += 1
        rows.append(Row(name, numbers[start], pieces, numbers[start:end]))
    return rows


def _unlabelled_rows(lines: list[str], numbers: list[int], shape: MatrixShape) -> list[Row]:
    pieces = [_coded(line, shape) for line in lines]
    count = len(shape.labels)
    if shape.interleaved or not shape.sites:
        return [
            Row(name, numbers[row], pieces[row::count], numbers[row::count])
            for row, name in enumerate(shape.labels[: len(lines)])
        ]
    cells = without_blanks("".join(pieces))
    bounds = [*range(0, count * shape.sites, shape.sites), None]
    return [
        Row(name, numbers[0], [cells[bounds[row] : bounds[row + 1]]], numbers[:1])
        for row, name in enumerate(shape.labels)
    ]


def _transposed_rows(lines: list[str], numbers: list[int], shape: MatrixShape) -> list[Row]:
    """Rows from a line per site. A line of a wrong length gives rows of wrong lengths."""
    columns = [_split_name(line)[1] if shape.labelled else line for line in lines]
    cells = "".join(without_blanks(_coded(column, shape)) for column in columns)
    return [
        Row(name, numbers[0], [cells[row :: len(shape.labels)]], numbers[:1])
        for row, name in enumerate(shape.labels)
    ]
