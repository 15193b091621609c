"""Which parameters move together, and the proposals fitted for them."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.density import Density
from hpcphylo._native.parameter_moves import Block
from hpcphylo.model.posterior import TREE_LENGTH, Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.parameter_density import fitted_covariance, student

# Parameters that trade off against the length of the tree.
_RATE_KINDS = ("alpha", "pinv", "partition_rates")


def single_blocks(
    posterior: Posterior, *, scale_tree: bool
) -> tuple[list[Block], NDArray[np.float64]]:
    """A random walk per coordinate, and first steps, for use before anything is known."""
    size = posterior.dimension + 1
    blocks = [
        Block(
            coordinates=np.array([coordinate], np.intc),
            origin=np.zeros(size),
            bend=np.zeros(size),
            regression=np.zeros((1, size)),
            density=Density(np.zeros(1), np.ones((1, 1)), 5),
            draws=0,
            walks=1,
        )
        for coordinate in range(posterior.dimension + scale_tree)
    ]
    return blocks, np.full(len(blocks), 0.4)


def fitted_blocks(
    posterior: Posterior, samples: Samples, *, scale_tree: bool, brief: bool = False
) -> tuple[list[Block], NDArray[np.float64]]:
    """`brief` blocks make a single random-walk proposal."""
    rows = np.column_stack(
        [posterior.positions(samples.figures), np.log(samples.figures[:, TREE_LENGTH])]
    )
    origin = rows.mean(axis=0)
    bend, rows = _straightened(rows - origin)
    mean, spread = rows.mean(axis=0), fitted_covariance(rows)
    groups = _groups(posterior, scale_tree)
    blocks = []
    for group in map(np.array, groups):
        others = np.setdiff1d(np.arange(len(mean)), group)
        across = spread[np.ix_(others, group)]
        regression = np.zeros((len(group), len(mean)))
        regression[:, others] = np.linalg.solve(spread[np.ix_(others, others)], across).T
        conditional = spread[np.ix_(group, group)] - regression[:, others] @ across
        blocks.append(
            Block(
                coordinates=group.astype(np.intc),
                origin=origin,
                bend=bend,
                regression=regression,
                density=student(mean[group] - regression @ mean, conditional),
                draws=0 if brief else 1 + len(group) // 4,
                walks=1,
            )
        )
    return blocks, np.array([2.2 / len(group) ** 0.5 for group in groups])


def _straightened(centred: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each column's Box-Cox power of greatest normal likelihood, and the columns under it.

    The log of a rate that may be near 0 has a long left tail, which no t would follow.
    """
    powers = np.array([-0.45, -0.3, -0.15, 1e-6, 0.15, 0.3, 0.45])
    candidates = np.expm1(powers[:, None, None] * centred) / powers[:, None, None]
    best = candidates.var(axis=1).argmin(axis=0)
    return powers[best], candidates[best, :, np.arange(len(best))].T


def _groups(posterior: Posterior, scale_tree: bool) -> list[list[int]]:
    model = posterior.model
    parameters, coordinates = model.parameters, model.coordinates
    length = [posterior.dimension] * scale_tree
    of_tree = [p for p in parameters if not p.partitions and p.kind not in _RATE_KINDS]
    rates = coordinates([p for p in parameters if p.kind in _RATE_KINDS])
    if len(model.partitions) == 1:
        groups = [coordinates(parameters) + length if posterior.dimension else []]
    else:
        groups = [
            coordinates([p for p in parameters if index in p.partitions])
            for index in range(len(model.partitions))
        ]
    groups += [rates + length if rates else [], coordinates(of_tree)]
    if coordinates(of_tree):
        groups.append(coordinates(of_tree) + length)
    elif not posterior.dimension and posterior.clock:
        groups.append(length)
    return [list(group) for group in dict.fromkeys(map(tuple, groups)) if group]
