"""What one more change at a site costs in log-likelihood, by which parsimony steers SPR moves.

A change is cheap at a site that has many already, since the site's rate is then high. The weights
shape proposals alone, so a rough figure will do.
"""

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.sites.alphabets import Sets

# The changes that each site is credited with beforehand: the shape of a usual gamma of rates.
_PRIOR_CHANGES = 0.5


def change_weights(
    sets: Sets, states: int, parents: NDArray[np.int32], sites: float, *, rates_vary: bool
) -> NDArray[np.float64]:
    """For each site of `sets`, minus the log of the chance that a change falls on it and leads to
    a given state. `parents` is a parsimonious tree, and the alignment has `sites` in all."""
    seen = sum((sets == 1 << state).any(axis=0).astype(int) for state in range(states))
    weights = np.log(np.maximum(sites, 1) * np.maximum(seen, 2))
    if rates_vary:
        changes = _changes_by_site(sets, parents)
        mean = changes.sum() / max(sites, 1)
        weights -= np.log((changes + _PRIOR_CHANGES) / (mean + _PRIOR_CHANGES))
    return weights


def _changes_by_site(sets: Sets, parents: NDArray[np.int32]) -> NDArray[np.intp]:
    """Fitch's algorithm."""
    changes, below = np.zeros(sets.shape[1], np.intp), dict(enumerate(sets))
    for node, parent in enumerate(parents[:-1].tolist()):
        own = below.pop(node)
        if parent in below:
            shared = own & below[parent]
            changes += shared == 0
            own = np.where(shared, shared, own | below[parent])
        below[parent] = own
    return changes
