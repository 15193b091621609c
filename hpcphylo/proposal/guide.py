"""Fits the guided base proposal to weighted trees. pyx/particles/guide.pxd explains the tables."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import distinct, tree_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.backbone import Backbone, find_backbone
from hpcphylo.proposal.block_laws import MOST_ROWS
from hpcphylo.proposal.branch_laws import BranchLaws, fit_branch_laws
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.regression import linear_fit

# How many draws from a clade's own splits are added to those seen in one context.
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
    laws: BranchLaws
    backbone: Backbone


def fit_guide(
    space: Coordinates,
    samples: Samples,
    weights: NDArray[np.float64],
    length_weights: NDArray[np.float64],
    *,
    scaled_by_own: bool = True,
) -> GuideTables:
    """A weight of 1 stands for one posterior sample; lighter trees only widen the support.

    The laws of branch lengths are fitted with `length_weights`, and all else with `weights`.
    Without `scaled_by_own`, no length depends on a parameter that is one partition's own.
    """
    posterior = space.posterior
    taxa, count = posterior.taxa, len(samples)
    keys, sizes, lowest, split_keys, children = tree_keys(samples.parents)
    # An unrooted tree is the clade of all taxa but the first, so its root is left out.
    top = 2 * taxa - (2 if posterior.clock else 3)
    inner, rows = slice(taxa, top + 1), np.arange(count)[:, None, None]
    node_weight = np.broadcast_to(weights[:, None], (count, top + 1))
    inner_weight = node_weight[:, inner].ravel()

    clade_key, example, clade = distinct(keys[:, : top + 1])
    clade_weight = np.bincount(clade.ravel(), node_weight.ravel())
    clade_size = sizes[:, : top + 1].ravel()[example]

    split_key, instance, split = distinct(split_keys[:, inner])
    split_clade = clade[:, inner].ravel()[instance]
    split_weight = np.bincount(split.ravel(), inner_weight)
    order = np.lexsort((-split_weight, split_clade))
    split = np.argsort(order)[split]
    split_child = clade[rows, children[:, inner]].reshape(-1, 2)[instance[order]]

    context = 2 * len(order) + clade
    context[rows, children[:, inner]] = 2 * split[..., None] + np.arange(2)
    context_clade = np.concatenate([split_child.ravel(), np.arange(len(clade_key))])
    pair_key, _, pair = distinct(context[:, inner] * len(order) + split)
    pair_count = np.bincount(pair.ravel(), inner_weight)
    pair_context = pair_key // len(order)
    pair_order = np.lexsort((-pair_count, pair_context))
    pair_count = (
        _flattened(pair_count, pair_context) * np.bincount(pair_context, pair_count)[pair_context]
    )

    trusted = samples[np.flatnonzero(weights == weights.max())].evenly(MOST_ROWS)
    log_scale, scale = _fit_scale(samples, weights, space.summaries(trusted, of_own=scaled_by_own))
    laws = fit_branch_laws(
        samples.lengths / scale[:, None],
        children if posterior.clock else None,
        length_weights,
        context=context,
        split=split,
        context_clade=context_clade,
    )
    backbone = find_backbone(samples.parents, clade, clade_size, clade_weight / weights.sum())
    return GuideTables(
        clade_key=clade_key,
        clade_size=clade_size,
        clade_taxon=lowest[:, : top + 1].ravel()[example],
        clade_first_split=_starts(split_clade, len(clade_key)),
        split_key=split_key[order],
        split_child=split_child.astype(np.intc),
        split_probability=_flattened(split_weight, split_clade)[order],
        context_first_pair=_starts(pair_context, len(context_clade)),
        pair_split=(pair_key % len(order))[pair_order].astype(np.intc),
        pair_count=pair_count[pair_order],
        smoothing=SMOOTHING,
        log_scale=log_scale,
        laws=laws,
        backbone=backbone,
    )


def _fit_scale(
    samples: Samples, weights: NDArray[np.float64], functions: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The log of a factor on all lengths, as a constant and slopes; and each sample's factor."""
    features = np.einsum("ij,kj->ik", samples.positions, functions)
    log_length = np.log(samples.tree_length)
    fit = linear_fit(features, log_length - np.average(log_length, weights=weights), weights)
    slopes = np.einsum("k,kj->j", fit[1:], functions)
    return np.append(fit[0], slopes), np.exp(fit[0] + (features * fit[1:]).sum(axis=1))


def _flattened(counts: NDArray, owners: NDArray[np.intp]) -> NDArray[np.float64]:
    """Probabilities among the counts of one owner."""
    flat = counts**FLATTENING
    return flat / np.bincount(owners, flat)[owners]


def _starts(owners: NDArray[np.intp], count: int) -> NDArray[np.intc]:
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))]).astype(np.intc)
