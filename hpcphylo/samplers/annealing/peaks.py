"""Weighs the peaks that the chains lack, by the particles that come up from the reference.

The reference includes the high peaks that warm-up met and the chains then never visited. A
population's weight on a clade, times its estimate of Z, is an unbiased estimate of that clade's
part of Z. So a rare clade seldom looks heavy in one population, and hardly ever in two.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.model.tree_walks import bit_sets_below
from hpcphylo.proposal.focal_reference import FEWEST_SPANS

# The chains lack a clade that is in less than the first share of their samples. It matters if it
# has the second share of Z, in so many populations and on average.
_LACKING, _MATTERS, _FEWEST_POPULATIONS = 0.01, 0.15, 2
# A rival tree has a higher density than this share of the samples.
_LOWEST = 0.02


@dataclass(frozen=True)
class MissedPeak:
    tips: NDArray[np.int64]  # of a clade that tells it from the chains' peaks
    share: float  # of the posterior, roughly


def rival_trees(met: Samples, sampled: Samples, firm_share: float) -> Samples:
    """The trees of warm-up that are as good as the samples, and keep a clade that those lack."""
    floor = np.quantile(sampled.log_density, _LOWEST)
    met = met[np.flatnonzero(met.log_density >= floor)]
    rows, _, keys = _lacking_clades(met, sampled, firm_share)
    _, clade, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return met[np.unique(rows[counts[clade] >= FEWEST_SPANS])]


def _lacking_clades(
    trees: Samples, sampled: Samples, firm_share: float
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.uint64]]:
    """The tree, node and key of each clade that the samples lack. Only a branch with `firm_share`
    of the tree's length can tell peaks apart."""
    known, counts = np.unique(clade_keys(sampled.parents), return_counts=True)
    keys = clade_keys(trees.parents)
    is_firm = trees.lengths >= firm_share * trees.tree_length[:, None]
    rows, nodes = np.nonzero(is_firm & ~np.isin(keys, known[counts >= _LACKING * len(sampled)]))
    return rows, nodes, keys[rows, nodes]


def missed_peak(
    arrivals: Samples, shares: NDArray[np.float64], sampled: Samples, firm_share: float
) -> MissedPeak | None:
    """`shares` has the `arrivals`' weights in units of Z, as [populations, particles]."""
    rows, nodes, keys = _lacking_clades(arrivals, sampled, firm_share)
    new, first, clade = np.unique(keys, return_index=True, return_inverse=True)
    weights = np.zeros((len(new), len(shares)))
    np.add.at(weights, (clade, rows // shares.shape[1]), shares.ravel()[rows])
    found = weights.mean(axis=1) * ((weights >= _MATTERS).sum(axis=1) >= _FEWEST_POPULATIONS)
    if not found.max(initial=0) >= _MATTERS:
        return None
    heaviest, taxa = first[found.argmax()], (arrivals.parents.shape[1] + 1) // 2
    below = bit_sets_below(arrivals.parents[rows[heaviest]], range(taxa))[nodes[heaviest]]
    tips = [tip for tip in range(taxa) if below >> tip & 1]
    return MissedPeak(np.array(tips, np.int64), min(float(found.max()), 1.0))
