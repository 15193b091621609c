"""Finding DNA that is reversed or complemented, over the whole alignment or within one gene."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.screening.cells import Cells
from hpcphylo.formats.alignments.differences import row_blocks
from hpcphylo.formats.partitions.partition import Partition

Codes = NDArray[np.uint8]

_COMPLEMENT = np.array([3, 2, 1, 0, 4, 5], np.uint8)
_TURNS: dict[str, Callable[[Codes], Codes]] = {
    "reverse-complemented": lambda row: _COMPLEMENT[row[::-1]],
    "reversed": lambda row: row[::-1],
    "complemented": lambda row: _COMPLEMENT[row],
}
_FEWEST_BASES = 40
_SUSPECT_IDENTITY = 0.7  # an aligner forces unrelated sequences to about 0.5
_MOST_SUSPECTS = 300
_MOST_BASES = 30_000


def turned_sequences(
    cells: Cells, partitions: Sequence[Partition]
) -> Iterator[tuple[int, str | None, str]]:
    """For each such sequence: its taxon, its partition if only one is affected, and how it lies."""
    consensus = cells.counts[:4].argmax(axis=0).astype(np.uint8)
    consensus[cells.counts[:4].sum(axis=0, dtype=np.int32) < 3] = 5  # no majority to judge by
    regions: list[tuple[str | None, slice]] = [(None, slice(0, len(consensus)))]
    if len(partitions) > 1:
        genes = (p for p in partitions if p.sites[-1] - p.sites[0] == len(p.sites) - 1)
        regions += [(p.name, slice(p.sites[0], p.sites[-1] + 1)) for p in genes]
    if not len(taxa := cells.possibly_divergent()):
        return
    codes = cells.codes[taxa] if len(taxa) < len(cells.codes) else cells.codes
    identity = np.concatenate([_identity(block, consensus, regions) for block in row_blocks(codes)])
    suspects = np.argwhere(identity < _SUSPECT_IDENTITY)
    suspects = suspects[np.argsort(identity[tuple(suspects.T)], kind="stable")[:_MOST_SUSPECTS]]
    wholly = set()
    for row, region in sorted(suspects.tolist()):
        taxon, (name, sites) = int(taxa[row]), regions[region]
        own = cells.rows(taxa[row : row + 1])[0]
        if taxon not in wholly and (turn := _turn(own[sites], consensus[sites])):
            if name is None:
                wholly.add(taxon)
            yield taxon, name, turn


def _identity(
    block: Codes, consensus: Codes, regions: Sequence[tuple[str | None, slice]]
) -> NDArray[np.float32]:
    compared = (block < 4) & (consensus < 4)
    same = (block == consensus) & compared
    identity = np.ones((len(block), len(regions)), np.float32)
    for column, (_, sites) in zip(identity.T, regions, strict=True):
        bases = compared[:, sites].sum(axis=1)
        np.divide(same[:, sites].sum(axis=1), bases, out=column, where=bases >= _FEWEST_BASES)
    return identity


def _turn(row: Codes, consensus: Codes) -> str | None:
    """How to turn the row so that it matches the consensus, site by site or by its k-mers."""
    as_it_is = _agreement(row, consensus)
    stretch = np.flatnonzero(row < 4)[:_MOST_BASES]
    bases, others = row[stretch], consensus[consensus < 4]
    if len(others) > _MOST_BASES:
        others = consensus[stretch][consensus[stretch] < 4]
    # Long enough for about one k-mer in fifty to be shared by chance.
    length = int(np.log(50 * max(len(others), 100)) / np.log(4)) + 1
    known = np.zeros(4**length, bool)
    known[_kmers(others, length)] = True

    def shared(sequence: Codes) -> int:
        kmers = _kmers(sequence, length)
        return len(np.unique(kmers[known[kmers]]))

    enough = 3 * shared(bases) + 30
    for name, turned in _TURNS.items():
        if _agreement(turned(row), consensus) > max(0.55, as_it_is + 0.2):
            return name
        if shared(turned(bases)) > enough:
            return name
    return None


def _agreement(row: Codes, consensus: Codes) -> float:
    """The share of bases that match the consensus, less two standard errors at their largest."""
    compared = (row < 4) & (consensus < 4)
    count = np.count_nonzero(compared)
    if count < _FEWEST_BASES:
        return 0.0
    return float(np.count_nonzero(compared & (row == consensus)) / count - count**-0.5)


def _kmers(bases: Codes, length: int) -> NDArray[np.int64]:
    kmers = np.zeros(max(0, len(bases) - length + 1), np.int64)
    for offset in range(length):
        kmers = 4 * kmers + bases[offset : offset + len(kmers)]
    return kmers
