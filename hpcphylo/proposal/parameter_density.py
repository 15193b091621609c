"""Fits one normalised density of all parameters, from which `smc` and the bridge draw them.

pyx/moves/parameter_density.pxd describes it. A partition's mass is its share of the tree's length.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.parameter_density import ParameterDensity
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import MOST_ROWS, BlockProposal, fit_block
from hpcphylo.proposal.blocks import BlockPlan
from hpcphylo.proposal.coordinates import Coordinates

# On the variance of each log mass: too narrow a proposal does far more harm than too wide a one.
_WIDENING = 1.12
_LARGEST_VARIANCE = 4.0
_ROUNDS = 20


@dataclass(frozen=True)
class ParameterFit:
    shapes: NDArray[np.float64]
    rates: NDArray[np.float64]
    blocks: tuple[BlockProposal, ...]

    def density(self, space: Coordinates) -> ParameterDensity:
        blocks = [Block(each) for each in self.blocks]
        return ParameterDensity(space.dimension, space.masses, self.shapes, self.rates, blocks)


def fit_parameters(
    space: Coordinates, samples: Samples, without: Collection[int] = ()
) -> ParameterFit | None:
    """The density may leave out some shared coordinates."""
    if not space.dimension:
        return None
    rows = space.rows(samples.evenly(MOST_ROWS))
    log_masses = space.log_masses(rows[:, : space.dimension])
    shapes, rates = _gammas(log_masses) if space.of_masses else np.ones((2, space.partitions))
    level = np.logaddexp.reduce(log_masses + np.log(rates), axis=1, keepdims=True)
    rows[:, space.of_partition(0) :] = log_masses - level
    # A Box-Cox transform thins one tail, which pays only where the misfits of many blocks add up.
    shared = [coordinate for coordinate in space.shared if coordinate not in without]
    blocks = [fit_block(BlockPlan(shared), rows, bent=0)] if shared else []
    for partition, own in enumerate(space.own):
        given = space.linked_to[partition] + [space.of_partition(partition)] * bool(space.of_masses)
        if own:
            bent = len(own) * (space.partitions > 3)
            block = fit_block(BlockPlan(own, partition, given), rows, bent=bent)
            blocks.append(replace(block, draws=1, walks=0))
    return ParameterFit(shapes, rates, tuple(blocks))


def _gammas(log_masses: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The shapes and rates of gammas whose logs have these moments, up to a common term."""
    centred = log_masses - log_masses.mean(axis=0)
    variances = np.ones(centred.shape[1])
    for _ in range(_ROUNDS):
        common = np.average(centred, axis=1, weights=1 / variances)
        variances = (centred - common[:, None]).var(axis=0) + 1 / (1 / variances).sum() + 1e-10
    # Approximations of the inverse trigamma function, and of the exponential of the digamma.
    shapes = 1 / np.minimum(_WIDENING * variances, _LARGEST_VARIANCE) + 0.4
    return shapes, (shapes - 0.5 + 1 / (18 * shapes)) / np.exp(log_masses.mean(axis=0))
