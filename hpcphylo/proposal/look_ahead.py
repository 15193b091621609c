"""Intermediate targets that foresee the taxa not yet merged. They affect speed alone."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.backbone import Backbone
from hpcphylo.proposal.regression import linear_fit

OUTSIDE_TREES = 24
OFFSET_TREES = 120
# Each target costs a likelihood and keeps partials alive, so they are this many merges apart.
WIDEST_SPACING = 8


def choose_look_ahead(backbone: Backbone, clades: int, taxa: int | None) -> NDArray[np.intc]:
    """Per clade, the number of its target or -1. Without `taxa` there are none."""
    targets = np.full(clades, -1, np.intc)
    if taxa is None:
        return targets
    spacing = min(WIDEST_SPACING, max(1, taxa // 6))
    leaves, count = backbone.tips.copy(), 0
    for index, clade in enumerate(backbone.clade[:-1]):
        if leaves[index] > spacing:
            targets[clade], leaves[index] = count, 1
            count += 1
        leaves[backbone.parent[index]] += leaves[index]
    return targets


def whole_tree_base(posterior: Posterior, guide: Guide) -> GuidedBase:
    """A base on a state of its own; call `frame_whole` after each change to that."""
    return GuidedBase(Window(posterior.new_state()), guide)


def fit_look_ahead(posterior: Posterior, guide: Guide, samples: Samples) -> None:
    if not guide.look_ahead_count:
        return
    base = whole_tree_base(posterior, guide)
    state = base.window.state
    trees = samples.evenly(OUTSIDE_TREES)
    for row in range(len(trees)):
        trees.load(row, posterior, state)
        guide.learn_outside(base.window)
    guide.look_ahead_outside[:] += 1e-12  # no state may be ruled out

    trees = samples.evenly(OFFSET_TREES + 10 * posterior.dimension)
    sweep = Sweep(state, particles=1, group=Group(), rdoup=False, threshold=0)
    seen: list[list[list[float]]] = [[] for _ in range(guide.look_ahead_count)]
    for row in range(len(trees)):
        trees.load(row, posterior, state)
        base.frame_whole()
        sweep.begin(base, 0, True)
        position = posterior.positions(trees.figures[row]).tolist()
        for target, *figures in sweep.reference_trace():
            seen[target].append(figures + position)
    for target, rows in enumerate(seen):
        table = np.array(rows).reshape(len(rows), 3 + posterior.dimension)
        table = table[np.isfinite(table[:, 0])]
        if len(table) < 2:
            guide.look_ahead_offset[target, 0] = np.nan
            continue
        offset = linear_fit(table[:, 1:], table[:, 0], np.ones(len(table)))
        # Less half the variance, so that under the proposal a target's weight averages 1.
        offset[0] -= np.var(table[:, 0] - (table[:, 1:] * offset[1:]).sum(axis=1)) / 2
        guide.look_ahead_offset[target] = offset
