"""Each column of the log in a few figures."""

import math
from typing import Any

import numpy as np

from hpcphylo.convergence.statistics import (
    Mixing,
    column_blocks,
    effective_sample_size,
    measure_mixing,
    shortest_intervals,
)
from hpcphylo.summary.stored_samples import StoredSamples

_SLOWEST = 8


def parameter_table(samples: StoredSamples, known: Mixing | None) -> dict[str, dict[str, Any]]:
    """The `parameters` of summary.json. `known` spares measuring the same samples again."""
    record, slots, entries = samples.record, samples.slots, []
    for block in column_blocks(len(samples.columns), samples.total):
        draws = np.ascontiguousarray(samples.values[:, :, block].transpose(2, 0, 1))
        if known:
            rhat, ess = known.rhat[block], known.ess[block]
        else:
            rhat, ess = measure_mixing(draws, slots, nested=record.walkers > 1)
        ordered = np.sort(draws.reshape(len(draws), -1), axis=1)
        is_constant = ordered[:, 0] == ordered[:, -1]
        if record.sampler == "smc":
            rhat, ess = np.full(len(draws), np.nan), np.minimum(ess, record.smc_ess or np.inf)
        middle = ordered[:, (samples.total - 1) // 2 : samples.total // 2 + 1]
        with np.errstate(all="ignore"):
            mean = np.where(is_constant, ordered[:, 0], ordered.mean(axis=1))
            squares = ((ordered - mean[:, None]) ** 2).sum(axis=1)
            figures = [
                mean,
                np.where(is_constant, 0, np.sqrt(squares / (samples.total - 1))),
                np.where(np.isnan(ordered[:, -1]), np.nan, middle.mean(axis=1)),
                shortest_intervals(ordered),
                ess,
                np.where(is_constant, np.nan, rhat),
            ]
        entries += [_entry(row) for row in np.column_stack(figures).tolist()]
    return dict(zip(samples.columns, entries, strict=True))


def log_ess_inflation(samples: StoredSamples, table: dict[str, dict[str, Any]]) -> float:
    """By how much a program that takes each log for one sequence overstates the lowest ESSs."""
    sizes = {name: entry["ess"] for name, entry in table.items() if entry["sd"] and entry["ess"]}
    ratios = [
        sum(map(effective_sample_size, samples.column(name))) / sizes[name]
        for name in sorted(sizes, key=sizes.__getitem__)[:_SLOWEST]
    ]
    return max(ratios) if ratios and samples.slots.any() else math.nan


def _entry(figures: list[float]) -> dict[str, Any]:
    mean, sd, median, low, high, ess, rhat = (x if math.isfinite(x) else None for x in figures)
    return {
        "mean": mean,
        "sd": sd,
        "median": median,
        "hpd95": [low, high],
        "ess": ess,
        "rhat": rhat,
    }
