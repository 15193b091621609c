"""Assembles report.html, one file with no scripts and nothing to fetch."""

from pathlib import Path

import numpy as np

from hpcphylo.convergence.split_agreement import chain_gaps
from hpcphylo.summary import wording
from hpcphylo.summary.report import charts
from hpcphylo.summary.report.digest import digest
from hpcphylo.summary.report.markup import bullets, caption, colour_key, element, folded, table
from hpcphylo.summary.report.methods import MOST_MODEL_LINES, methods_paragraph, papers_to_cite
from hpcphylo.summary.report.time_figures import time_section
from hpcphylo.summary.report.tree_figure import MOST_TAXA_FULLY_LABELLED
from hpcphylo.summary.stored_samples import StoredSamples
from hpcphylo.summary.summary_json import Entry, Summary
from hpcphylo.summary.trees.layout import TreeLayout
from hpcphylo.summary.wording import STRONG_SUPPORT, counted, fixed

_TABLE_ROWS = 8
_NAMES_PER_SPLIT = 4
_OPEN_TRACES = 8
_ROOTINGS = {
    "clock": "Nodes stand at their mean heights, and bars show 95% HPD intervals.",
    "outgroup": "The tree is unrooted and drawn from the outgroup, with mean branch lengths.",
    "midpoint": "The tree is unrooted and drawn from its midpoint, with mean branch lengths; "
    "<code>hpcphylo summarize</code> with <code>--outgroup</code> draws it from an outgroup.",
}


def report_html(summary: Summary, samples: StoredSamples, layout: TreeLayout, figure: str) -> str:
    sections = {
        "Tree": _tree(summary, layout, figure),
        "Time": time_section(summary, samples, samples.timescale) if samples.timescale else "",
        "Parameters": _parameters(summary, samples),
        "Split agreement": _agreement(summary),
        "Particles": _particles(summary["run"]),
    }
    return _page(summary, sections)


def plain_report_html(summary: Summary) -> str:
    """The report without figures, for samples that cannot be drawn."""
    return _page(summary, {"Parameters": table(digest(summary["parameters"]).rows)})


def provisional_html(summary: Summary, figure: str) -> str:
    """The report of a run that has no samples yet."""
    return _page(summary, {"Tree": figure and f'<div class="tree">{figure}</div>'})


def _page(summary: Summary, sections: dict[str, str]) -> str:
    run, methods = summary["run"], "" if summary["provisional"] else _methods(summary)
    sections = {"Warnings": _warnings(summary), **sections, "Methods": methods}
    anchors = {title: title.split()[0].lower() for title, body in sections.items() if body}
    links = "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchor}"><h2>{title}</h2>\n{sections[title]}</section>'
        for title, anchor in anchors.items()
    )
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
{element("title", run["alignment"] + ": hpcphylo report")}
<style>
{style}</style>
</head>
<body>
<header>{element("h1", run["alignment"])}
<p>hpcphylo report · {len(summary["taxa"]):,} taxa · {counted(run["sites"], "site")} ·
{wording.kind_of_tree(summary)} trees</p></header>
<main>
{_verdict(summary)}
<nav>{links}</nav>
{body}
</main>
</body>
</html>
"""


def _verdict(summary: Summary) -> str:
    if summary["provisional"]:
        text = "".join(element("p", line) for line in (*summary["notes"], *summary["advice"]))
        return f'<section id="verdict" class="unconverged"><h2>Provisional</h2>{text}</section>'
    converged = summary["converged"]
    parts = [
        f'<section id="verdict" class="{"converged" if converged else "unconverged"}">',
        f"<h2>{'Converged' if converged else 'Not converged'}</h2>",
        element("p", " ".join([wording.samples_phrase(summary) + ".", *summary["notes"]])),
        element("p", f"{wording.search_sentence(summary)} {wording.standard_sentence(summary)}"),
    ]
    if not converged:
        parts += [element("p", wording.what_to_rely_on(summary)), bullets(summary["missing"])]
        parts += ["<h3>What to try</h3>", bullets(summary["advice"])]
    if summary["limits"]:
        parts.append(_criteria(summary["convergence"], summary["limits"]))
    return "\n".join([*parts, "</section>"])


def _criteria(figures: Entry, limits: dict[str, float]) -> str:
    criteria = [
        ("worst_split_difference", "Worst split difference", 3, "≤", limits["split_difference"]),
        ("worst_split_error", "Worst split error", 4, "≤", limits["split_error"]),
        ("worst_rhat", "Worst R-hat", 3, "&lt;", limits["rhat"]),
        ("lowest_ess", "Lowest ESS", 0, "≥", limits["ess"]),
    ]
    tiles = []
    for key, title, decimals, relation, limit in criteria:
        value, state = figures[key], "unknown"
        if value is not None:
            is_met = {"≤": value <= limit, "&lt;": value < limit, "≥": value >= limit}[relation]
            state = "met" if is_met else "unmet"
        tiles.append(
            f'<div class="{state}"><dt>{title}</dt><dd>{fixed(value, decimals)}</dd>'
            f'<dd class="limit">want {relation} {limit:g}</dd></div>'
        )
    return f'<dl class="criteria">{"".join(tiles)}</dl>'


def _warnings(summary: Summary) -> str:
    texts = [warning["text"] for warning in summary["warnings"]]
    shown, more = texts[:_TABLE_ROWS], texts[_TABLE_ROWS:]
    rest = folded(counted(len(more), "more warning"), bullets(more)) if more else ""
    return bullets(shown) + rest if shown else ""


def _tree(summary: Summary, layout: TreeLayout, figure: str) -> str:
    which = "the lower " if layout.taxon_count > MOST_TAXA_FULLY_LABELLED else ""
    legend = (
        f"Majority-rule consensus. {_ROOTINGS[layout.rooting]} Numbers are {which}posterior "
        f"probabilities; filled dots mark {STRONG_SUPPORT} or more. Saved as consensus.svg and "
        "consensus.tre; the maximum clade credibility tree is in mcc.tre."
    )
    facts = wording.credible_set_sentence(summary["topologies"])
    if (score := summary["consensus"]["log_likelihood"]) is not None:
        facts += f" At the parameters' means, the consensus has log-likelihood {score:.2f}."
    parts = [caption(legend), f'<div class="tree">{figure}</div>', element("p", facts)]
    if listed := summary["topologies"]["credible_set"][:_TABLE_ROWS]:
        rows = [[entry["newick"], f"{entry['probability']:.4f}"] for entry in listed]
        topologies = table([["topology", "probability"], *rows], "newick")
        parts.append(folded("The most frequent topologies", topologies))
    return "\n".join(parts)


def _parameters(summary: Summary, samples: StoredSamples) -> str:
    shown, rows, remark, kinds = digest(summary["parameters"])
    panels = []
    for name in shown:
        draws = samples.column(name)
        if np.isfinite(draws).all() and draws.min() < draws.max():
            panels.append(
                f'<figure class="parameter">{element("figcaption", name)}'
                f"{charts.trace_chart(name, samples.states, draws)}"
                f"{charts.density_chart(name, draws)}</figure>"
            )
    parts = [
        table(rows),
        caption(remark) if remark else "",
        table(kinds) if kinds else "",
        element("p", f"Log marginal likelihood: {wording.evidence_phrase(summary)}."),
    ]
    if panels:
        parts += ["<h3>Traces and densities</h3>", _chain_key(summary), *panels[:_OPEN_TRACES]]
    if more := panels[_OPEN_TRACES:]:
        parts.append(folded(counted(len(more), "more parameter"), "".join(more)))
    return "\n".join(parts)


def _chain_key(summary: Summary) -> str:
    chains = enumerate(summary["samples"]["chains"])
    return caption("".join(colour_key(row, f"chain {chain}") for row, chain in chains))


def _agreement(summary: Summary) -> str:
    chains, splits = summary["samples"]["chains"], summary["splits"]
    if len(chains) < 2 or not splits or not summary["limits"]:
        return ""
    by_chain = np.array([split["by_chain"] for split in splits])
    rows = [["splits that differ most", "lowest", "highest"]]
    for index in np.argsort(-chain_gaps(by_chain.T).max(axis=0), kind="stable")[:_TABLE_ROWS]:
        taxa = wording.abridged(splits[index]["taxa"], _NAMES_PER_SPLIT, " + ")
        rows.append([taxa, fixed(by_chain[index].min(), 3), fixed(by_chain[index].max(), 3)])
    chart = charts.agreement_chart(by_chain, chains, summary["limits"]["split_difference"])
    figures = summary["convergence"]
    facts = (
        "Each dot is a split. Independent chains should give it the same probability, within the "
        "shaded band. The average standard deviation of split frequencies is "
        f"{fixed(figures['average_split_sd'], 4)}."
    )
    if figures["topological_ess"] is not None:
        facts += f" The topological ESS is {figures['topological_ess']:,.0f}."
    key = _chain_key(summary) if len(chains) > 2 else ""
    return f'{caption(facts)}{key}<div class="agreement">{chart}{table(rows)}</div>'


def _particles(run: Entry) -> str:
    legend, parts = "", []
    if run["ess_by_step"]:
        legend = caption(
            f"The mean effective share of the {run['particles']:,} particles at each merge step. "
            "Where it nears 0, one particle holds most of the weight."
        )
        parts.append(charts.particle_ess_chart([value or 0 for value in run["ess_by_step"]]))
    if run["rates"]:
        rows = [[name.replace("_", " "), fixed(rate, 3)] for name, rate in run["rates"].items()]
        parts.append(table([["event", "rate"], *rows]))
    return f'{legend}<div class="particles">{"".join(parts)}</div>' if parts else ""


def _methods(summary: Summary) -> str:
    text, model = element("p", methods_paragraph(summary)), summary["run"]["model"]
    if len(model) > MOST_MODEL_LINES:
        text += folded(counted(len(model), "model line"), bullets(model))
    papers = [f"{paper} ({use})" for paper, use in papers_to_cite(summary["run"])]
    return f"{text}\n<h3>Papers to cite</h3>{bullets(papers)}"
