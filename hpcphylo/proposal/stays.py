"""Finds the clades on which some jobs of warm-up stayed while others lacked them.

Each may mark a peak. A chain's own samples cannot show that until it has been there.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.proposal.tree_table import TreeTable

# A job stayed on a clade if it kept it for this share of so many samples.
_STAY_SHARE, _STAY = 0.7, 10
# A possible peak is rarer than this. So many are looked at, or on a large tree one for each taxon.
_RARE, _MOST_CANDIDATES = 0.25, 100
# A clade is unsettled if it takes more than about this many samples to come or go.
_LEAST_TIME = 3.3


def possible_peaks(
    table: TreeTable, first: int, weights: NDArray[np.float64]
) -> NDArray[np.uint64]:
    """The likeliest first. Warm-up's trees are the table's from `first` on, in order of drawing."""
    mass = np.bincount(table.kind_clade, table.kind_weights(weights)) / weights.sum()
    stayed, seen = _stays(table, first)
    stayed = stayed[mass[stayed] < _RARE]
    order = np.argsort(-seen[stayed] * mass[stayed], kind="stable")
    return table.keys[stayed[order][: max(_MOST_CANDIDATES, table.kind.shape[1] // 2)]]


def unsettled_clades(table: TreeTable) -> NDArray[np.uint64]:
    """The clades that some jobs had and others lacked, those that changed least often first."""
    stayed = _stays(table, 0)[0]
    stayed = stayed[table.probability[stayed] < 1]
    present, share = table.presence(stayed), table.probability[stayed]
    changes = (present[:, 1:] != present[:, :-1]).mean(axis=1)
    times = share * (1 - share) / changes
    order = np.argsort(-times, kind="stable")[: np.count_nonzero(times > _LEAST_TIME)]
    return table.keys[stayed[order][: table.kind.shape[1] // 2]]


def _stays(table: TreeTable, first: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The clades on which a job stayed, and how often each of all clades was seen."""
    clades, count = table.of_node[first:], len(table.keys)
    stays = np.arange(len(clades))[:, None] // _STAY
    cells, _, cell = distinct(stays * count + clades)
    stayed = np.unique(cells[np.bincount(cell.ravel()) >= _STAY_SHARE * _STAY] % count)
    return stayed, np.bincount(clades.ravel(), minlength=count)
