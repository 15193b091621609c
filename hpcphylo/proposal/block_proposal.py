"""Fits the independence proposals of parameters: a multivariate Student's t for each block.

A block is a few unconstrained parameters that move together (blocks.py). Its t is centred by a
regression on other parameters, so that it approximates the block's conditional posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.blocks import BlockPlan, plan_blocks, plan_singles
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.regression import covariance, weighted_mean

MOST_ROWS = 1500
# The pilot's curvature counts as this many samples.
PILOT_SAMPLES = 80
# The pilot's survey counts as so many samples of a chain, which are correlated. Within the survey,
# the curvature counts as so many independent draws.
SURVEY_SAMPLES, _CURVATURE_DRAWS = 700, 25
# Box-Cox powers to choose from, and the standard deviation of a prior on them.
_POWERS = np.array([-0.45, -0.3, -0.15, 1e-6, 0.15, 0.3, 0.45, 0.6])
_POWER_SPREAD = 0.2
# Degrees of freedom, to which a block's size is added: in many dimensions, heavy tails waste draws.
_LEAST_FREEDOM = 5.0
# Among many partitions the worst fit sets the pace, so their proposals are wider by this factor.
_CAUTION = 1.15
_BLIND_STEP = 0.4
_BEST_STEP = 2.2  # of a random walk on one normal coordinate, in standard deviations


@dataclass(frozen=True)
class BlockProposal:
    """Every coordinate is first made less skewed by a Box-Cox transform, which is
    expm1(bend * (x - origin)) / bend.

    The block's coordinates, less `regression` times the `given` ones, then follow a t with this
    `centre` and Cholesky `factor`. An update makes `draws` independent proposals from it, and
    `walks` random-walk proposals of its shape times `step`. With both, it may also try a hop into
    or out of a coordinate's far left tail.
    """

    coordinates: NDArray[np.intc]
    given: NDArray[np.intc]
    partition: int
    origin: NDArray[np.float64]
    bend: NDArray[np.float64]
    regression: NDArray[np.floating]
    centre: NDArray[np.float64]
    factor: NDArray[np.floating]
    freedom: float
    draws: int
    walks: int
    step: float

    @cached_property
    def spread(self) -> NDArray[np.float64]:
        return np.einsum("ik,jk->ij", self.factor, self.factor) * self.freedom / (self.freedom - 1)


def plain_block(
    block: BlockPlan, mean: NDArray[np.float64], spread: NDArray[np.float64]
) -> BlockProposal:
    """A proposal with this mean and covariance, and with no transform or regression."""
    size = len(block.coordinates)
    freedom = _LEAST_FREEDOM + size
    return BlockProposal(
        coordinates=np.array(block.coordinates, np.intc),
        given=np.empty(0, np.intc),
        partition=block.partition,
        origin=mean,
        bend=np.zeros(size),
        regression=np.zeros((size, 0)),
        centre=np.zeros(size),
        factor=np.linalg.cholesky(spread * (freedom - 1) / freedom),
        freedom=freedom,
        draws=1 + size // 4,
        walks=1,
        step=_BEST_STEP / size**0.5,
    )


def blind_blocks(space: Coordinates, *, scale_tree: bool) -> tuple[BlockProposal, ...]:
    """A random walk per coordinate, for a run without warm-up."""
    return tuple(
        replace(plain_block(block, np.zeros(1), np.ones((1, 1))), draws=0, step=_BLIND_STEP)
        for block in plan_singles(space, scale_tree=scale_tree)
    )


def fitted_blocks(
    space: Coordinates, samples: Samples, pilot: Sequence[BlockProposal] = (), *, scale_tree: bool
) -> tuple[BlockProposal, ...]:
    """A proposal for each block, from the samples and what the `pilot` has measured."""
    samples = samples.evenly(MOST_ROWS)
    rows, found = space.rows(samples), []
    piloted = {tuple(each.coordinates.tolist()): each for each in pilot}
    functions = cache(lambda: space.summaries(samples))
    for block in plan_blocks(space, scale_tree=scale_tree):
        known = piloted.get(tuple(block.coordinates))
        spread = known.spread if known else None
        if known and known.bend.any():  # only a survey sets it
            found.append(_fit_beside_survey(block, rows, known))
        elif block.partition >= 0:
            found.append(fit_block(block, rows, spread))
        else:
            found.append(_fit_on_functions(block, rows, spread, functions()))
    return tuple(found)


def fit_block(
    block: BlockPlan,
    rows: NDArray[np.float64],
    pilot_spread: NDArray[np.float64] | None = None,
    *,
    bent: int | None = None,
) -> BlockProposal:
    """Only the first `bent` of the block's coordinates and the given ones are transformed."""
    size, rows = len(block.coordinates), rows[:, block.coordinates + block.given]
    origin, bend = rows.mean(axis=0), np.zeros(rows.shape[1])
    rows = rows - origin
    bend[:bent], rows[:, :bent] = _straightened(rows[:, :bent], np.ones(len(rows)))
    mean, moments = rows.mean(axis=0), _moments(rows)
    trust = 1 if pilot_spread is None else len(rows) / (len(rows) + PILOT_SAMPLES)
    regression = np.linalg.solve(moments[size:, size:], moments[size:, :size]).T
    spread = trust * (moments[:size, :size] - regression @ moments[size:, :size])
    if pilot_spread is not None:
        spread += (1 - trust) * pilot_spread
    regression = np.ascontiguousarray(trust * regression)
    return replace(
        plain_block(block, origin, spread),
        given=np.array(block.given, np.intc),
        bend=bend,
        regression=regression,
        centre=mean[:size] - regression @ mean[size:],
    )


def surveyed_block(
    curved: BlockProposal, points: NDArray[np.float64], weights: NDArray[np.float64]
) -> BlockProposal:
    """Fits importance-weighted draws, shrunk toward the proposal from the curvature at the mode."""
    total = weights.sum()
    trust = total / (total + _CURVATURE_DRAWS)
    origin = curved.origin + trust * weighted_mean(points - curved.origin, weights)
    bend, rows = _straightened(points - origin, weights)
    spread = trust * covariance(rows, weights) + (1 - trust) * curved.spread
    block = BlockPlan(curved.coordinates.tolist(), curved.partition)
    centre = trust * weighted_mean(rows, weights)
    return replace(plain_block(block, origin, spread), bend=bend, centre=centre)


def _fit_beside_survey(
    block: BlockPlan, rows: NDArray[np.float64], survey: BlockProposal
) -> BlockProposal:
    """Has the moments of a mixture of samples and survey, so it is wide where they disagree."""
    size, given = len(block.coordinates), rows[:, block.given]
    own = np.expm1(survey.bend * (rows[:, block.coordinates] - survey.origin)) / survey.bend
    table = np.hstack([own, given])
    moments, trust = _moments(table), len(rows) / (len(rows) + SURVEY_SAMPLES)
    slopes = np.linalg.solve(moments[size:, size:], moments[size:, :size]).T
    # The survey held the given coordinates still, so it says nothing of their slopes.
    sure = len(rows) / (len(rows) + PILOT_SAMPLES)
    gap = own.mean(axis=0) - survey.centre
    spread = trust * (moments[:size, :size] - slopes @ moments[size:, :size])
    spread += (1 - trust) * (survey.spread + trust * np.outer(gap, gap))
    if block.given:  # and its centre is that at the pilot's values of them
        trust = sure
    return replace(
        plain_block(block, np.append(survey.origin, given.mean(axis=0)), spread * _CAUTION),
        freedom=_LEAST_FREEDOM + size / 2,
        given=np.array(block.given, np.intc),
        bend=np.append(survey.bend, np.zeros(len(block.given))),
        regression=np.ascontiguousarray(sure * slopes),
        centre=survey.centre + trust * gap,
        draws=survey.draws,
    )


def _moments(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """A covariance that is positive definite even if rows are few or a coordinate never moved."""
    moments = covariance(rows, np.ones(len(rows)))
    return moments + np.diag(np.diag(moments) * rows.shape[1] / len(rows) / 4 + 1e-10)


def _fit_on_functions(
    block: BlockPlan,
    rows: NDArray[np.float64],
    pilot_spread: NDArray[np.float64] | None,
    functions: NDArray[np.float64],
) -> BlockProposal:
    """Regresses on a few linear `functions` of the other parameters, and on the tree's length."""
    size, dimension = len(block.coordinates), functions.shape[1]
    functions = np.pad(functions, ((0, 1), (0, 1)))
    functions[-1, dimension] = 1  # the tree's length
    functions[:, block.coordinates] = 0
    functions, given = functions[functions.any(axis=1)], np.flatnonzero(functions.any(axis=0))
    values = np.einsum("ij,kj->ik", rows[:, : dimension + 1], functions)
    table = np.hstack([rows[:, block.coordinates], values])
    columns = list(range(table.shape[1]))
    fit = fit_block(BlockPlan(columns[:size], given=columns[size:]), table, pilot_spread, bent=size)
    return replace(
        fit,
        coordinates=np.array(block.coordinates, np.intc),
        given=given.astype(np.intc),
        origin=np.append(fit.origin[:size], rows[:, given].mean(axis=0)),
        bend=np.append(fit.bend[:size], np.zeros(len(given))),
        regression=np.ascontiguousarray(
            np.einsum("ik,kj->ij", fit.regression, functions[:, given])
        ),
    )


def _straightened(
    centred: NDArray[np.float64], weights: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each column's most probable Box-Cox power, and the columns under it.

    The log of a rate that may be near 0 has a long left tail, which no t would follow.
    """
    candidates = np.expm1(_POWERS[:, None, None] * centred) / _POWERS[:, None, None]
    shares = weights / weights.sum()
    means = np.einsum("i,pij->pj", shares, candidates)
    variances = np.einsum("i,pij,pij->pj", shares, candidates, candidates) - means**2
    # The Jacobian vanishes if the columns are centred exactly.
    jacobians = 2 * _POWERS[:, None] * np.einsum("i,ij->j", shares, centred)
    misfit = weights.sum() * (np.log(np.maximum(variances, 1e-300)) - jacobians)
    best = (misfit + (_POWERS[:, None] / _POWER_SPREAD) ** 2).argmin(axis=0)
    return _POWERS[best], candidates[best, :, np.arange(len(best))].T
