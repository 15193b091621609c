"""Many draws at once from the prior of a rooted tree: its parameters, and the ages of its nodes."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.tree_prior import RootedPrior
from hpcphylo.model.model import Model

Columns = Mapping[str, NDArray[np.float64]]  # of parameters, with a row per draw


def draw_values(model: Model, count: int, generator: np.random.Generator) -> Columns:
    """Draws the parameters of the clock and the tree prior, and the uncertain dates."""
    values: dict[str, NDArray[np.float64]] = {}
    for parameter in model.tree_parameters:
        if parameter.free and parameter.steps_from:
            before, sd = (values[name] for name in parameter.steps_from)
            values[parameter.name] = before * np.exp(generator.normal(0, sd))
        else:
            values[parameter.name] = parameter.prior.numbers(generator, count)
    return values


def draw_heights(
    model: Model, values: Columns, taxa: Sequence[str], count: int, generator: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The heights of the tips, and those of the merges in ascending order.

    At a merge, any pair of the lineages that are alive is as likely to be the one.
    """
    assert isinstance(model.tree_prior, RootedPrior)
    tips = tip_heights(model, values, taxa, count)
    columns = {name: column[:, None] for name, column in values.items()}
    return tips, model.tree_prior.draw_heights(columns, tips, generator)


def tip_heights(
    model: Model, values: Columns, taxa: Sequence[str], count: int
) -> NDArray[np.float64]:
    heights = np.zeros((count, len(taxa)))
    if dating := model.dating:
        heights += dating.tip_heights(taxa)[:, 0]
        for tip, name in enumerate(taxa):
            if name in dating.date_columns:
                heights[:, tip] = dating.origin - values[dating.date_columns[name]]
    return heights


def coalescences(tips: NDArray[np.float64], generator: np.random.Generator) -> NDArray[np.float64]:
    """The times of the merges of a coalescent in which each pair of lineages merges at rate 1."""
    count, taxa = tips.shape
    rows, now = np.arange(count), np.zeros(count)
    arrivals = np.column_stack([np.sort(tips), np.full(count, np.inf)])
    arrived, merged, merges = *np.zeros((2, count), np.intp), np.zeros((count, taxa))
    for _ in range(2 * taxa - 1):
        alive, arrival = arrived - merged, arrivals[rows, np.minimum(arrived, taxa)]
        with np.errstate(divide="ignore"):
            merge = now + generator.exponential(size=count) / (alive * abs(alive - 1) / 2)
        merging = (merge <= arrival) & (alive > 1)
        merges[rows, merged] = now = np.where(merging, merge, arrival)
        arrived, merged = arrived + ~merging, merged + merging
    return merges[:, :-1]
