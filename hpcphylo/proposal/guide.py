"""Fits the guide: the distribution of trees from which sweeps draw their merges.

Its topologies follow a conditional clade distribution, in which a clade's split also depends on the
split above it. branch_lengths.py fits its lengths, and pyx/particles/guide.pxd explains the tables.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.backbone import Backbone, find_backbone
from hpcphylo.proposal.block_proposal import MOST_ROWS
from hpcphylo.proposal.branch_lengths import BranchProposals, fit_branch_lengths
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.regression import linear_fit
from hpcphylo.proposal.tree_table import TreeTable

# Pseudo-counts: so many draws from all of a clade's splits are added to those seen in one context.
SMOOTHING = 4.0
# Counts are raised to this power: a chain sticks on a tree that is proposed too rarely, while one
# proposed too often only wastes a particle.
FLATTENING = 0.85


@dataclass(frozen=True)
class GuideTables:
    clade_key: NDArray[np.uint64]
    clade_size: NDArray[np.intc]
    clade_taxon: NDArray[np.intc]
    clade_first_split: NDArray[np.intc]
    split_key: NDArray[np.uint64]
    split_child: NDArray[np.intc]
    split_probability: NDArray[np.float64]
    context_first_pair: NDArray[np.intc]
    pair_split: NDArray[np.intc]
    pair_count: NDArray[np.float64]
    smoothing: float
    log_scale: NDArray[np.float64]
    branches: BranchProposals
    backbone: Backbone

    STORED_AS = {"branches": "laws"}


def fit_guide(
    space: Coordinates,
    samples: Samples,
    weights: NDArray[np.float64],
    length_weights: NDArray[np.float64],
    *,
    trusted: Samples | None = None,
    scaled_by_own: bool = True,
    table: TreeTable | None = None,
) -> GuideTables:
    """A weight of 1 stands for one posterior sample; lighter trees only widen the support.

    Branch lengths are fitted with `length_weights`, and all else with `weights`. Lengths scale with
    functions of the parameters, which are chosen on the `trusted` samples, by default all. Without
    `scaled_by_own`, they leave out the parameters that belong to a single partition.
    """
    rooted = space.posterior.rooted
    table = table or TreeTable(samples.parents, rooted=rooted)
    kind_weight, pairs = table.kind_weights(weights), np.flatnonzero(table.kind_split >= 0)
    clades, splits = len(table.keys), len(table.split_key)
    split_weight = np.bincount(table.kind_split[pairs], kind_weight[pairs])
    order = np.lexsort((table.split_key, -split_weight, table.split_clade))
    place, split_child = np.argsort(order), table.split_child[order]

    # Per kind of node. An extra split stands for tips, and each clade has an extra context, for
    # when the split above it is unknown.
    split = np.append(place, splits)[table.kind_split]
    above, side = np.divmod(table.kind_context, 2)
    context = np.where(above < 0, 2 * splits + table.kind_clade, 2 * place[above] + side)
    context_clade = np.concatenate([split_child.ravel(), np.arange(clades)])
    pairs = pairs[np.lexsort((split[pairs], -kind_weight[pairs], context[pairs]))]
    pair_context, pair_count = context[pairs], kind_weight[pairs]
    in_context = np.bincount(pair_context, pair_count)[pair_context]

    functions = space.summaries((trusted or samples).evenly(MOST_ROWS), of_own=scaled_by_own)
    log_scale, scale = fit_scale(samples, weights, functions)
    branches = fit_branch_lengths(
        samples,
        length_weights,
        scale,
        rooted=rooted,
        kind=table.kind,
        context=context,
        split=split,
        context_clade=context_clade,
    )
    return GuideTables(
        clade_key=table.keys,
        clade_size=table.size.astype(np.intc),
        clade_taxon=table.taxon.astype(np.intc),
        clade_first_split=_starts(table.split_clade, clades),
        split_key=table.split_key[order],
        split_child=split_child.astype(np.intc, order="C"),
        split_probability=_flattened(split_weight, table.split_clade)[order],
        context_first_pair=_starts(pair_context, len(context_clade)),
        pair_split=split[pairs].astype(np.intc),
        pair_count=_flattened(pair_count, pair_context) * in_context,
        smoothing=SMOOTHING,
        log_scale=log_scale,
        branches=branches,
        backbone=find_backbone(table, np.bincount(table.kind_clade, kind_weight) / weights.sum()),
    )


def fit_scale(
    samples: Samples, weights: NDArray[np.float64], functions: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Regresses log tree length on the parameters: the coefficients, and each sample's factor."""
    features = np.einsum("ij,kj->ik", samples.positions, functions)
    log_length = np.log(samples.tree_length)
    fit = linear_fit(features, log_length - np.average(log_length, weights=weights), weights)
    slopes = np.einsum("k,kj->j", fit[1:], functions)
    return np.append(fit[0], slopes), np.exp(fit[0] + (features * fit[1:]).sum(axis=1))


def _flattened(counts: NDArray, owners: NDArray[np.intp]) -> NDArray[np.float64]:
    """Flattened probabilities, which sum to 1 over the counts of each owner."""
    flat = counts**FLATTENING
    return flat / np.bincount(owners, flat)[owners]


def _starts(owners: NDArray[np.intp], count: int) -> NDArray[np.intc]:
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))]).astype(np.intc)
