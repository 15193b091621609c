"""A dated tree from its prior."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.model import Model
from hpcphylo.model.time.draws import draw_values, merge_heights, tip_heights


def dated_tree(
    model: Model, taxa: Sequence[str], generator: np.random.Generator
) -> tuple[Model, Tree, NDArray[np.float64]]:
    """Draws what is still free. Returns the fixed model, the tree in time, and its rates."""
    dating, count = model.dating, len(taxa)
    assert dating
    values = draw_values(dating, model.parameters, 1, generator)
    tips = tip_heights(dating, values, taxa)
    heights = np.append(tips, merge_heights(dating, values, tips, generator))
    if not heights[-1] < 1e90:
        raise InputError("these lineages never merged: the population grows into the past.")
    parents = np.full(2 * count - 1, -1, np.int32)
    alive: list[int] = []
    for node in np.argsort(heights, kind="stable").tolist():
        for _ in range(2 * (node >= count)):
            parents[alive.pop(generator.integers(len(alive)))] = node
        alive.append(node)
    sd = values["clock_sd"] if dating.relaxed else 0
    rates = values["clock_rate"] * generator.lognormal(-(sd**2) / 2, sd, len(heights))
    model = model.fixed_at({name: float(column[0]) for name, column in values.items()})
    return model, Tree(tuple(taxa), parents, heights[parents] - heights, rooted=True), rates
