"""From a run's chain files to summary.json, the summary trees and the report."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.finds import Finds
from hpcphylo.convergence.limits import Limits
from hpcphylo.convergence.monitor import (
    ConvergenceMonitor,
    Verdict,
    split_error_phrases,
)
from hpcphylo.convergence.split_agreement import average_deviation
from hpcphylo.convergence.statistics import effective_sample_size
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.store.disk import write_atomically
from hpcphylo.summary.parameter_table import log_ess_inflation, parameter_table
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.report.page import plain_report_html, report_html
from hpcphylo.summary.report.tree_figure import tree_svg
from hpcphylo.summary.stored_samples import StoredSamples, open_samples
from hpcphylo.summary.timescale import Timescale
from hpcphylo.summary.trees.census import LISTED_PROBABILITY, TreeCensus
from hpcphylo.summary.trees.layout import check_outgroup, lay_out_consensus
from hpcphylo.summary.trees.summary_trees import consensus_tree, mcc_tree
from hpcphylo.summary.trees.tip_sets import tips_of
from hpcphylo.summary.verdict.advice import advice, notes
from hpcphylo.summary.verdict.independence import (
    loans,
    notes_on_help,
    search_evidence,
    search_objections,
)

FORMAT_VERSION = 1


def summarize_run(
    directory: Path,
    record: RunRecord,
    *,
    burn_in: float = 0.0,
    outgroup: Sequence[str] = (),
    score: Callable[[Tree, Mapping[str, float]], float] | None = None,
    timescale: Timescale | None = None,
    finds: Finds | None = None,
    review: Callable[[Mapping[str, Any]], Sequence[Mapping[str, str]]] | None = None,
    write: bool = True,
) -> dict[str, Any]:
    """Write the summary files of a finished, running or killed analysis; return summary.json.

    `score(tree, posterior means by column)` is the log-likelihood of the consensus, which may
    have polytomies. `review(summary)` gives the warnings that only the posterior can show.
    Raises InputError, and writes nothing, if there are no samples yet.
    """
    check_outgroup(record.taxa, outgroup)
    samples = open_samples(directory, record, burn_in, timescale)
    census, verdict = _survey(samples)
    parameters = parameter_table(samples, verdict.mixing)
    means = {name: entry["mean"] for name, entry in parameters.items()}
    splits, keys = _splits(census, samples, verdict), census.keys(_split_slots(census, record))
    search = search_evidence(finds, splits, keys, means["tree_length"]) if finds else None
    verdict = _whole_verdict(samples, verdict, splits, search)
    consensus, mcc = consensus_tree(census, record), mcc_tree(census, record)
    evidence, no_evidence_reason = record.log_marginal_likelihood, record.no_evidence_reason
    if evidence and verdict.against_evidence:
        evidence, no_evidence_reason = None, verdict.against_evidence

    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "converged": verdict.converged,
        "verdicts": {
            "parameters": not (verdict.both or verdict.parameters),
            "topology": not (verdict.both or verdict.topology),
        },
        "finished": record.finished,
        "missing": verdict.missing,
        "advice": [],
        "notes": [],
        "warnings": record.warnings,
        "taxa": list(record.taxa),
        "rooted": record.rooted,
        "dating": timescale and timescale.describe(samples.column),
        "outgroup": list(outgroup),
        "run": _run(record),
        "samples": {
            "chains": [chain + 1 for chain in samples.chains],
            "per_chain": samples.per_chain,
            "discarded": samples.discarded,
            "burn_in": burn_in,
            "every": np.diff(samples.states[0, :2]).max(initial=1),
        },
        "convergence": _figures(samples, census, verdict, parameters),
        "search": search,
        "lent": loans(record, splits, keys),
        "uncrossed_split": next(
            (
                s["taxa"]
                for s, k in zip(splits, keys.tolist(), strict=True)
                if k == verdict.obstacle
            ),
            None,
        ),
        "limits": None if record.sampler == "smc" else asdict(verdict.limits),
        "parameters": parameters,
        "log_marginal_likelihood": evidence and {"estimate": evidence[0], "se": evidence[1]},
        "no_evidence_reason": no_evidence_reason,
        "splits": splits,
        "consensus": {
            "log_likelihood": score(consensus.tree, means) if score else None,
            "newick": format_newick(consensus.tree),
            "nodes": consensus.nodes,
        },
        "mcc": {
            "log_clade_credibility": census.best.log_credibility,
            "chain": samples.chains[census.best.row] + 1,
            "state": samples.states[census.best.row, census.best.sample],
            "newick": format_newick(mcc.tree),
        },
        "topologies": census.topologies.describe(record),
    }
    summary |= {key: _strict(summary[key]) for key in summary.keys() - {"splits", "parameters"}}
    if review:
        summary["warnings"] += review(summary)
    layout = lay_out_consensus(summary)
    summary.update(
        advice=advice(summary), notes=notes(summary, layout) + notes_on_help(summary, record)
    )
    if not write:
        return summary

    files = {"consensus.tre": consensus.as_nexus("consensus"), "mcc.tre": mcc.as_nexus("mcc")}
    try:
        figure = tree_svg(layout)
        files["consensus.svg"] = figure + "\n"
        files["report.html"] = report_html(summary, samples, layout, figure)
    except (ArithmeticError, LookupError, ValueError) as error:  # such as a scale of 1e300
        summary["notes"].append(f"The report's figures could not be drawn: {error}.")
        files["report.html"] = plain_report_html(summary)
    files["summary.json"] = _json_text(summary)
    for name, text in files.items():
        write_atomically(directory / name, text)
    return summary


def _survey(samples: StoredSamples) -> tuple[TreeCensus, Verdict]:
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
    census = TreeCensus(samples, monitor)
    return census, monitor.verdict()


def _whole_verdict(
    samples: StoredSamples,
    verdict: Verdict,
    splits: list[dict[str, Any]],
    search: dict[str, Any] | None,
) -> Verdict:
    """With what the samples alone cannot show."""
    record = samples.record
    if record.sampler == "smc":
        # A resample is no Markov chain: its order and its halves show nothing.
        error = max((split["se"] for split in splits), default=0)
        limits = Limits.at(record.precision)
        verdict = Verdict(limits, topology=tuple(split_error_phrases(error, limits)))
    too_soon = ("a peak has only just been learnt of",) * (samples.discarded < record.first_row)
    return replace(
        verdict,
        both=(*record.objections, *verdict.both, *too_soon),
        topology=(*verdict.topology, *search_objections(search)),
    )


def _figures(
    samples: StoredSamples, census: TreeCensus, verdict: Verdict, parameters: dict[str, Any]
) -> dict[str, float]:
    figures = {
        "worst_split_difference": verdict.worst_split_difference,
        "worst_split_error": verdict.worst_split_error,
        "unexplained_split_difference": verdict.unexplained_split_difference,
        "worst_rhat": verdict.worst_rhat,
        "lowest_ess": verdict.lowest_ess,
        "average_split_sd": _average_split_sd(census, samples),
        "topological_ess": _topological_ess(census, samples.slots),
        "log_ess_inflation": log_ess_inflation(samples, parameters),
    }
    return dict.fromkeys(figures, math.nan) if samples.record.sampler == "smc" else figures


def _average_split_sd(census: TreeCensus, samples: StoredSamples) -> float:
    counts = census.counts[:, _split_slots(census, samples.record)]
    return average_deviation(counts / samples.per_chain)


def _topological_ess(census: TreeCensus, slots: NDArray[np.intp]) -> float:
    sizes = [effective_sample_size(trace, slots) for trace in census.distances if trace.any()]
    return float(np.median(sizes)) if sizes else math.nan


def _split_slots(census: TreeCensus, record: RunRecord) -> list[int]:
    """The listed splits, most probable first."""
    largest = len(record.taxa) - (1 if record.rooted else 2)
    listed = [
        (-census.probabilities[slot], members.bit_count(), members, slot)
        for slot, members in census.members.items()
        if members.bit_count() <= largest and census.probabilities[slot] >= LISTED_PROBABILITY
    ]
    return [slot for *_, slot in sorted(listed)]


def _split_errors(
    census: TreeCensus, slots: list[int], samples: StoredSamples, verdict: Verdict
) -> list[float | None]:
    if samples.record.sampler == "smc":
        ess = min(samples.record.smc_ess or math.inf, samples.total)
        probabilities = census.probabilities[slots]
        return np.sqrt(probabilities * (1 - probabilities) / ess).tolist()
    splits = verdict.splits
    known = dict(zip(splits.keys.tolist(), splits.error.tolist(), strict=True)) if splits else {}
    return [known.get(key) for key in census.keys(slots).tolist()]


def _splits(census: TreeCensus, samples: StoredSamples, verdict: Verdict) -> list[dict[str, Any]]:
    taxa, slots = samples.record.taxa, _split_slots(census, samples.record)
    errors, lengths = _split_errors(census, slots, samples, verdict), census.means("length", slots)
    splits = []
    for slot, error, length in zip(slots, errors, lengths.tolist(), strict=True):
        side = census.members[slot]
        if not samples.record.rooted and 2 * side.bit_count() > len(taxa):
            side ^= (1 << len(taxa)) - 1
        splits.append(
            {
                "taxa": [taxa[tip] for tip in tips_of(side)],
                "probability": float(census.probabilities[slot]),
                "se": error,
                "by_chain": (census.counts[:, slot] / samples.per_chain).tolist(),
                "length_mean": float(f"{length:.6g}"),
            }
        )
    return splits


def _run(record: RunRecord) -> dict[str, Any]:
    return {
        "alignment": record.alignment_name,
        "sites": record.sites,
        "model": record.model_lines,
        "sampler": record.sampler,
        "proposal": record.proposal,
        "base": record.base,
        "particles": record.particles,
        "tree_moves": record.tree_moves,
        "chains": record.chain_count,
        "walkers": record.walkers,
        "precision": record.precision,
        "until": record.until,
        "seed": record.seed,
        "versions": record.versions,
        "ess_by_step": record.ess_by_step,
        "rates": record.rates,
        "smc_ess": record.smc_ess,
    }


def _strict(value: Any) -> Any:
    """Plain JSON types, with null for what is not finite."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    return value


def _json_text(summary: dict[str, Any]) -> str:
    """One line per entry of the second level: a split or a parameter can be found with grep."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    entries = []
    for key, value in summary.items():
        if isinstance(value, dict) and value:
            lines = [f"{encode(name)}: {encode(item)}" for name, item in value.items()]
            text = "{\n  " + ",\n  ".join(lines) + "\n }"
        elif key == "splits" and value:
            text = "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]"
        else:
            text = encode(value)
        entries.append(f" {encode(key)}: {text}")
    return "{\n" + ",\n".join(entries) + "\n}\n"
