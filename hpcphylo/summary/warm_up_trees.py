"""The best trees that warm-up has met so far, from a checkpoint."""

import math

import numpy as np

from hpcphylo.arrays import Arrays, Section
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.store.records import from_arrays
from hpcphylo.warm_up.training import Training

MOST_TREES = 101
# The log density of posterior samples has a standard deviation of about sqrt(taxa + parameters).
# A tree more than so many below the best is from a lower peak, or from a search that still climbs.
_DEVIATIONS = 4


def best_trees(warm_up: Arrays, posterior: Posterior) -> Samples:
    """Those of finished stages and of running jobs, in all chains; none if no job has begun."""

    def sections(ending: str) -> list[Section]:
        groups = (name.removesuffix("/samples/parents") for name in sorted(warm_up))
        return [Section(warm_up, group) for group in groups if group.endswith(ending)]

    jobs, state = sections("/yield"), posterior.new_state()
    parts = [from_arrays(Training, training).trusted for training in sections("/training")]
    for job in jobs:
        samples = from_arrays(Samples, Section(job, "samples"))
        parts.append(samples[np.flatnonzero(samples.parents.any(axis=1))])  # the rest are to come
        parts.append(latest := Samples.blank(posterior, 1, values=False))
        state.load(job["state"])
        latest.record(0, state)
    trees = Samples.joined([Samples.blank(posterior, 0, values=False), *parts])
    density = trees.log_density
    spread = math.sqrt(posterior.taxa + posterior.dimension)
    floor = density.max(initial=-math.inf) - _DEVIATIONS * spread
    trees = trees[np.flatnonzero(density > floor)].evenly(MOST_TREES)

    with_values = Samples.blank(posterior, len(trees))  # warm-up keeps only the positions
    for row in range(len(trees)):
        trees.load(row, state)
        with_values.record(row, state)
    return with_values
