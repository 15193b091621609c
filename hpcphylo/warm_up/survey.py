"""Fits each partition's proposal by importance sampling, on the pilot's tree.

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
from hpcphylo.proposal.block_proposal import BlockProposal, surveyed_law
from hpcphylo.proposal.coordinates import Coordinates

# Draws of each round, per coordinate of a block.
_ROUNDS = (8, 12, 24)
# A law with a share s of effective draws gets so many over s in an iteration, within these bounds.
_EFFECTIVE_DRAWS, _MOST_DRAWS = 1.3, 10

Floats = NDArray[np.float64]


def survey_partitions(
    space: Coordinates, state: State, laws: tuple[BlockProposal, ...], key: int
) -> tuple[BlockProposal, ...]:
    """The state is at the peak, whose curvature the `laws` have."""
    own = [at for at, law in enumerate(laws) if law.partition >= 0]
    if not own:
        return laws
    peak = Samples.blank(space.posterior, 1, values=False)
    peak.record(0, state)
    here, moves = space.rows(peak)[0], ParameterMoves(state, space.masses)
    generator = np.random.default_rng(key)
    curved = {at: replace(laws[at], origin=here[laws[at].coordinates]) for at in own}
    found = dict(enumerate(laws)) | curved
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
                law = surveyed_law(curved[at], np.vstack(rows[at]), np.concatenate(weights[at]))
                draws = _EFFECTIVE_DRAWS * count * len(law.coordinates) / weight.sum()
                found[at] = replace(law, draws=min(_MOST_DRAWS, round(draws)))
    return tuple(found.values())


def _draw(law: BlockProposal, count: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """In opposite pairs, with their log density up to a constant."""
    size = len(law.coordinates)
    half = generator.standard_normal((count * size // 2, size))
    half /= np.sqrt(generator.chisquare(law.freedom, (len(half), 1)) / law.freedom)
    standard = np.vstack([half, -half])
    straight = law.centre + np.einsum("pj,ij->pi", standard, law.factor)
    possible = (law.bend * straight > -1).all(axis=1)
    standard, straight = standard[possible], straight[possible]
    bend = np.where(law.bend == 0, 1e-12, law.bend)
    offsets = np.log1p(bend * straight) / bend
    log_density = -(law.freedom + size) / 2 * np.log1p((standard**2).sum(axis=1) / law.freedom)
    return law.origin + offsets, log_density + (law.bend * offsets).sum(axis=1)


def _as_effective_draws(log_weights: Floats) -> Floats:
    """Weights that sum to their effective number. The largest are cut (Ionides 2008)."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))
    return weights * weights.sum() / (weights**2).sum()
