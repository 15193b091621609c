"""The `parameters` of summary.json: the mean, spread, ESS and R-hat of each column of the log."""

import numpy as np

from hpcphylo.convergence.statistics import Mixing, column_blocks, hpd_intervals, measure_mixing
from hpcphylo.summary.stored_samples import StoredSamples
from hpcphylo.summary.summary_json import Entry, as_json_values

_KEYS = ("mean", "sd", "median", "hpd95", "ess", "rhat")


def parameter_table(samples: StoredSamples, known: Mixing | None) -> dict[str, Entry]:
    """`known` has R-hat and ESS if the monitor has already measured them on all samples."""
    record, entries = samples.record, []
    for block in column_blocks(len(samples.columns), samples.total):
        draws = np.ascontiguousarray(samples.values[:, :, block].transpose(2, 0, 1))
        if known:
            rhat, ess = known.rhat[block], known.ess[block]
        else:
            rhat, ess = measure_mixing(draws, samples.sequences, nested=record.walkers > 1)
        if record.sampler == "smc":
            rhat, ess = np.full(len(draws), np.nan), np.minimum(ess, record.smc_ess or np.inf)
        ordered = np.sort(draws.reshape(len(draws), -1), axis=1)
        is_constant = ordered[:, 0] == ordered[:, -1]
        with np.errstate(all="ignore"):
            mean = np.where(is_constant, ordered[:, 0], ordered.mean(axis=1))
            squares = ((ordered - mean[:, None]) ** 2).sum(axis=1)
            sd = np.where(is_constant, 0, np.sqrt(squares / (samples.total - 1)))
            median, hpd = np.median(ordered, axis=1), hpd_intervals(ordered)
        figures = mean, sd, median, hpd, ess, np.where(is_constant, np.nan, rhat)
        rows = zip(*(as_json_values(figure.tolist()) for figure in figures), strict=True)
        entries += [dict(zip(_KEYS, row, strict=True)) for row in rows]
    return dict(zip(samples.columns, entries, strict=True))


def varying_ess(table: dict[str, Entry]) -> dict[str, float]:
    """The ESS of each column that varies, the lowest first."""
    sizes = [(name, entry["ess"]) for name, entry in table.items() if entry["sd"] and entry["ess"]]
    return dict(sorted(sizes, key=lambda pair: pair[1]))
