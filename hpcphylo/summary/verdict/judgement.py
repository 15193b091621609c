"""A summary's verdict: the monitor's on the samples, with what only the run's record can show."""

import math
from dataclasses import replace

import numpy as np

from hpcphylo.convergence.limits import Limits
from hpcphylo.convergence.monitor import ConvergenceMonitor, Verdict, split_error_phrases
from hpcphylo.convergence.split_agreement import average_deviation
from hpcphylo.convergence.statistics import effective_sample_size
from hpcphylo.summary.parameter_table import varying_ess
from hpcphylo.summary.stored_samples import StoredSamples
from hpcphylo.summary.summary_json import Entry
from hpcphylo.summary.trees.census import TreeCensus
from hpcphylo.summary.trees.split_table import Splits
from hpcphylo.summary.verdict.independence import search_objections

_SLOWEST_COLUMNS = 8
# The keys of `convergence` in summary.json. The verdict has the first ones under the same names.
_OF_VERDICT = (
    "worst_split_difference",
    "worst_split_error",
    "unexplained_split_difference",
    "worst_rhat",
    "lowest_ess",
)
DIAGNOSTICS = (*_OF_VERDICT, "average_split_sd", "topological_ess", "log_ess_inflation")


def monitor_of(samples: StoredSamples) -> ConvergenceMonitor:
    """A monitor that has seen the logs. The census adds the trees as it reads them."""
    record = samples.record
    monitor = ConvergenceMonitor(
        samples.columns,
        record.chain_count,
        len(record.taxa),
        record.rooted,
        precision=record.precision,
        logged_slots=record.logged_slots,
        rounds=record.rounds,
        first_row=samples.discarded,
    )
    for chain, values in zip(samples.chains, samples.values, strict=True):
        monitor.add_values(chain, values)
    return monitor


def whole_verdict(
    samples: StoredSamples, verdict: Verdict, splits: Splits, search: Entry | None
) -> Verdict:
    record = samples.record
    if record.sampler == "smc":
        # Resampled particles are no Markov chain, so only the splits' errors are judged.
        error = max((split["se"] for split in splits.values()), default=0)
        limits = Limits.at(record.precision)
        verdict = Verdict(limits, topology=tuple(split_error_phrases(error, limits)))
    both = (*record.objections, *verdict.both)
    if samples.discarded < record.first_row:
        both += ("a peak has only just been learnt of",)
    return replace(verdict, both=both, topology=(*verdict.topology, *search_objections(search)))


def diagnostics(
    samples: StoredSamples, census: TreeCensus, verdict: Verdict, parameters: Entry, splits: Splits
) -> dict[str, float]:
    """The `convergence` of summary.json."""
    by_chain = np.reshape([s["by_chain"] for s in splits.values()], (-1, len(samples.chains)))
    sizes = [effective_sample_size(d, samples.sequences) for d in census.distances if d.any()]
    figures = {name: getattr(verdict, name) for name in _OF_VERDICT} | {
        "average_split_sd": average_deviation(by_chain.T),
        "topological_ess": float(np.median(sizes)) if sizes else math.nan,
        "log_ess_inflation": _ess_inflation(samples, parameters),
    }
    return dict.fromkeys(figures, math.nan) if samples.record.sampler == "smc" else figures


def _ess_inflation(samples: StoredSamples, parameters: Entry) -> float:
    """The factor by which Tracer, taking each log for one sequence, overstates the lowest ESSs."""
    sizes = varying_ess(parameters)
    ratios = [
        sum(map(effective_sample_size, samples.column(name))) / sizes[name]
        for name in list(sizes)[:_SLOWEST_COLUMNS]
    ]
    return max(ratios) if ratios and samples.sequences.any() else math.nan
