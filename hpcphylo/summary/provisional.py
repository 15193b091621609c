"""The summary of a run that has no samples yet: a tree from warm-up, and no claim about it.

It has every key of a real summary, so scripts can read either. Warm-up's trees are heated and
chosen, so their frequencies and spread are not the posterior's; all such figures are left out.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.outgroup import check_outgroup
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.model.samples import Samples
from hpcphylo.store.sample_writer import SampleWriter
from hpcphylo.summary.output_files import write_output_files
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.report.page import provisional_html
from hpcphylo.summary.stored_samples import open_samples
from hpcphylo.summary.summary_json import FORMAT_VERSION, Summary, as_json_values
from hpcphylo.summary.timescale import Timescale
from hpcphylo.summary.trees.census import TreeCensus
from hpcphylo.summary.trees.layout import lay_out_consensus
from hpcphylo.summary.trees.summary_trees import consensus_tree, mcc_tree
from hpcphylo.summary.verdict.advice import LET_IT_RUN, notes
from hpcphylo.summary.verdict.judgement import DIAGNOSTICS, monitor_of


def summarize_warm_up(
    directory: Path,
    record: RunRecord,
    analysis: Analysis,
    trees: Samples,
    *,
    burn_in: float,
    outgroup: Sequence[str],
    write: bool,
) -> Summary:
    check_outgroup(record.taxa, outgroup)
    posterior = analysis.posterior
    timescale = Timescale(analysis, posterior.model) if posterior.model.dating else None
    with TemporaryDirectory() as folder:  # as chain files, the trees take the usual way
        writer = SampleWriter(Path(folder), 1, record.taxa, posterior)
        writer.append(0, writer.format(np.arange(len(trees)), trees))
        samples = open_samples(Path(folder), replace(record, chain_count=1), 0, timescale)
        census = TreeCensus(samples, monitor_of(samples))
    consensus, mcc = (make(census, record).as_provisional() for make in (consensus_tree, mcc_tree))
    of_posterior = dict.fromkeys(["population", "reproductive_number", "doubling_time"])
    dating = timescale and timescale.describe(samples.column) | of_posterior
    summary: Summary = as_json_values(
        {
            "format_version": FORMAT_VERSION,
            "provisional": True,
            "converged": False,
            "verdicts": {"parameters": False, "topology": False},
            "usual_standard": None,
            "finished": False,
            "missing": ["no samples yet"],
            "advice": [LET_IT_RUN],
            "notes": [],
            "warnings": record.warnings,
            "taxa": record.taxa,
            "rooted": record.rooted,
            "dating": dating,
            "outgroup": list(outgroup),
            "run": record.describe(),
            "samples": {
                "chains": [],
                "per_chain": 0,
                "discarded": 0,
                "burn_in": burn_in,
                "every": record.sample_every,
            },
            "convergence": dict.fromkeys(DIAGNOSTICS),
            "search": None,
            "lent": [],
            "uncrossed_split": None,
            "limits": None,
            "parameters": {},
            "log_marginal_likelihood": None,
            "no_evidence_reason": record.no_evidence_reason,
            "annealing": None,
            "annealing_forecast": None,
            "listed_probability": None,
            "splits": [],
            "consensus": {
                "log_likelihood": math.nan,
                "newick": format_newick(consensus.tree),
                "nodes": consensus.nodes,
            },
            "mcc": dict.fromkeys(["log_clade_credibility", "chain", "state"])
            | {"newick": format_newick(mcc.tree)},
            "topologies": {
                "distinct": 0,
                "credible_set_size": 0,
                "share_seen_once": None,
                "credible_set": [],
            },
        }
    )
    layout = lay_out_consensus(summary)
    summary["notes"] = notes(summary, layout)
    if write:
        report = partial(provisional_html, summary)
        write_output_files(directory, summary, layout, consensus, mcc, report)
    return summary
