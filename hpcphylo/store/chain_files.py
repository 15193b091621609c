"""The text of chainN.log and chainN.trees, written and read many samples at a time.

Trees are binary, one row of `parents` and `lengths` each: tips 0..n-1, inner nodes after their
children, the root last. An unrooted tree has tip 0 and node 2n-3 as the root's children.
Chains are numbered from 0 here and from 1 in file names.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.chain_text import format_trees, parse_rows, parse_trees
from hpcphylo.errors import InputError

_BLOCK_BYTES = 1 << 18
_LOG_NUMBER = b"%#.10g"  # "#" keeps the decimal point that Tracer needs
_EXACT_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
_TREE_PREFIX = b"tree STATE_"
# A spreadsheet takes such a heading for a formula, so it gets a further `_`, which reading drops.
_FORMULA = re.compile(r'_*[=+\-@"]')
_REMEDY = "Restore the file from a copy, or run the analysis again."


class LogTable(NamedTuple):
    """A chain's log. `columns` and `values[samples, columns]` leave out the state."""

    columns: tuple[str, ...]
    states: NDArray[np.int64]
    values: NDArray[np.float64]


class TreeBlock(NamedTuple):
    """Consecutive trees. If unrooted, tip 0 has its whole branch and node 2n-3 has length 0."""

    states: NDArray[np.int64]
    parents: NDArray[np.int32]
    lengths: NDArray[np.float64]


def log_path(directory: Path, chain: int) -> Path:
    return directory / f"chain{chain + 1}.log"


def trees_path(directory: Path, chain: int, *, substitutions: bool = False) -> Path:
    """A relaxed clock's trees are written twice: in time, and in `substitutions`."""
    return directory / f"chain{chain + 1}.{'subst' if substitutions else 'trees'}"


def log_header(columns: Sequence[str]) -> bytes:
    names = ["state", *columns]
    if len(set(names)) < len(names) or not all(name and name.isprintable() for name in names):
        raise ValueError(f"log columns must be distinct, printable and not empty: {names}")
    headings = ["_" + name if _FORMULA.match(name) else name for name in names]
    return ("\t".join(headings) + "\n").encode()


def format_log_rows(states: NDArray[np.integer], values: NDArray[np.float64]) -> bytes:
    row = b"\t".join([b"%d", *[_LOG_NUMBER] * values.shape[1]]) + b"\n"
    text = row * len(states) % tuple(np.column_stack([states, values]).ravel().tolist())
    return text.replace(b"nan", b"NaN").replace(b"inf", b"Infinity")


def round_as_logged(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return exactly the numbers that `read_log` will give back for these."""
    with np.errstate(all="ignore"):
        places = 9 - np.floor(np.log10(np.abs(values)))
        scale = _EXACT_POWERS_OF_TEN.take(places.astype(np.intp), mode="clip")
        scaled = values * scale
        digits = np.rint(scaled)
        # Dividing two exact numbers rounds as parsing does. Near-ties and extremes go by the text.
        is_sure = (abs(digits) > 1e9) & (abs(digits) < 1e10) & (abs(scaled - digits) < 0.499)
    rounded = digits / scale
    rounded[~is_sure] = [float(_LOG_NUMBER % value) for value in values[~is_sure].tolist()]
    return rounded


def read_log(path: Path, *, byte_limit: int | None = None) -> LogTable:
    """Read all whole rows. A file that is absent or has no whole header yet has no columns."""
    columns: tuple[str, ...] = ()
    blocks = []
    for lines in _whole_lines(path, byte_limit, _BLOCK_BYTES):
        lines = [line for line in lines if line.strip() and not line.startswith(b"#")]
        if lines and not columns:
            headings = lines.pop(0).decode(errors="replace").rstrip("\r\n").split("\t")
            columns = tuple(h.removeprefix("_") if _FORMULA.match(h) else h for h in headings)
        if lines:
            try:
                blocks.append(parse_rows(lines, len(columns)))
            except ValueError as error:
                fault = f"{path} has a row that is not {len(columns)} numbers."
                raise InputError(f"{fault} {_REMEDY}") from error
    if columns and columns[0] != "state":
        raise InputError(f"{path} does not begin with a header of column names. {_REMEDY}")
    table = np.concatenate(blocks) if blocks else np.empty((0, max(len(columns), 1)))
    return LogTable(columns[1:], table[:, 0].astype(np.int64), table[:, 1:])


def format_tree_rows(
    states: NDArray[np.integer],
    parents: NDArray[np.int32],
    lengths: NDArray[np.float64],
    rooted: bool,
) -> bytes:
    """One NEXUS tree statement per sample. The numbering of inner nodes leaves no trace."""
    line = _TREE_PREFIX + (b"%d = [&R] %b;\n" if rooted else b"%d = [&U] %b;\n")
    trees = format_trees(
        np.ascontiguousarray(parents, np.int32), np.ascontiguousarray(lengths, float), rooted
    )
    return b"".join([line % pair for pair in zip(states.tolist(), trees, strict=True)])


def count_trees(path: Path, *, byte_limit: int | None = None) -> int:
    """The number of whole tree lines; 0 if the file is absent."""
    return sum(len(lines) for lines in _tree_lines(path, byte_limit, _BLOCK_BYTES))


def read_tree_blocks(
    path: Path,
    taxon_count: int,
    rooted: bool,
    *,
    start: int = 0,
    stop: int | None = None,
    byte_limit: int | None = None,
) -> Iterator[TreeBlock]:
    """Yield samples `start` to `stop`, in blocks of bounded size, up to the last whole line."""
    # Every block costs its readers a few calls per node, so large trees need large blocks.
    seen, skip, size = 0, len(_TREE_PREFIX), _BLOCK_BYTES * min(16, 1 + taxon_count // 16)
    for lines in _tree_lines(path, byte_limit, size):
        wanted = lines[max(start - seen, 0) : None if stop is None else max(stop - seen, 0)]
        if wanted:
            try:
                states = [int(line[skip : line.index(b" ", skip)]) for line in wanted]
                trees = parse_trees(wanted, taxon_count, rooted)
                block = TreeBlock(np.array(states, np.int64), *trees)
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f"{path} is damaged or from another run: among trees {seen + 1} to "
                    f"{seen + len(lines)} is one that is not a tree of {taxon_count} taxa as "
                    f"hpcphylo writes them. {_REMEDY}"
                ) from error
            yield block
        seen += len(lines)
        if stop is not None and seen >= stop:
            return


def _tree_lines(path: Path, byte_limit: int | None, size: int) -> Iterator[list[bytes]]:
    for lines in _whole_lines(path, byte_limit, size):
        yield [line for line in lines if line.startswith(_TREE_PREFIX)]


def _whole_lines(path: Path, byte_limit: int | None, size: int) -> Iterator[list[bytes]]:
    """Blocks of lines, ending before the first that is unfinished or beyond the limit."""
    if not path.exists():
        return
    with path.open("rb", buffering=1 << 18) as file:
        while lines := file.readlines(size):
            line_count = len(lines)
            excess = 0 if byte_limit is None else file.tell() - byte_limit
            while lines and (excess > 0 or not lines[-1].endswith(b"\n")):
                excess -= len(lines.pop())
            is_cut = len(lines) < line_count
            yield lines
            if is_cut:
                return
