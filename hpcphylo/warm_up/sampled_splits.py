"""The clades that walkers have sampled, summed up so that one rank can tell the major ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.numbering import distinct
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.warm_up.finds import Finds

# These are only some of the samples that the verdict will see, so a split that comes this near to
# being major is taken for one.
_NEARLY = 0.9


class CladeSums(NamedTuple):
    trees: int
    keys: NDArray[np.uint64]
    counts: NDArray[np.float64]
    length_shares: NDArray[np.float64]  # of the tree, summed over those that have the clade

    @classmethod
    def of(cls, samples: Samples) -> "CladeSums":
        keys, _, clade = distinct(clade_keys(samples.parents))
        shares = (samples.lengths / samples.tree_length[:, None]).ravel()
        counts = np.bincount(clade.ravel()).astype(float)
        return cls(len(samples), keys, counts, np.bincount(clade.ravel(), shares))


def nearly_major(finds: Finds, parts: Sequence[CladeSums]) -> NDArray[np.uint64]:
    keys, _, clade = distinct(np.concatenate([part.keys for part in parts]))
    counts = np.bincount(clade, np.concatenate([part.counts for part in parts]))
    shares = np.bincount(clade, np.concatenate([part.length_shares for part in parts])) / counts
    probabilities = counts / sum(part.trees for part in parts)
    return keys[finds.are_major(probabilities / _NEARLY, shares / _NEARLY)]
