"""The branch length, height and clock rate at each node of the sampled trees."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.heights import node_heights
from hpcphylo.summary.stored_samples import SampleBlock, StoredSamples

# Each as [samples, nodes]: "length", on a clock also "height", and if dated also "rate".
NodeValues = dict[str, NDArray[np.float64]]


def with_node_values(
    samples: StoredSamples, blocks: Iterable[SampleBlock]
) -> Iterator[tuple[SampleBlock, NodeValues]]:
    in_substitutions = samples.tree_blocks(substitutions=True)
    for block in blocks:
        values = {"length": block.lengths}
        if samples.timescale:
            roots = samples.column("tree_height")[block.row, block.span]
            values["height"] = node_heights(block.parents, block.lengths, roots)
            if samples.timescale.dating.relaxed:
                # The two files have lines of equal length, and so equal blocks.
                values["rate"] = next(in_substitutions).lengths / np.maximum(block.lengths, 1e-200)
            else:
                rates = samples.column("clock_rate")[block.row, block.span]
                values["rate"] = np.tile(rates[:, None], block.lengths.shape[1])
        elif samples.record.rooted:
            values["height"] = _heights_from_tips(block)
        yield block, values


def _heights_from_tips(block: SampleBlock) -> NDArray[np.float64]:
    """For trees whose tips all have height 0."""
    heights, trees = np.zeros(block.parents.shape), np.arange(len(block.parents))
    for node in range(block.parents.shape[1] - 1):
        heights[trees, block.parents[:, node]] = heights[:, node] + block.lengths[:, node]
    return heights
