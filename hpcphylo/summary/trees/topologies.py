"""The `topologies` of summary.json: how often each was sampled, and the 95% credible set."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.stored_samples import SampleBlock, sample_as_tree
from hpcphylo.summary.summary_json import Entry

CREDIBLE_PERCENT = 95
MOST_LISTED = 100


class TopologyTally:
    """Counts `topology_keys[chains, samples]`; `keep_examples` then picks up the listed trees."""

    def __init__(self, keys: NDArray[np.uint64]) -> None:
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        order = np.lexsort((first, -counts))
        self._counts = counts[order]
        self._total = keys.size
        self._credible_size = 1 + int(
            np.searchsorted(100 * np.cumsum(self._counts), CREDIBLE_PERCENT * self._total)
        )
        # The order of topologies that were seen once says nothing, so they are not listed.
        listed = min(self._credible_size, MOST_LISTED, int((counts > 1).sum()))
        self._rows, self._samples = np.divmod(first[order[:listed]], keys.shape[1])
        self._examples: dict[int, NDArray[np.int32]] = {}

    def keep_examples(self, block: SampleBlock) -> None:
        here = (self._samples >= block.span.start) & (self._samples < block.span.stop)
        for rank in np.flatnonzero(here & (self._rows == block.row)).tolist():
            self._examples[rank] = block.parents[self._samples[rank] - block.first].copy()

    def describe(self, record: RunRecord) -> Entry:
        no_lengths = np.full(2 * len(record.taxa) - 1, np.nan)
        return {
            "distinct": len(self._counts),
            "credible_set_size": self._credible_size,
            "share_seen_once": int((self._counts == 1).sum()) / self._total,
            "credible_set": [
                {
                    "probability": int(self._counts[rank]) / self._total,
                    "newick": format_newick(sample_as_tree(record, parents, no_lengths)),
                }
                for rank, parents in sorted(self._examples.items())
            ],
        }
