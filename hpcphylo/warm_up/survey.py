"""Refines the pilot's proposal of each partition's parameters by importance sampling, on one tree.

A draw costs one likelihood and is independent, where an iteration of a chain costs some twenty
and is not. The slowest of many partitions ends a run, so each needs a good fit from the start.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.state import State
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import BlockProposal, surveyed_block
from hpcphylo.proposal.coordinates import Coordinates

# Draws of each round, per coordinate of a block.
_ROUNDS = (8, 12, 24)
# A block gets enough draws per iteration for so many effective ones, up to the second figure.
_EFFECTIVE_DRAWS, _MOST_DRAWS = 1.3, 10

Floats = NDArray[np.float64]


def survey_partitions(
    space: Coordinates, state: State, proposals: tuple[BlockProposal, ...], key: int
) -> tuple[BlockProposal, ...]:
    """Better `proposals`. The state must be at the mode, whose curvature they have."""
    own = [at for at, each in enumerate(proposals) if each.partition >= 0]
    if not own:
        return proposals
    peak = Samples.blank(space.posterior, 1, values=False)
    peak.record(0, state)
    here, moves = space.rows(peak)[0], ParameterMoves(state, space.masses)
    generator = np.random.default_rng(key)
    curved = {at: replace(proposals[at], origin=here[proposals[at].coordinates]) for at in own}
    found = dict(enumerate(proposals)) | curved
    rows: dict[int, list[Floats]] = {at: [] for at in own}
    weights: dict[int, list[Floats]] = {at: [] for at in own}
    for count in _ROUNDS:
        drawn = [_draw(found[at], count, generator) for at in own]
        changes = [points - curved[at].origin for at, (points, _) in zip(own, drawn, strict=True)]
        gains = moves.probe([Block(found[at]) for at in own], changes)
        for at, (points, log_density), gain in zip(own, drawn, gains, strict=True):
            weight = _as_effective_draws(gain - log_density)
            rows[at].append(points)
            weights[at].append(weight)
            if weight.any():
                fit = surveyed_block(curved[at], np.vstack(rows[at]), np.concatenate(weights[at]))
                draws = _EFFECTIVE_DRAWS * count * len(fit.coordinates) / weight.sum()
                found[at] = replace(fit, draws=min(_MOST_DRAWS, round(draws)))
    return tuple(found.values())


def _draw(fit: BlockProposal, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """`count` antithetic draws per coordinate, with their log density up to a constant."""
    size = len(fit.coordinates)
    half = generator.standard_normal((count * size // 2, size))
    half /= np.sqrt(generator.chisquare(fit.freedom, (len(half), 1)) / fit.freedom)
    standard = np.vstack([half, -half])
    straight = fit.centre + np.einsum("pj,ij->pi", standard, fit.factor)
    possible = (fit.bend * straight > -1).all(axis=1)
    standard, straight = standard[possible], straight[possible]
    bend = np.where(fit.bend == 0, 1e-12, fit.bend)
    offsets = np.log1p(bend * straight) / bend
    log_density = -(fit.freedom + size) / 2 * np.log1p((standard**2).sum(axis=1) / fit.freedom)
    return fit.origin + offsets, log_density + (fit.bend * offsets).sum(axis=1)


def _as_effective_draws(log_weights: Floats) -> Floats:
    """Weights that sum to their effective number. The largest are cut (Ionides 2008)."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))
    return weights * weights.sum() / (weights**2).sum()
