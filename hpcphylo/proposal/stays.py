"""Finds the clades on which some jobs of warm-up stayed while others lacked them.

Each may mark a peak. A chain's own samples cannot show that until it has been there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.proposal.disputes import SHOWING_TREES
from hpcphylo.proposal.tree_table import TreeTable

# A job stayed on a clade if it kept it for this share of so many samples.
_STAY_SHARE, _STAY = 0.7, 10
# A possible peak is rarer than this in the trusted trees. So many are looked at, or on a large tree
# one for each taxon.
_RARE, _MOST_CANDIDATES = 0.05, 100
# A peak's height is that of the last of so many of its highest trees.
_TOP = 3
# A clade is unsettled if it takes more than about this many samples to come or go.
_LEAST_TIME = 3.3


class PossiblePeaks(NamedTuple):
    keys: NDArray[np.uint64]
    rows: NDArray[np.intp]  # of the table: the highest trees with each, the highest first


def possible_peaks(
    table: TreeTable, is_trusted: NDArray[np.bool_], densities: NDArray[np.float64]
) -> PossiblePeaks:
    """The highest peaks and the most often seen, in turn. Each job's trees are in their order."""
    stayed, seen = _stays(table)
    present = table.presence(stayed)
    is_rare = present[:, is_trusted].mean(axis=1) < _RARE
    others = np.flatnonzero(~is_trusted)
    others = others[np.argsort(-densities[others], kind="stable")]
    stayed, present = stayed[is_rare], present[is_rare][:, others]
    ranks = present.cumsum(axis=1, dtype=np.intc)
    highest = np.argsort((ranks < _TOP).sum(axis=1), kind="stable")
    order = np.column_stack([highest, np.argsort(-seen[stayed], kind="stable")]).ravel()
    order = order[np.sort(np.unique(order, return_index=True)[1])]
    order = order[: max(_MOST_CANDIDATES, table.kind.shape[1] // 2)]
    shows = (present[order] & (ranks[order] <= SHOWING_TREES)).any(axis=0)
    return PossiblePeaks(table.keys[stayed[order]], others[shows])


def unsettled_clades(table: TreeTable) -> NDArray[np.uint64]:
    """The clades that some jobs had and others lacked, those that changed least often first."""
    stayed = _stays(table)[0]
    stayed = stayed[table.probability[stayed] < 1]
    present, share = table.presence(stayed), table.probability[stayed]
    changes = (present[:, 1:] != present[:, :-1]).mean(axis=1)
    times = share * (1 - share) / changes
    order = np.argsort(-times, kind="stable")[: np.count_nonzero(times > _LEAST_TIME)]
    return table.keys[stayed[order][: table.kind.shape[1] // 2]]


def _stays(table: TreeTable) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The clades on which a job stayed, and how often each of all clades was seen."""
    clades, count = table.of_node, len(table.keys)
    stays = np.arange(len(clades))[:, None] // _STAY
    cells, _, cell = distinct(stays * count + clades)
    stayed = np.unique(cells[np.bincount(cell.ravel()) >= _STAY_SHARE * _STAY] % count)
    return stayed, np.bincount(clades.ravel(), minlength=count)
