"""Climbs to good parameters by Newton's method, and measures their posterior's curvature there.

That takes a few hundred likelihoods, however many partitions there are; a chain takes thousands.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo.model.posterior import Posterior
from hpcphylo.proposal.block_laws import BlockLaw, plain_law
from hpcphylo.proposal.blocks import plan_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.metropolis import local_moves
from hpcphylo.samplers.recipe import FIRST_LENGTH_STEP

_FIRST_SPREAD = 0.15
_WIDEST_SPREAD = 2.5
# Differences are taken this many standard deviations out, so they see the bulk and not the peak.
_REACH = 0.6
_LEAST_CURVATURE = 0.05  # relative to the last estimate
_LONGEST_STRIDE = 1.5
_STRIDE_SHARES = np.array([1, 0.5, 0.2])
# In settling, lengths first move as they would under so many sites, and then in smaller steps.
_COARSEST_SITES = 700
_COOLING = 2.5


def settle(posterior: Posterior, state: State, key: int) -> None:
    """Brings lengths from parsimony's near the posterior's, which under many sites is narrow."""
    moves, ratio = local_moves(state), posterior.patterns.sites / _COARSEST_SITES
    for tour in range(math.floor(math.log(max(ratio, 1), _COOLING))):
        heat = ratio / _COOLING**tour
        moves.tour(derive(key, tour), FIRST_LENGTH_STEP * heat**0.5, heat)


def first_laws(space: Coordinates) -> tuple[BlockLaw, ...]:
    return tuple(
        plain_law(block, np.zeros(size), _FIRST_SPREAD**2 * np.eye(size))
        for block in plan_blocks(space, scale_tree=True)
        for size in [len(block.coordinates)]
    )


def climb(space: Coordinates, state: State, laws: tuple[BlockLaw, ...]) -> tuple[BlockLaw, ...]:
    """One step for each block. Returns laws with the new spreads."""
    moves, blocks = ParameterMoves(state, space.masses), [Block(law) for law in laws]
    axes = [_REACH * np.linalg.cholesky(law.spread) for law in laws]
    probes = [np.einsum("pj,ij->pi", _stencil(len(each)), each, order="C") for each in axes]
    fits = list(map(_newton, axes, moves.probe(blocks, probes)))
    moves.probe(blocks, [np.outer(_STRIDE_SHARES, stride) for stride, _ in fits], True)
    return tuple(
        plain_law(block, law.origin, spread)
        for block, law, (_, spread) in zip(
            plan_blocks(space, scale_tree=True), laws, fits, strict=True
        )
    )


@cache
def _stencil(size: int) -> NDArray[np.float64]:
    """Both ways along each axis, then along each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([axes, -axes, axes[first] + axes[second]])


def _newton(
    axes: NDArray[np.float64], gains: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The stride to the peak of the quadratic through `gains`, and its covariance."""
    size = len(axes)
    if not np.isfinite(gains).all():
        return np.zeros(size), axes @ axes.T
    ahead, behind, pairs = np.split(gains, [size, 2 * size])
    first, second = np.triu_indices(size, 1)
    curvature = np.diag(-ahead - behind)
    curvature[first, second] = curvature[second, first] = ahead[first] + ahead[second] - pairs
    values, vectors = np.linalg.eigh(curvature)
    inverse = vectors / np.maximum(np.abs(values), _LEAST_CURVATURE * _REACH**2) @ vectors.T
    stride = axes @ inverse @ (ahead - behind) / 2
    stride *= _LONGEST_STRIDE / max(_LONGEST_STRIDE, np.abs(stride).max())
    values, vectors = np.linalg.eigh(axes @ inverse @ axes.T)
    return stride, vectors * np.clip(values, 1e-12, _WIDEST_SPREAD**2) @ vectors.T
