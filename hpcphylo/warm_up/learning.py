"""Pools the finished jobs of a stage into a chain's training, and judges the chains' trainings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.given import with_settled
from hpcphylo.warm_up.islands import island_of
from hpcphylo.warm_up.job import JobResult, JobSetup
from hpcphylo.warm_up.places import SearchEnds
from hpcphylo.warm_up.plan import REFINERS, SUPERSEDED_STRIDE, Purpose, Stage, carried_trees
from hpcphylo.warm_up.searches import SEARCH_HEAT
from hpcphylo.warm_up.training import Training

# A job is trusted within so many standard deviations of the best job's mean log density. Below
# that it is on a minor peak or still climbing, and its log weight falls, down to this floor.
_TRUSTED_DEVIATIONS, _LEAST_LOG_WEIGHT = 1.5, -4
# Two jobs are on different peaks if one always had so many clades that the other never had.
_FAR = 2
# Chains are apart if one never had a clade that is in this share of the others' trees.
_USUAL = 0.6
# Of successive samples, at most. A stage of mixing is then three relaxation times long.
_MIXED_CORRELATION = 0.7
_LANDING = 2  # jobs of each island


def conclude(space: Coordinates, setup: JobSetup, results: Sequence[JobResult]) -> Training:
    """The chain's training after a stage."""
    stage, earlier = setup.stage, setup.training
    if not (setup.islands and earlier):
        return learn(space, stage, earlier, results)
    size = len(results) // len(setup.islands)
    parts = [results[first : first + size] for first in range(0, len(results), size)]
    if stage.purpose is Purpose.LAND:
        best = [sorted(part, key=_mean_density, reverse=True)[:_LANDING] for part in parts]
        return learn(space, stage, earlier, list(chain(*best)))
    bred = zip(setup.islands, parts, strict=True)
    islands = (island_of(learn(space, each.stage, each.training, part)) for each, part in bred)
    return replace(earlier, islands=tuple(islands))


def _mean_density(result: JobResult) -> float:
    return float(result.samples.log_density.mean())


def learn(
    space: Coordinates, stage: Stage, earlier: Training | None, results: Sequence[JobResult]
) -> Training:
    if stage.purpose is Purpose.SETTLE and earlier:
        return with_settled(earlier, learn(space, stage, None, results))
    parts = [result.samples for result in results]
    densities = np.array([_mean_density(result) for result in results])
    deviations = (densities - densities.max()) / math.sqrt(space.posterior.taxa + space.dimension)
    if stage.purpose is Purpose.MIX:  # their densities differ by their time scales, not by peaks
        deviations[:] = 0
    is_trusted = deviations >= -_TRUSTED_DEVIATIONS
    of_jobs = np.exp(np.clip(deviations + _TRUSTED_DEVIATIONS, _LEAST_LOG_WEIGHT, 0))
    jobs = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    clades = [clade_keys(part.parents) for part in parts]
    starts = [results[job].state for job in _order_of_starts(densities, is_trusted, clades)]
    finds, ends = (earlier.finds, earlier.search_ends) if earlier else (None, None)
    if stage.purpose is Purpose.SEARCH:
        changes, whole = space.posterior.changes, stage.search.finds_whole_peaks
        found = [Finds.of_search(_found_by(result), changes, whole=whole) for result in results]
        ends = ends if whole or stage.search.is_local else SearchEnds.of(parts, ends)
        finds = Finds.pooled([*found, finds] if finds else found)
    if earlier and earlier.finds and stage.purpose in (Purpose.SEARCH, Purpose.LAND):
        in_turn = chain(*zip_longest(earlier.starts, starts))  # so that no peak is given up unseen
        starts = [start for start in in_turn if start is not None]

    # The lesser peaks that climbs met, and the earlier stages' samples, only widen the guide.
    weights = [of_jobs[jobs]]
    for weight, result in zip(of_jobs, results, strict=True):
        gaps = np.minimum(result.peaks.log_likelihood[1:] - result.peaks.log_likelihood[:1], 0)
        parts.append(result.peaks[1:])
        weights.append(weight * np.exp(gaps / SEARCH_HEAT))
    if earlier and stage.carried:
        rows = np.arange(len(earlier.samples))
        if stage.searches_further:
            rows = rows[(earlier.jobs < 0) | (rows % SUPERSEDED_STRIDE == 0)]
        rows = rows[: carried_trees(space.posterior.taxa)]  # the latest come first
        parts.append(earlier.samples[rows])
        weights.append(earlier.weights[rows] * stage.carried)
    others = sum(map(len, parts)) - len(jobs)
    windows = np.sum([result.windows for result in results], axis=0)
    return Training(
        samples=Samples.joined(parts),
        weights=np.concatenate(weights),
        is_trusted=np.append(is_trusted[jobs], np.zeros(others, bool)),
        jobs=np.append(jobs, np.full(others, -1)),
        starts=np.array(starts),
        length_step=float(np.median([result.length_step for result in results])),
        change_rates=np.sum([each.changes for each in results], axis=0) / np.maximum(windows, 1),
        pilot=earlier.pilot if earlier else results[0].pilot,
        finds=finds,
        search_ends=ends,
        refined=stage.continues,
        tours=max(stage.tours, earlier.tours if earlier else 1),
        has_mixed=stage.purpose is Purpose.MIX and have_mixed(space, parts[: len(results)]),
    )


def have_mixed(space: Coordinates, jobs: Sequence[Samples]) -> bool:
    """Whether the tree's length, its clock and its prior change much from one sample to the next.

    That is beside their variance over all jobs, so jobs fail that drift together or keep apart.
    """
    columns = [*np.setdiff1d(space.of_tree_prior, space.numerous).astype(int), space.length]
    rows = np.array([space.rows(samples)[:, columns] for samples in jobs])
    steps = (np.diff(rows, axis=1) ** 2).mean(axis=(0, 1))
    return bool((steps >= 2 * (1 - _MIXED_CORRELATION) * rows.var(axis=(0, 1))).all())


def _found_by(search: JobResult) -> NDArray[np.uint64]:
    """The clades of its samples, and of the lesser peaks on which its climbs came to rest.

    A climb always ends on the best peak, so a runner-up is seldom in the samples that follow.
    """
    trees = np.vstack([search.samples.parents, search.peaks.parents])
    return np.setdiff1d(clade_keys(trees), search.known)


def is_apart(training: Training, theirs: Samples, *, rooted: bool) -> bool:
    """Whether the other chains' samples are on a peak that all of this chain's warm-up missed."""
    table = TreeTable(theirs.parents, rooted=rooted)
    usual = table.keys[table.probability > _USUAL]
    return not np.isin(usual, clade_keys(training.samples.parents)).all()


def fewest_finds(finds: Finds, chains: Sequence[Samples]) -> int:
    """The fewest searches that found a major split of each chain's trusted samples, or all at once.

    One chain alone may have found a split, so its probability there counts too. On a large tree it
    counts by half, since of so many splits some would look major by chance.
    """
    trees = Samples.joined(chains)
    of_trees, (keys, _, shares) = clade_keys(trees.parents), trees.clades()
    by_chain = np.zeros((len(chains), len(keys)))
    for row, samples in zip(by_chain, chains, strict=True):
        own, counts, _ = samples.clades()
        row[np.searchsorted(keys, own)] = counts / len(samples)
    in_one_chain = by_chain.max(axis=0) / (1 if finds.are_whole else 2)
    probabilities = np.maximum(by_chain.mean(axis=0), in_one_chain)
    whole = finds.of_whole_trees(keys[finds.are_major(probabilities, shares)], of_trees)
    return min(finds.rarest(keys, probabilities, shares)[1], whole)


def _order_of_starts(
    densities: NDArray[np.float64], is_trusted: NDArray[np.bool_], clades: list[NDArray[np.uint64]]
) -> list[int]:
    """The best job on each of a few trusted peaks, and then the others, the best first.

    A peak that is hard to find is then refined even if an easy one was found many times.
    """
    order, leading = np.argsort(-densities, kind="stable").tolist(), list[int]()
    for job in order:
        if len(leading) < REFINERS // 2 and is_trusted[job]:
            keys, counts = np.unique(clades[job], return_counts=True)
            firm = keys[counts == len(clades[job])]
            if all((~np.isin(firm, clades[other])).sum() >= _FAR for other in leading):
                leading.append(job)
    return leading + [job for job in order if job not in leading]
