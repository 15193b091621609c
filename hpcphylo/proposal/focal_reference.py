"""Fits the reference distribution from which particles are annealed to the posterior.

Unlike the guide it can draw every tree, and a local edit changes its density by a few terms.
pyx/annealing/tempering.pxd describes it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo._native.tempering import Tempering
from hpcphylo.model.heights import node_heights
from hpcphylo.model.samples import Samples
from hpcphylo.model.time.dating import CLOCK_RATE
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.focal_tree import FocalTree, fit_focal_trees
from hpcphylo.proposal.guide import fit_scale
from hpcphylo.proposal.parameter_density import ParameterFit, fit_parameters
from hpcphylo.proposal.tree_table import TreeTable

# A clade in fewer samples than this has no distribution of its own.
FEWEST_SPANS = 12
# That of all other clades has a heavy tail, since some of them lie on long branches.
_UNKNOWN_SHAPE, _UNKNOWN_TAIL, _UNKNOWN_MEAN_LOG = 1, 3, -1.5
_LEAST_SHAPE, _TAIL_PER_SHAPE = 0.6, 30
_LARGEST_SHIFT = 2.0
_APART = 2  # standard deviations, between the spans of two peaks
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Spans:
    """A distribution for each clade's span, which is the length of its branch, or on a rooted tree
    its rise above its higher child. One further row is for any clade without a `key` here."""

    key: NDArray[np.uint64]
    shape: Floats
    tail: Floats
    log_unit: Floats
    slope: Floats
    centre: Floats
    least: Floats
    largest_shift: float


@dataclass(frozen=True)
class FocalReference:
    focal: tuple[FocalTree, ...]
    spans: Spans
    log_scale: Floats
    parameters: ParameterFit | None

    def tempering(self, space: Coordinates, state: State) -> Tempering:
        density = self.parameters.density(space) if self.parameters else None
        return Tempering(state, self, density, len(space.of_dates))


def fit_focal_reference(
    space: Coordinates, samples: Samples, others: Samples, other_weights: Floats
) -> FocalReference:
    """The `samples` are of the posterior. The weighted `others` add their trees to the fit."""
    posterior = space.posterior
    trees = Samples.joined([samples.without_values(), others.without_values()])
    table = TreeTable(trees.parents, rooted=posterior.rooted)
    weights = np.append(np.ones(len(samples)), other_weights)
    shares = (trees.lengths / trees.tree_length[:, None])[:, : table.of_node.shape[1]]
    mean_shares = (
        np.bincount(table.of_node.ravel(), shares.ravel()) / table.probability / len(trees)
    )
    focal = fit_focal_trees(
        table, weights, mean_shares * posterior.changes, posterior.required_keys
    )
    log_scale = fit_scale(samples, np.ones(len(samples)), _scaling(space, samples))[0]
    scale = np.exp(log_scale[0] + (trees.positions * log_scale[1:]).sum(axis=1))
    least = posterior.least_heights(table.tip_sets)
    found = _spans_of(space, trees, table, least, scale)
    spans = _fit_spans(table, focal, least, len(samples), *found)
    parameters = fit_parameters(space, samples, without=space.of_dates)
    return FocalReference(focal, spans, log_scale, parameters)


def _scaling(space: Coordinates, samples: Samples) -> Floats:
    """The linear functions of the position with which all spans grow."""
    model = space.posterior.model
    if not model.dating:
        return space.summaries(samples)
    rate = model.coordinates([CLOCK_RATE])
    return (np.arange(space.dimension) == np.reshape(rate, (-1, 1))).astype(float)


def _spans_of(
    space: Coordinates, samples: Samples, table: TreeTable, least: Floats, scale: Floats
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The clade, the span and the height that it counts from, as [trees, nodes with a span]."""
    taxa, lengths = space.posterior.taxa, samples.lengths / scale[:, None]
    if not space.posterior.rooted:  # tip 0 lies at the root
        return table.of_node[:, 1:], lengths[:, 1:-1], np.zeros_like(lengths[:, 1:-1])
    rises = np.full(lengths.shape, np.inf)
    rows = np.arange(len(samples))[:, None]
    np.minimum.at(rises, (rows, samples.parents[:, :-1]), lengths[:, :-1])
    heights = node_heights(samples.parents, lengths, samples.tree_height / scale)
    clades, rises, floors = table.of_node[:, taxa:], rises[:, taxa:], (heights - rises)[:, taxa:]
    lifts = np.maximum(least[clades] / scale[:, None] - floors, 0) * (least[clades] > 0)
    return clades, rises - lifts, floors + lifts


def _fit_spans(
    table: TreeTable,
    focal: tuple[FocalTree, ...],
    least: Floats,
    samples: int,
    clades: NDArray[np.intp],
    spans: Floats,
    floors: Floats,
) -> Spans:
    """The first so many trees are `samples` of the posterior."""
    spans = np.maximum(spans, 1e-12 * spans.mean())
    weights = _span_weights(clades, np.log(spans), samples, len(table.keys))
    used = weights > 0
    clades, spans, floors, weights = clades[used], spans[used], floors[used], weights[used]
    counts = np.bincount(clades, minlength=len(table.keys))
    slope, centre, mean, mean_log = _regress(clades, weights, spans, floors, len(counts))
    # Nearly the maximum-likelihood shape of a gamma, and a little wider where samples are few.
    spread = np.maximum(np.log(mean) - mean_log, 1e-9) * (1 + 4 / np.maximum(counts, 1))
    shape = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    shape = np.maximum(shape, _LEAST_SHAPE)
    tail = _TAIL_PER_SHAPE * (1 + shape)
    fits = np.column_stack([shape, tail, np.log(mean * (tail - 1) / shape), slope, centre])

    # The clades that were never seen are like those that were seen seldom.
    rarity = weights * ((1 - np.minimum(counts[clades] / samples, 1)) ** 4 + 1e-6)
    slope, centre, _, mean_log = _regress(np.zeros_like(clades), rarity, spans, floors, 1)
    unknown = [_UNKNOWN_SHAPE, _UNKNOWN_TAIL, mean_log[0] - _UNKNOWN_MEAN_LOG, slope[0], centre[0]]
    fits[counts < FEWEST_SPANS] = unknown
    focal_keys = np.concatenate([tree.key[1:] for tree in focal])
    listed = (counts >= FEWEST_SPANS) | np.isin(table.keys, focal_keys)
    shape, tail, log_unit, slope, centre = np.vstack([fits[listed], unknown]).T.copy()
    least = np.append(least[listed], 0)
    return Spans(table.keys[listed], shape, tail, log_unit, slope, centre, least, _LARGEST_SHIFT)


def _span_weights(clades: NDArray[np.intp], logs: Floats, samples: int, count: int) -> Floats:
    """Other trees count as much as the samples for a clade whose span they change, and else not at
    all. With less, particles on their peak would be lost half way; more would only add noise."""

    def moments(rows: slice) -> tuple[NDArray, Floats, Floats]:
        own, values = clades[rows].ravel(), logs[rows].ravel()
        counts, sums, squares = (np.bincount(own, values**power, count) for power in range(3))
        means = sums / np.maximum(counts, 1)
        return counts, means, squares / np.maximum(counts, 1) - means**2

    counts, means, variances = moments(slice(samples))
    other_counts, other_means, _ = moments(slice(samples, None))
    differs = (counts < FEWEST_SPANS) | ((other_means - means) ** 2 > _APART**2 * variances)
    weights = np.where(differs, np.maximum(1, counts / np.maximum(other_counts, 1)), 0.0)[clades]
    weights[:samples] = 1
    return weights


def _regress(
    groups: NDArray[np.intp], weights: Floats, spans: Floats, floors: Floats, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each group: the slope of the log of its mean span in the floor, the mean floor, and the
    mean and the mean log of its spans once that trend is taken out."""
    totals = np.bincount(groups, weights, count)

    def means(values: Floats) -> Floats:
        return np.bincount(groups, weights * values, count) / np.maximum(totals, 1e-300)

    centre, level = means(floors), np.maximum(means(spans), 1e-300)
    offsets = floors - centre[groups]
    # A floor that hardly varies, beside the span, says nothing about it.
    variance = means(offsets**2) + (0.01 * level) ** 2
    slope = means(offsets * spans) / np.maximum(variance * level, 1e-300)
    slope *= totals / (totals + FEWEST_SPANS)
    rest = spans / np.exp(np.clip(slope[groups] * offsets, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    return slope, centre, np.maximum(means(rest), 1e-300), means(np.log(rest))
