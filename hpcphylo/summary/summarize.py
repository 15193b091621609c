"""Gathers a run's summary from its chain files, and writes the files that show it."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.outgroup import check_outgroup
from hpcphylo.analysis.screening.prior_conflicts import after_run
from hpcphylo.convergence.limits import usual_standard
from hpcphylo.errors import InputError
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.model import Model, specify
from hpcphylo.model.scoring import log_likelihood
from hpcphylo.summary.output_files import write_output_files
from hpcphylo.summary.parameter_table import parameter_table
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.rejected_clades import rejected_clades
from hpcphylo.summary.report.page import plain_report_html, report_html
from hpcphylo.summary.stored_samples import open_samples
from hpcphylo.summary.summary_json import FORMAT_VERSION, Summary, as_json_values
from hpcphylo.summary.timescale import Timescale
from hpcphylo.summary.trees.census import TreeCensus
from hpcphylo.summary.trees.layout import lay_out_consensus
from hpcphylo.summary.trees.split_table import split_table
from hpcphylo.summary.trees.summary_trees import consensus_tree, mcc_tree
from hpcphylo.summary.verdict.advice import advice, notes
from hpcphylo.summary.verdict.independence import loans, notes_on_reviews, search_evidence
from hpcphylo.summary.verdict.judgement import diagnostics, monitor_of, whole_verdict
from hpcphylo.warm_up.finds import Finds


def summarize_run(
    directory: Path,
    record: RunRecord,
    analysis: Analysis | None = None,
    finds: Finds | None = None,
    *,
    burn_in: float = 0.0,
    outgroup: Sequence[str] = (),
    write: bool = True,
) -> Summary:
    """The summary of a finished, running or killed run. Raises InputError if it has no samples.

    Without the `analysis`, the summary lacks what needs the data or the model: dates, the
    consensus's log-likelihood, and the warnings that only the posterior can give.
    """
    check_outgroup(record.taxa, outgroup)
    model = specify(analysis.settings, analysis.partitions) if analysis else None
    timescale = Timescale(analysis, model) if analysis and model and model.dating else None
    samples = open_samples(directory, record, burn_in, timescale)
    monitor = monitor_of(samples)
    census = TreeCensus(samples, monitor)
    verdict = monitor.verdict(rarest=census.listed_probability)
    parameters = parameter_table(samples, verdict.mixing)
    means = {name: entry["mean"] for name, entry in parameters.items()}
    splits = split_table(census, samples, verdict)
    search = search_evidence(finds, splits, means["tree_length"]) if finds else None
    verdict = whole_verdict(samples, verdict, splits, search)
    figures = diagnostics(samples, census, verdict, parameters, splits)
    consensus, mcc = consensus_tree(census, record), mcc_tree(census, record)
    evidence, no_evidence_reason = record.log_marginal_likelihood, record.no_evidence_reason
    # Annealing has its own check, which the user may prefer to no figure at all.
    is_insisted_on = bool(record.annealing) and record.log_z != "auto"
    if evidence and verdict.against_evidence and not is_insisted_on:
        evidence, no_evidence_reason = None, verdict.against_evidence

    summary: Summary = {
        "format_version": FORMAT_VERSION,
        "provisional": False,
        "converged": verdict.converged,
        "verdicts": {
            "parameters": not (verdict.both or verdict.parameters),
            "topology": not (verdict.both or verdict.topology),
        },
        "usual_standard": usual_standard(figures["average_split_sd"], figures["lowest_ess"]),
        "finished": record.finished,
        "missing": verdict.missing,
        "advice": [],  # these two follow from the rest
        "notes": [],
        "warnings": record.warnings,
        "taxa": record.taxa,
        "rooted": record.rooted,
        "dating": timescale and timescale.describe(samples.column),
        "outgroup": list(outgroup),
        "run": record.describe(),
        "samples": {
            "chains": [chain + 1 for chain in samples.chains],
            "per_chain": samples.per_chain,
            "discarded": samples.discarded,
            "burn_in": burn_in,
            "every": samples.iterations_per_sample,
        },
        "convergence": figures,
        "search": search,
        "lent": loans(record, splits),
        "uncrossed_split": splits[verdict.obstacle]["taxa"] if verdict.obstacle in splits else None,
        "limits": None if record.sampler == "smc" else asdict(verdict.limits),
        "parameters": parameters,
        "log_marginal_likelihood": evidence and {"estimate": evidence[0], "se": evidence[1]},
        "no_evidence_reason": no_evidence_reason,
        "annealing": record.annealing,
        "annealing_forecast": record.annealing_forecast or None,
        "listed_probability": census.listed_probability,
        "splits": list(splits.values()),
        "consensus": {
            "log_likelihood": analysis and model and _score(consensus.tree, means, analysis, model),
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
    # The two largest parts are in plain types already.
    summary |= {key: as_json_values(summary[key]) for key in {*summary} - {"splits", "parameters"}}
    if analysis and model:
        found = rejected_clades(analysis, model, mcc.tree, summary) + after_run(model, parameters)
        summary["warnings"] += [{"kind": kind, "text": text} for kind, text in found]
    layout = lay_out_consensus(summary)
    summary["advice"] = advice(summary)
    summary["notes"] = notes(summary, layout) + notes_on_reviews(summary, record)

    def report(figure: str) -> str:
        if not figure:
            return plain_report_html(summary)
        return report_html(summary, samples, layout, figure)

    if write:
        write_output_files(directory, summary, layout, consensus, mcc, report)
    return summary


def _score(tree: Tree, means: dict[str, float], analysis: Analysis, model: Model) -> float:
    """The tree's log-likelihood at the parameters' means, or NaN where that is not defined."""
    if analysis.settings.prior_only or (model.dating and model.dating.relaxed):
        return math.nan
    try:
        return log_likelihood(analysis.alignment, model.fixed_at(means), tree)
    except InputError:  # under a very wide prior, a mean may be too extreme to fix
        return math.nan
