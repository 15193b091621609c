"""The text of chainN.log and chainN.trees, written and read many samples at a time.

Trees are binary, one row of `parents` and `lengths` each: tips 0..n-1, inner nodes after their
children, the root last. An unrooted tree has tip 0 and node 2n-3 as the root's children.
Chains are numbered from 0 here and from 1 in file names.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError

_BLOCK_BYTES = 1 << 18
_LOG_NUMBER = b"%#.10g"  # "#" keeps the decimal point that Tracer needs
_EXACT_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
_TREE_PREFIX = b"tree STATE_"
_REMEDY = "Restore the file from a copy, or run the analysis again."

# Every branch is written as 16 bytes, such as ":1.23456789e-02,", so that numpy can place and
# parse them all at once. Nine digits keep a clock tree's tips level to 1e-8 of its height.
_BRANCH = np.dtype(
    [
        ("colon", "u1"),
        ("units", "u1"),
        ("point", "u1"),
        ("decimals", "<u8"),
        ("exponent", "<u4"),
        ("separator", "u1"),
    ]
)
_LARGEST_EXPONENT = 99
_EXPONENTS = range(-_LARGEST_EXPONENT, _LARGEST_EXPONENT + 1)
_LAST_DIGIT_VALUE = np.array([float(f"1e{exponent - 8}") for exponent in _EXPONENTS])
_EXPONENT_TEXT = np.array([b"e%+03d" % exponent for exponent in _EXPONENTS]).view("<u4")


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
    return ("\t".join(names) + "\n").encode()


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
            columns = tuple(lines.pop(0).decode(errors="replace").rstrip("\r\n").split("\t"))
        if lines:
            blocks.append(_parse_log_rows(lines, len(columns), path))
    if columns and columns[0] != "state":
        raise InputError(f"{path} does not begin with a header of column names. {_REMEDY}")
    table = np.concatenate(blocks) if blocks else np.empty((0, max(len(columns), 1)))
    return LogTable(columns[1:], table[:, 0].astype(np.int64), table[:, 1:])


def _parse_log_rows(lines: list[bytes], width: int, path: Path) -> NDArray[np.float64]:
    try:
        rows = np.loadtxt(lines, delimiter="\t", ndmin=2)
        return rows.reshape(len(lines), width)
    except ValueError as error:
        raise InputError(f"{path} has a row that is not {width} numbers. {_REMEDY}") from error


def format_tree_rows(
    states: NDArray[np.integer],
    parents: NDArray[np.int32],
    lengths: NDArray[np.float64],
    rooted: bool,
) -> bytes:
    """One NEXUS tree statement per sample. The numbering of inner nodes leaves no trace."""
    step = max(64, _block_bytes(parents.shape[1] // 2) // (_BRANCH.itemsize * parents.shape[1]))
    blocks = (slice(first, first + step) for first in range(0, len(states), step))
    return b"".join(
        _format_tree_block(states[block], parents[block], lengths[block], rooted)
        for block in blocks
    )


def _format_tree_block(
    states: NDArray[np.integer],
    parents: NDArray[np.int32],
    lengths: NDArray[np.float64],
    rooted: bool,
) -> bytes:
    samples, nodes = parents.shape
    taxon_count = (nodes + 1) // 2
    branch_count = nodes - 1 if rooted else nodes - 2
    branch_lengths = lengths[:, :branch_count].T.copy()
    if not rooted:
        if (parents[:, 0] != nodes - 1).any():
            raise ValueError("tip 0 of an unrooted tree must be a child of the root")
        branch_lengths[0] += lengths[:, -2]

    labels = [b"%d" % (tip + 1) for tip in range(taxon_count)]
    label_widths = np.array([len(label) for label in labels])
    starts, widths, is_last_child = _lay_out_newick(parents, label_widths, rooted)
    tree_width = int(widths[-1, 0]) - _BRANCH.itemsize
    starts += np.arange(samples) * tree_width

    # Whatever no label or branch overwrites is an opening parenthesis.
    text = np.full(samples * tree_width, ord("("), np.uint8)
    for width in range(1, label_widths[-1] + 1):
        tips = np.flatnonzero(label_widths == width)
        same_width = np.array(labels[tips[0] : tips[-1] + 1])
        _at_every_byte(text, same_width.dtype)[starts[tips]] = same_width[:, None]
    branches = _format_branches(branch_lengths)
    branches["separator"] = np.where(is_last_child[:branch_count], ord(")"), ord(","))
    positions = (starts + widths)[:branch_count] - _BRANCH.itemsize
    _at_every_byte(text, np.dtype("V16"))[positions] = branches.view("V16")

    line = _TREE_PREFIX + (b"%d = [&R] %b;\n" if rooted else b"%d = [&U] %b;\n")
    trees = text.view(f"S{tree_width}").tolist()
    return b"".join([line % pair for pair in zip(states.tolist(), trees, strict=True)])


def _lay_out_newick(
    parents: NDArray[np.int32], label_widths: NDArray[np.int64], rooted: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Where each subtree's text starts, its width with its branch, and if it closes its parent.

    All are [nodes, samples]. The child that holds the lowest tip comes first.
    """
    samples, nodes = parents.shape
    taxon_count = len(label_widths)
    by_parent = _stable_order(parents[:, :-1], nodes).T * samples + np.arange(samples)
    children = np.ascontiguousarray(by_parent).reshape(taxon_count - 1, 2, samples)

    widths = np.empty((nodes, samples), np.int64)
    lowest_tip = np.empty_like(widths)
    widths[:taxon_count] = label_widths[:, None] + _BRANCH.itemsize
    lowest_tip[:taxon_count] = np.arange(taxon_count)[:, None]
    for node, pair in enumerate(children, taxon_count):
        child_widths, child_tips = widths.take(pair), lowest_tip.take(pair)
        widths[node] = child_widths[0] + child_widths[1] + (1 + _BRANCH.itemsize)
        np.minimum(child_tips[0], child_tips[1], out=lowest_tip[node])

    swap = lowest_tip.take(children[:, 0]) > lowest_tip.take(children[:, 1])
    first = np.where(swap, children[:, 1], children[:, 0])
    last = np.where(swap, children[:, 0], children[:, 1])
    is_last_child = np.zeros((nodes, samples), bool)
    is_last_child.ravel()[last] = True
    starts = np.ones_like(widths)
    starts.ravel()[last] += widths.take(first)
    starts[-1] = 0
    if not rooted:
        # Node 2n-3 loses its parenthesis and its branch, which makes the basal trifurcation.
        starts[-2] -= 1
        widths[-1] -= 1 + _BRANCH.itemsize
    above = parents.T.astype(np.int64, order="C") * samples + np.arange(samples)
    for node in range(nodes - 2, taxon_count - 1, -1):
        starts[node] += starts.take(above[node])
    starts[:taxon_count] += starts.take(above[:taxon_count])
    return starts, widths, is_last_child


def _format_branches(lengths: NDArray[np.float64]) -> NDArray[np.void]:
    if not (lengths.min() >= 0 and lengths.max() < 10.0**_LARGEST_EXPONENT):
        raise ValueError("branch lengths must be finite, from 0 to below 1e99")
    magnitude = np.log10(np.maximum(lengths, 10.0**-_LARGEST_EXPONENT))
    # The nudge gives 0.99999999999, which rounds up to 1, the exponent of 1.
    exponent = (magnitude + (_LARGEST_EXPONENT + 2.2e-10)).astype(np.intp)
    exponent[lengths == 0] = _LARGEST_EXPONENT
    digits = np.rint(lengths / _LAST_DIGIT_VALUE[exponent]).astype(np.uint32)
    leading = digits // 10_000
    units = leading // 10_000
    four_digits = _four_digit_text()
    high = four_digits.take(leading - units * 10_000)
    low = four_digits.take(digits - leading * 10_000)

    branches = np.empty(lengths.shape, _BRANCH)
    branches["colon"] = ord(":")
    branches["units"] = units + ord("0")
    branches["point"] = ord(".")
    branches["decimals"] = high | (low << np.uint64(32))
    branches["exponent"] = _EXPONENT_TEXT[exponent]
    return branches


@cache
def _four_digit_text() -> NDArray[np.uint64]:
    digits = np.arange(10_000)[:, None] // np.array([1000, 100, 10, 1]) % 10 + ord("0")
    return digits.astype(np.uint8).view("<u4").ravel().astype(np.uint64)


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
    seen = 0
    for lines in _tree_lines(path, byte_limit, _block_bytes(taxon_count)):
        wanted = lines[max(start - seen, 0) : None if stop is None else max(stop - seen, 0)]
        if wanted:
            try:
                block = _parse_tree_lines(wanted, taxon_count, rooted)
            except (ValueError, IndexError) as error:
                raise InputError(
                    f"{path} is damaged or from another run: among trees {seen + 1} to "
                    f"{seen + len(lines)} is one that is not a tree of {taxon_count} taxa as "
                    f"hpcphylo writes them. {_REMEDY}"
                ) from error
            yield block
        seen += len(lines)
        if stop is not None and seen >= stop:
            return


def _parse_tree_lines(lines: list[bytes], taxon_count: int, rooted: bool) -> TreeBlock:
    samples, nodes = len(lines), 2 * taxon_count - 1
    skip = len(_TREE_PREFIX)
    states = np.array([int(line[skip : line.index(b" ", skip)]) for line in lines], np.int64)
    text = np.frombuffer(b"".join(lines), np.uint8)

    # Colons mark the nodes in postorder. The one or two at the top have no branch, so no colon.
    branch_count = nodes - 1 if rooted else nodes - 2
    colons = np.flatnonzero(text == ord(":")).reshape(samples, branch_count)
    is_tip = np.zeros((samples, nodes), bool)
    is_tip[:, :branch_count] = text[colons - 1] != ord(")")
    tips = _parse_labels(text, colons[is_tip[:, :branch_count]]).reshape(samples, taxon_count) - 1
    if (np.sort(tips, axis=1) != np.arange(taxon_count)).any() or (not rooted and tips[:, 0].any()):
        raise ValueError("wrong tips")
    inner_seen = np.cumsum(~is_tip, axis=1, dtype=np.int32)
    node_at = inner_seen + (taxon_count - 1)
    node_at[is_tip] = tips.ravel()

    # Read with a stack, an inner node's children are the node just before it and the last node
    # that left the stack equally deep, which a stable sort by depth puts next to it.
    depth = np.arange(1, nodes + 1, dtype=np.int32) - 2 * inner_seen
    if depth.min() < 1 or not (rooted or depth[:, 1:-1].min() > 1):
        raise ValueError("not a binary tree")
    row_start = np.arange(samples)[:, None] * nodes
    by_depth = (_stable_order(depth, nodes) + row_start).ravel()
    inner_rank = np.flatnonzero(~is_tip.take(by_depth))
    inner = by_depth[inner_rank]
    destination = node_at + row_start
    parents = np.full(samples * nodes, -1, np.int32)
    for child in (inner - 1, by_depth[inner_rank - 1]):
        parents[destination.take(child)] = node_at.take(inner)
    lengths = np.zeros(samples * nodes)
    branches = _at_every_byte(text, np.dtype("V16"))[colons].view(_BRANCH)
    lengths[destination[:, :branch_count]] = _parse_branches(branches)
    return TreeBlock(states, parents.reshape(samples, nodes), lengths.reshape(samples, nodes))


def _parse_labels(text: NDArray[np.uint8], ends: NDArray[np.intp]) -> NDArray[np.int32]:
    labels = np.zeros(len(ends), np.int32)
    in_label = np.ones(len(ends), bool)
    for place in range(9):
        digit = text[ends - 1 - place] - np.uint8(ord("0"))
        in_label &= digit < 10
        if not in_label.any():
            break
        labels += (digit * in_label).astype(np.int32) * 10**place
    return labels


def _parse_branches(branches: NDArray[np.void]) -> NDArray[np.float64]:
    decimals = branches["decimals"] ^ np.uint64(0x3030303030303030)
    units = branches["units"] - np.uint8(ord("0"))
    written = np.ascontiguousarray(branches["exponent"]).astype(np.int32)
    size = (written >> 16 & 15) * 10 + (written >> 24 & 15)
    # "+" and "-" lie on either side of "," in ASCII.
    exponent = _LARGEST_EXPONENT + size * (ord(",") - (written >> 8 & 255))
    above_nine = decimals | (decimals + np.uint64(0x0606060606060606))
    if (
        (above_nine & np.uint64(0xF0F0F0F0F0F0F0F0)).any()
        or units.max() > 9
        or (_EXPONENT_TEXT.take(exponent) != written).any()
    ):
        raise ValueError("not a branch length")
    # Join neighbouring digits within each 64-bit word: into pairs, then fours, then all eight.
    for bits, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
        decimals = decimals * np.uint64(10 ** (bits // 8)) + (decimals >> np.uint64(bits))
        decimals &= np.uint64(mask)
    return (units.astype(np.float64) * 1e8 + decimals.view(np.int64)) * _LAST_DIGIT_VALUE[exponent]


def _block_bytes(taxon_count: int) -> int:
    """Every block costs a few calls per node, so large trees need large blocks."""
    return _BLOCK_BYTES * min(16, 1 + taxon_count // 16)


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


def _stable_order(rows: NDArray[np.int32], bound: int) -> NDArray[np.intp]:
    # numpy sorts 8- and 16-bit integers by radix, several times faster than wider ones.
    return np.argsort(rows.astype(np.min_scalar_type(bound)), axis=1, kind="stable")


def _at_every_byte(text: NDArray[np.uint8], field: np.dtype) -> NDArray[np.void]:
    """A view whose element i is the field that starts at byte i."""
    return np.ndarray(len(text) - field.itemsize + 1, field, text.data, strides=(1,))
