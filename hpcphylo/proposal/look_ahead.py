"""Fits a sweep's intermediate targets, which look ahead to the taxa that are not yet merged.

At some majority clades, a particle's subtree is scored against the average partial likelihood of
the taxa outside it. That lets resampling compare particles. It affects speed alone.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.look_ahead import LookAhead
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.backbone import Backbone
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.regression import linear_fit

# The trees whose outside partials are averaged, and those to which the offsets are fitted.
OUTSIDE_TREES, OFFSET_TREES, OFFSET_TREES_PER_SLOPE = 24, 120, 10
# Each target costs a likelihood and keeps partials alive, so they are this many merges apart.
WIDEST_SPACING = 8
_FEWEST_TARGETS = 6


@dataclass(frozen=True)
class LookAheadTables:
    """`trees` are stored in place of their outside partials, whose layout may change."""

    clade_target: NDArray[np.intc]
    offsets: NDArray[np.float64]
    trees: Samples

    def look_ahead(self, posterior: Posterior, guide: Guide) -> LookAhead:
        look_ahead = LookAhead(self.clade_target, self.offsets, posterior.patterns)
        window = Window(posterior.new_state())
        for row in range(len(self.trees)):
            self.trees.load(row, window.state)
            look_ahead.learn_outside(window, guide)
        look_ahead.soften()
        return look_ahead


def fit_look_ahead(
    space: Coordinates, tables: GuideTables, samples: Samples
) -> LookAheadTables | None:
    posterior, guide = space.posterior, Guide(tables)
    targets = _choose_targets(tables.backbone, len(tables.clade_key), posterior.taxa)
    offsets = np.zeros((targets.max() + 1, 3 + posterior.dimension))
    if not len(offsets):
        return None
    blank = LookAheadTables(targets, offsets, samples.evenly(OUTSIDE_TREES))
    state = posterior.new_state()
    base = GuidedBase(Window(state), guide, blank.look_ahead(posterior, guide))
    sweep = Sweep(state, particles=1, group=Group(), rdoup=False, threshold=0)

    functions = space.summaries(samples)
    trees = samples.evenly(OFFSET_TREES + OFFSET_TREES_PER_SLOPE * len(functions))
    seen: list[list[list[float]]] = [[] for _ in offsets]
    for row, summary in enumerate(np.einsum("ij,kj->ik", trees.positions, functions).tolist()):
        trees.load(row, state)
        base.frame_whole()
        sweep.begin(base, 0, True)
        for target, score, total, height in sweep.reference_trace():
            if np.isfinite(score):
                seen[target].append([score, total, height, *summary])
    for target, rows in enumerate(seen):
        if len(rows) < 2:
            targets[targets == target] = -1
            continue
        scores, features = np.array(rows)[:, 0], np.array(rows)[:, 1:]
        fit = linear_fit(features, scores, np.ones(len(rows)))
        # Less half the variance, so that under the proposal a target's weight averages 1.
        fit[0] -= np.var(scores - (features * fit[1:]).sum(axis=1)) / 2
        offsets[target] = np.append(fit[:3], np.einsum("k,kj->j", fit[3:], functions))
    return replace(blank, clade_target=targets, offsets=offsets)


def _choose_targets(backbone: Backbone, clades: int, taxa: int) -> NDArray[np.intc]:
    """For each clade, the number of its target, or -1 if it has none."""
    targets = np.full(clades, -1, np.intc)
    spacing = min(WIDEST_SPACING, max(1, taxa // _FEWEST_TARGETS))
    leaves, count = backbone.tips.copy(), 0
    for index, clade in enumerate(backbone.clade[:-1]):
        if leaves[index] > spacing:
            targets[clade], leaves[index] = count, 1
            count += 1
        leaves[backbone.parent[index]] += leaves[index]
    return targets
