"""Whether DNA plainly contradicts equal base frequencies, or one rate for all sites."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.screening.cells import Cells

_CHI_SQUARED = 30.7  # with 3 degrees of freedom, passed once in a million
_NOTABLE_FREQUENCY = 0.03  # away from a quarter
_STANDARD_ERRORS = 5
_NOTABLE_VARIANCE = 0.25  # of the sites' rates: that of a gamma of shape 4
_MOST_TAXA = 32
_MOST_SITES = 20_000


def uneven_frequencies(cells: Cells, sites: NDArray[np.int64]) -> NDArray[np.float64] | None:
    """The base frequencies if they are plainly unequal. A site is one draw: taxa are related."""
    counts = cells.counts[:4, sites[:: -(-len(sites) // 10**6) | 1]].astype(np.float32)
    totals = counts.sum(axis=0)
    if not (draws := np.count_nonzero(totals)):
        return None
    frequencies = (counts / np.maximum(totals, 1)).sum(axis=1, dtype=np.float64) / draws
    excess = frequencies - 0.25
    plain = 4 * draws * (excess @ excess) > _CHI_SQUARED and max(abs(excess)) > _NOTABLE_FREQUENCY
    return frequencies if plain else None


def rates_vary(cells: Cells, partitions: Sequence[NDArray[np.int64]]) -> bool:
    """Whether rates plainly vary among the sites of a partition.

    With one rate, pairs of taxa whose paths share no branch differ at independent sites. Where
    rates vary they differ at the same sites, and the excess estimates the rates' variance.
    """
    sites = np.concatenate(partitions)
    owners = np.repeat(np.arange(len(partitions)), list(map(len, partitions)))
    chosen = np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES]
    taxa = np.unique(np.linspace(0, len(cells.codes) - 1, _MOST_TAXA).round().astype(int))
    codes, owners = cells.rows(taxa)[:, sites[chosen]], owners[chosen]
    residuals, means = [], []
    for first, second in _pairs_on_separate_paths(codes):
        compared = (codes[first] < 4) & (codes[second] < 4)
        differs = compared & (codes[first] != codes[second])
        shares = np.bincount(owners, differs) / np.maximum(np.bincount(owners, compared), 1)
        means.append(shares[owners] * compared)
        residuals.append(differs - means[-1])
    if len(means) < 2:
        return False
    excess, expected = (np.sum(x, 0) ** 2 - np.square(x).sum(0) for x in (residuals, means))
    error = np.sqrt(excess @ excess)
    return bool(excess.sum() > max(_STANDARD_ERRORS * error, _NOTABLE_VARIANCE * expected.sum()))


def _pairs_on_separate_paths(codes: NDArray[np.uint8]) -> list[tuple[int, int]]:
    """Pairs of taxa whose paths share no branch: two that do get shorter by swapping partners."""
    known = (codes < 4).astype(np.float32)
    compared = known @ known.T
    same = sum((one := (codes == base).astype(np.float32)) @ one.T for base in range(4))
    distance = -np.log(np.maximum((4 * same / np.maximum(compared, 1) - 1) / 3, 0.01))
    pairs = [(first, first + 1) for first in range(0, len(codes) - 1, 2)]
    swapped = True
    while swapped:
        swapped = False
        for i, j in combinations(range(len(pairs)), 2):
            (a, b), (c, d) = pairs[i], pairs[j]
            ways = [((a, b), (c, d)), ((a, c), (b, d)), ((a, d), (b, c))]
            best = min(ways, key=lambda way: float(distance[way[0]]) + float(distance[way[1]]))
            swapped |= best != ways[0]
            pairs[i], pairs[j] = best
    return pairs
