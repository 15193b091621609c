"""Islands: sets of refiners that assemble a large tree's peak anew, from a few searches each.

Refiners that share a guide soon all sit on the first good tree that one of them put together. A
peak that differs from it in several places at once then never forms, however high it is. Each
island breeds its own trees for a few generations, and only the last one joins the chain's training.
"""

from dataclasses import replace

import numpy as np

from hpcphylo.model.posterior import Posterior
from hpcphylo.warm_up.training import Island, Training

# Islands are needed if even the best search missed so many of the refiners' major splits. With
# fewer, whole searches come near enough to each peak for the refiners to finish it.
RUGGED_MISSES = 5
# A founder's tree is repeated, so that fits take it for a job that stayed there.
_REPEATS = 8
_FEWEST_FOUNDERS = 2


def is_rugged(training: Training) -> bool:
    ends, finds, trusted = training.search_ends, training.finds, training.trusted
    if not ends or not finds:
        return False
    keys, counts, shares = trusted.clades()
    major = keys[finds.are_major(counts / len(trusted), shares) & (2 * counts > len(trusted))]
    return min(np.isin(major, met, invert=True).sum() for met in ends.by_search()) >= RUGGED_MISSES


def founded(posterior: Posterior, training: Training, number: int) -> Island:
    """An island of the last trees of a random half of the searches."""
    assert training.search_ends
    ends = training.search_ends.trees
    chosen = np.random.default_rng(number).permutation(len(ends))
    ends = ends[chosen[: max(_FEWEST_FOUNDERS, len(ends) // 2)]]
    ends = ends[np.argsort(-ends.log_density, kind="stable")]
    state, starts = posterior.new_state(), []
    for row in range(len(ends)):
        ends.load(row, state)
        starts.append(state.save())
    jobs = np.repeat(np.arange(len(ends)), _REPEATS)
    return Island(ends[jobs], np.ones(len(jobs)), jobs, np.array(starts), np.ones(len(jobs), bool))


def training_on(island: Island, training: Training) -> Training:
    """The island's trees, with the chain's tuning."""
    return replace(training, **vars(island), islands=(), search_ends=None)


def island_of(training: Training) -> Island:
    """The inverse of `training_on`."""
    return Island(
        training.samples, training.weights, training.jobs, training.starts, training.is_trusted
    )
