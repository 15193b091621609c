"""Looks among the particles that came up from the reference for a peak that the chains lack.

Those particles never saw the chains' states. A population's weight on a clade, times its estimate
of Z, is an unbiased estimate of that clade's part of Z. So a rare clade seldom looks heavy in one
population, and hardly ever in two.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.model.tree_walks import bit_sets_below

# The chains lack a clade that is in less than the first share of their samples. It matters if it
# has the second share of Z, in so many populations and on average.
_LACKING, _MATTERS, _FEWEST_POPULATIONS = 0.01, 0.15, 2


@dataclass(frozen=True)
class MissedPeak:
    tips: NDArray[np.int64]  # of a clade that tells it from the chains' peaks
    share: float  # of the posterior, roughly


def missed_peak(
    arrivals: Samples, shares: NDArray[np.float64], sampled: Samples, firm_share: float
) -> MissedPeak | None:
    """`shares` has the weight of each of the `arrivals`, as [populations, particles], in units of
    Z. Only a branch with `firm_share` of the tree's length can tell peaks apart."""
    known, counts = np.unique(clade_keys(sampled.parents), return_counts=True)
    keys = clade_keys(arrivals.parents)
    is_firm = arrivals.lengths >= firm_share * arrivals.tree_length[:, None]
    rows, nodes = np.nonzero(is_firm & ~np.isin(keys, known[counts >= _LACKING * len(sampled)]))
    new, first, clade = np.unique(keys[rows, nodes], return_index=True, return_inverse=True)
    weights = np.zeros((len(new), len(shares)))
    np.add.at(weights, (clade, rows // shares.shape[1]), shares.ravel()[rows])
    found = weights.mean(axis=1) * ((weights >= _MATTERS).sum(axis=1) >= _FEWEST_POPULATIONS)
    if not found.max(initial=0) >= _MATTERS:
        return None
    heaviest, taxa = first[found.argmax()], (keys.shape[1] + 1) // 2
    below = bit_sets_below(arrivals.parents[rows[heaviest]], range(taxa))[nodes[heaviest]]
    tips = [tip for tip in range(taxa) if below >> tip & 1]
    return MissedPeak(np.array(tips, np.int64), min(float(found.max()), 1.0))
