"""Joining the pieces of sequences that a file interleaves in blocks, or puts among site numbers."""

import re
from collections.abc import Callable, Sequence

from hpcphylo.formats.alignments.draft import Row

# Beginning with the digit, not with the look-behind, lets the search skip letters quickly.
_LONE_NUMBER = re.compile(r"[0-9](?<!\S[0-9])[0-9]*(?!\S)")


def without_position_numbers(text: str) -> str:
    for digit in "0123456789":  # ten plain searches are far quicker than one pattern
        if digit in text:
            return _LONE_NUMBER.sub("", text)
    return text


def drop_position_numbers(rows: Sequence[Row]) -> None:
    """Removes site numbers from the rows, but leaves a row of only numbers to be reported."""
    for row in rows:
        text = "\r".join(row.pieces)  # a blank that no decoded text contains
        cleaned = without_position_numbers(text)
        if cleaned is not text and cleaned.strip(" \t\n\r?-"):
            row.pieces = cleaned.split("\r")


def numbered_lines(
    text: str, first_line: int, keep: Callable[[str], object] = str.strip
) -> tuple[list[str], list[int]]:
    """The lines that pass `keep`, by default those that are not blank, and their numbers."""
    lines = text.split("\n")
    numbers = [number for number, line in enumerate(lines, first_line) if keep(line)]
    return [lines[number - first_line] for number in numbers], numbers


def rows_from_lines(text: str, first_line: int, keep: Callable[[str], object]) -> list[Row]:
    """Rows from the lines that pass `keep`: each has a one-word name and a piece of sequence."""
    lines, numbers = numbered_lines(text, first_line, keep)
    words = [line.split(None, 1) for line in lines]
    rows = rows_from_blocks([w[0] for w in words], ["".join(w[1:]) for w in words], numbers)
    drop_position_numbers(rows)
    return rows


def rows_from_blocks(names: list[str], pieces: list[str], lines: Sequence[int]) -> list[Row]:
    """One row per name. A name that occurs twice in a block gives two, and is refused later."""
    count = len(set(names))
    if size := _block_size(names, count):
        return [
            Row(names[index], lines[index], pieces[index::size], lines[index::size])
            for index in range(size)
        ]
    members: dict[tuple[str, int], list[int]] = {}
    seen_in_block: dict[str, int] = {}
    for index, name in enumerate(names):
        if name in seen_in_block:
            after_gap = lines[index] > lines[index - 1] + 1
            block_is_full = len(seen_in_block) == count and len(names) - index >= count
            if after_gap or (block_is_full and name != names[index - 1]):
                seen_in_block = {}
        seen_in_block[name] = seen_in_block.get(name, 0) + 1
        members.setdefault((name, seen_in_block[name]), []).append(index)
    return [
        Row(name, lines[indices[0]], [pieces[i] for i in indices], [lines[i] for i in indices])
        for (name, _), indices in members.items()
    ]


def _block_size(names: list[str], distinct: int) -> int | None:
    """The number of lines in a block, if all blocks list the same names in the same order."""
    # Blocks are longer than the number of distinct names only if a name is duplicated.
    for size in range(distinct, min(distinct + 10, len(names) // 2 + 1)):
        if size and names == names[:size] * (len(names) // size):
            return size
    return distinct if distinct == len(names) else None


def names_recur(lines: list[str], split: Callable[[str], tuple[str, str]], taxa: int) -> bool:
    """Whether a second block repeats the first one's names. `split` gives a name and its cells."""
    return len(lines) >= 2 * taxa and all(
        rest and split(lines[row + taxa])[0] == name
        for row, (name, rest) in enumerate(map(split, lines[:taxa]))
    )


def further_alignments(line: int) -> str:
    return (
        f"Another alignment begins on line {line}; only the first was read. To use another, "
        "save it in a file of its own."
    )
