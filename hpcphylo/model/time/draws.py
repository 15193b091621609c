"""Many draws at once from the prior of a dated tree's parameters and of its nodes' ages."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.parameters import Parameter
from hpcphylo.model.time.dating import Dating

Columns = Mapping[str, NDArray[np.float64]]  # of parameters, with a row per draw


def draw_values(
    dating: Dating, parameters: Sequence[Parameter], count: int, generator: np.random.Generator
) -> Columns:
    """Of the clock, the tree prior and the dates."""
    names = {parameter.kind for parameter in dating.parameters()} | dating.derived
    values = {p.name: p.prior.numbers(generator, count) for p in parameters if p.name in names}
    free = {parameter.name for parameter in parameters if parameter.free}
    for last, name in zip(["pop_size", *dating.size_columns], dating.size_columns, strict=False):
        if name in free:
            values[name] = values[last] * np.exp(generator.normal(0, values["skygrid_sd"]))
    return values


def tip_heights(dating: Dating, values: Columns, taxa: Sequence[str]) -> NDArray[np.float64]:
    heights = np.tile(dating.tip_heights(taxa)[:, 0], (len(values["clock_rate"]), 1))
    for tip, name in enumerate(taxa):
        if name in dating.date_columns:
            heights[:, tip] = dating.origin - values[dating.date_columns[name]]
    return heights


def merge_heights(
    dating: Dating, values: Columns, tips: NDArray[np.float64], generator: np.random.Generator
) -> NDArray[np.float64]:
    """In ascending order. Any pair of the lineages that are alive is as likely to be the one.

    Where a population was ever larger in the past, some may never merge, at a height of infinity.
    """
    columns = {name: column[:, None] for name, column in values.items()}
    if "birth_rate" in values:
        return _speciations(columns, np.sort(generator.random(tips.shape))[:, :-1])
    size = columns["pop_size"]
    if dating.size_columns:
        sizes = np.column_stack([size, *(columns[name] for name in dating.size_columns)])
        length = columns["skygrid_span"] / (dating.epochs - 1)
        lengths = np.column_stack([np.tile(length, dating.epochs - 1), np.full(len(size), np.inf)])
        merges = _coalescences(_piecewise(tips, lengths, 1 / sizes), generator)
        return _piecewise(merges, lengths / sizes, sizes)
    growth = columns.get("growth_rate", 0 * size)
    growth = np.where(growth == 0, 1e-100, growth)
    with np.errstate(all="ignore"):
        merges = _coalescences(np.expm1(growth * tips) / growth / size, generator)
        return np.nan_to_num(np.log1p(merges * size * growth) / growth, nan=np.inf, posinf=np.inf)


def _speciations(columns: Columns, quantiles: NDArray[np.float64]) -> NDArray[np.float64]:
    """Given the origin, the ages are independent; and it has the law of one more that is older."""
    turnover, share = columns.get("turnover", 0), columns.get("sampled_share", 1)
    odds = quantiles / (1 - quantiles)
    return np.log1p(odds * (1 - turnover) / share) / (columns["birth_rate"] * (1 - turnover))


def _piecewise(
    points: NDArray[np.float64], widths: NDArray[np.float64], slopes: NDArray[np.float64]
) -> NDArray[np.float64]:
    total, start = np.zeros_like(points), np.zeros((len(points), 1))
    for width, slope in zip(widths.T[:, :, None], slopes.T[:, :, None], strict=True):
        total += np.clip(points - start, 0, width) * slope
        start = start + width
    return total


def _coalescences(tips: NDArray[np.float64], generator: np.random.Generator) -> NDArray[np.float64]:
    """In a time in which each pair merges at rate 1."""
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
