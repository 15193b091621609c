"""The pilot: finds the mode of the parameters by Newton's method, and the curvature there.

That gives their first proposals for a few hundred likelihoods, however many partitions there are.
Derivatives are finite differences, and each block of parameters is optimised with the rest fixed.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive, uniform_at
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import BlockProposal, plain_block
from hpcphylo.proposal.blocks import plan_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.warm_up.climbs import MANY_SITES, climb_if_narrow
from hpcphylo.warm_up.survey import survey_partitions

PILOT_STEPS, _TURNS = 7, 3
_FIRST_SPREAD, _WIDEST_SPREAD = 0.15, 2.5  # standard deviations of an unconstrained parameter
# Differences are taken this many standard deviations out, so they see the bulk and not the peak.
_REACH = 0.6
_LEAST_CURVATURE = 0.05  # relative to the last estimate
# The longest Newton step, and the shares of it that a line search tries.
_LONGEST_STRIDE, _STRIDE_SHARES = 1.5, np.array([1, 0.5, 0.2])
# A block is at its mode once a step gains less log density than this.
_ARRIVED, _MOST_CLIMBS = 0.5, 15
# The steps in between probe along the axes alone, which the last curvature has made independent.
_STEPS_PER_CURVATURE = 3
_RESTARTS_PER_STEP = 3
_SATURATED, _SATURATED_PER_TAXON = 4, 0.12  # substitutions per site on the whole tree

Proposals = tuple[BlockProposal, ...]
Floats = NDArray[np.float64]


def first_proposals(space: Coordinates) -> Proposals:
    return tuple(
        plain_block(block, np.zeros(size), _FIRST_SPREAD**2 * np.eye(size))
        for block in plan_blocks(space, scale_tree=True)
        for size in [len(block.coordinates)]
    )


def pilot_step(
    space: Coordinates, state: State, proposals: Proposals, step: int, key: int
) -> Proposals:
    """One step before an iteration of the pilot job. Returns the improved proposals."""
    if step < _TURNS:  # parameters and lengths take turns, since each shifts the other's mode
        proposals = climb(space, state, proposals, 2)
        climb_if_narrow(space.posterior, state)
    elif step == PILOT_STEPS - 1:
        climb_if_narrow(space.posterior, state)
        proposals = survey_partitions(
            space, state, climb(space, state, proposals, _MOST_CLIMBS), key
        )
    elif space.posterior.patterns.sites >= MANY_SITES:  # else a chain crosses between modes itself
        for restart in range(_RESTARTS_PER_STEP):
            proposals = climb_from_afar(space, state, proposals, derive(key, restart))
    return proposals


def climb(
    space: Coordinates,
    state: State,
    proposals: Proposals,
    steps: int,
    only: list[int] | None = None,
) -> Proposals:
    """Takes Newton steps in all blocks, or `only` these. Returns proposals of the new spreads."""
    moves, plans = ParameterMoves(state, space.masses), plan_blocks(space, scale_tree=True)
    found, going = list(proposals), only or list(range(len(proposals)))
    for step in range(steps):
        if not going:
            break
        blocks = [Block(found[at]) for at in going]
        axes = [_REACH * np.linalg.cholesky(found[at].spread) for at in going]
        stencils = [_stencil(len(each), step % _STEPS_PER_CURVATURE == 0) for each in axes]
        probes = [
            np.einsum("pj,ij->pi", stencil, each, order="C")
            for stencil, each in zip(stencils, axes, strict=True)
        ]
        fits = _newton_steps(axes, moves.probe(blocks, probes))
        gains = moves.probe(blocks, [np.outer(_STRIDE_SHARES, stride) for stride, _ in fits], True)
        for at, (_, spread) in zip(going, fits, strict=True):
            found[at] = plain_block(plans[at], found[at].origin, spread)
        going = [at for at, gain in zip(going, gains, strict=True) if gain.max() > _ARRIVED]
    return tuple(found)


def climb_from_afar(space: Coordinates, state: State, proposals: Proposals, key: int) -> Proposals:
    """Each saturated block climbs from a random place, and stays there if that is better.

    Under saturation, GTR can have one mode for each kind of transition being the faster.
    """
    posterior, rows = space.posterior, Samples.blank(space.posterior, 2, values=False)
    rows.record(0, state)
    lengths = np.exp(space.rows(rows[:1])[0, space.of_partition(0) :]) / space.shares
    is_deep = lengths > max(_SATURATED, _SATURATED_PER_TAXON * posterior.taxa)
    deep = [
        at
        for at, proposal in enumerate(proposals)
        if (is_deep[proposal.partition] if proposal.partition >= 0 else is_deep.any())
    ]
    if not deep:
        return proposals
    saved, position = state.save(), rows.positions[0].copy()
    own = [c for span in (*space.own, *space.linked.values()) for c in span]
    position[own] = posterior.start[own]
    own += space.of_masses
    position[own] += [2 * uniform_at(derive(key, c)) - 1 for c in own]
    state.set_position(position)
    others = climb(space, state, first_proposals(space), _MOST_CLIMBS, deep)
    rows.record(1, state)
    state.load(saved)
    change = np.diff(space.rows(rows), axis=0)
    changes = [change.take(proposals[at].coordinates, axis=1) for at in deep]
    moves = ParameterMoves(state, space.masses)
    gains = moves.probe([Block(proposals[at]) for at in deep], changes, True)
    better = [at for at, gain in zip(deep, gains, strict=True) if gain[0] > 0]
    return tuple(others[at] if at in better else proposal for at, proposal in enumerate(proposals))


@cache
def _stencil(size: int, with_pairs: bool) -> Floats:
    """The offsets to probe: both ways along each axis, then along each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([axes, -axes, *[axes[first] + axes[second]] * with_pairs])


def _newton_steps(axes: list[Floats], gains: list[Floats]) -> list[tuple[Floats, Floats]]:
    """For each block, the stride to the peak of the quadratic through its `gains`, and the
    covariance there. Blocks of one size are solved together."""
    found = [(np.zeros(len(each)), each @ each.T) for each in axes]
    alike: dict[int, list[int]] = {}
    for at, each in enumerate(gains):
        if np.isfinite(each).all():
            alike.setdefault(len(axes[at]), []).append(at)
    for places in alike.values():
        fits = _newton(*(np.array([each[at] for at in places]) for each in (axes, gains)))
        for at, stride, spread in zip(places, *fits, strict=True):
            found[at] = stride, spread
    return found


def _newton(axes: Floats, gains: Floats) -> tuple[Floats, Floats]:
    size = axes.shape[1]
    ahead, behind, pairs = np.split(gains, [size, 2 * size], axis=1)
    curvature = np.eye(size) * (-ahead - behind)[:, None]
    if pairs.size:
        first, second = np.triu_indices(size, 1)
        mixed = ahead[:, first] + ahead[:, second] - pairs
        curvature[:, first, second] = curvature[:, second, first] = mixed
    inverse = _reshaped(curvature, lambda v: 1 / np.maximum(abs(v), _LEAST_CURVATURE * _REACH**2))
    stride = (axes @ inverse @ (ahead - behind)[..., None])[..., 0] / 2
    stride *= _LONGEST_STRIDE / np.maximum(_LONGEST_STRIDE, abs(stride).max(axis=1, keepdims=True))
    spread = axes @ inverse @ axes.swapaxes(1, 2)
    return stride, _reshaped(spread, lambda values: np.clip(values, 1e-12, _WIDEST_SPREAD**2))


def _reshaped(matrices: Floats, change: Callable[[Floats], Floats]) -> Floats:
    """Symmetric ones, with changed eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * change(values)[:, None] @ vectors.swapaxes(1, 2)
