"""What one chain learns from the finished jobs of a stage."""

import math
from collections.abc import Sequence
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.job import Yield
from hpcphylo.warm_up.plan import REFINERS, SEARCH_HEAT, SUPERSEDED_STRIDE, Purpose, Stage
from hpcphylo.warm_up.training import Training

# A job is fully trusted within so many standard deviations of the best job's mean log density.
# Below that it is on a minor peak or still climbing, and its log weight falls to this floor.
_TRUSTED_DEVIATIONS, _LEAST_LOG_TRUST = 1.5, -4
# Below 1, since the top of a peak is no sample of the posterior.
_PEAK_WEIGHT = 0.9
# Two jobs are on different peaks if one always had so many clades that the other never had.
_FAR = 2


def learn(
    space: Coordinates, stage: Stage, earlier: Training | None, yields: Sequence[Yield]
) -> Training:
    parts = [found.samples for found in yields]
    heights = np.array([(part.log_likelihood + part.log_prior).mean() for part in parts])
    deviations = (heights - heights.max()) / math.sqrt(space.posterior.taxa + space.dimension)
    trust = np.exp(np.clip(deviations + _TRUSTED_DEVIATIONS, _LEAST_LOG_TRUST, 0))
    sizes = [len(part) for part in parts]
    weights, jobs = np.repeat(trust, sizes), np.repeat(np.arange(len(parts)), sizes)
    clades = [clade_keys(part.parents) for part in parts]
    starts = [yields[job].state for job in _order_of_starts(heights, trust, clades)]
    finds = [earlier.finds] if earlier and earlier.finds else []
    if stage.purpose is Purpose.SEARCH:
        finds += [Finds.of_search(keys, space.posterior.changes) for keys in clades]
    if stage.purpose is Purpose.SEARCH and earlier and earlier.finds:
        in_turn = chain(*zip_longest(earlier.starts, starts))
        starts = [start for start in in_turn if start is not None]
    for share, found in zip(trust, yields, strict=True):
        if len(lesser := found.peaks[1:]):
            gaps = np.minimum(lesser.log_likelihood - found.peaks.log_likelihood[0], 0)
            parts.append(lesser)
            weights = np.append(weights, share * _PEAK_WEIGHT * np.exp(gaps / SEARCH_HEAT))
            jobs = np.append(jobs, np.full(len(lesser), -1))
    if earlier:
        rows = np.arange(len(earlier.samples))
        if stage.hops:
            rows = rows[(earlier.jobs < 0) | (rows % SUPERSEDED_STRIDE == 0)]
        parts.append(earlier.samples[rows])
        weights = np.append(weights, earlier.weights[rows] * stage.carried)
        jobs = np.append(jobs, np.full(len(rows), -1))
    windows = np.sum([found.windows for found in yields], axis=0)
    return Training(
        Samples.joined(parts),
        weights,
        jobs,
        np.array(starts),
        float(np.median([found.length_step for found in yields])),
        np.sum([found.changes for found in yields], axis=0) / np.maximum(windows, 1),
        earlier.pilot if earlier else yields[0].pilot,
        earlier.foreign if earlier else None,
        Finds.pooled(finds) if finds else None,
        refined=stage.purpose in (Purpose.REFINE, Purpose.RECONCILE),
    )


def fewest_finds(finds: Finds, chains: Sequence[Samples]) -> int:
    """Of any split that matters to these trusted samples of each chain.

    Chains count alike, but at least as one of two, since one alone may have found a peak.
    """
    trees, sizes = Samples.joined(chains), np.array([len(each) for each in chains])
    keys, clade, counts = np.unique(
        clade_keys(trees.parents).ravel(), return_inverse=True, return_counts=True
    )
    shares = np.bincount(clade, (trees.lengths / trees.tree_length[:, None]).ravel()) / counts
    parts = np.split(clade, np.cumsum(sizes)[:-1] * trees.parents.shape[1])
    by_chain = np.array([np.bincount(part, minlength=len(keys)) for part in parts]) / sizes[:, None]
    probabilities = np.maximum(by_chain.mean(axis=0), by_chain.max(axis=0) / 2)
    return finds.rarest(keys, probabilities, shares)[1]


def _order_of_starts(
    heights: NDArray[np.float64], trust: NDArray[np.float64], clades: list[NDArray[np.uint64]]
) -> list[int]:
    """The highest jobs first; but before any peak's second job, the first of a few trusted peaks.

    A peak that is hard to find is then refined even if an easy one was found many times.
    """
    order, leading = np.argsort(-heights, kind="stable").tolist(), list[int]()
    for job in order:
        if len(leading) < REFINERS // 2 and trust[job] == 1:
            keys, counts = np.unique(clades[job], return_counts=True)
            firm = keys[counts == len(clades[job])]
            if all((~np.isin(firm, clades[other])).sum() >= _FAR for other in leading):
                leading.append(job)
    return leading + [job for job in order if job not in leading]
