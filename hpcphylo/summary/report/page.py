"""report.html: one file with no scripts and nothing to fetch."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcphylo.convergence.split_agreement import split_difference
from hpcphylo.summary.report import charts, wording
from hpcphylo.summary.report.digest import KIND_HEADINGS, digest
from hpcphylo.summary.report.methods import MOST_MODEL_LINES, methods_paragraph, papers_to_cite
from hpcphylo.summary.report.time_figures import time_section
from hpcphylo.summary.report.tree_figure import MOST_TAXA_FULLY_LABELLED
from hpcphylo.summary.report.wording import STRONG_SUPPORT, as_markup, fixed
from hpcphylo.summary.stored_samples import StoredSamples
from hpcphylo.summary.trees.layout import TreeLayout
from hpcphylo.summary.verdict.advice import credible_set_sentence, what_to_rely_on
from hpcphylo.summary.verdict.causes import abridged
from hpcphylo.summary.verdict.independence import search_sentence

_TABLE_ROWS = 8
_NAMES_PER_SPLIT = 4
_OPEN_TRACES = 8
_ROOTINGS = {
    "clock": "Nodes stand at their mean heights, and bars show 95% HPD intervals.",
    "outgroup": "The tree is unrooted and drawn from the outgroup, with mean branch lengths.",
    "midpoint": "The tree is unrooted and drawn from its midpoint, with mean branch lengths; "
    "<code>hpcphylo summarize</code> with <code>--outgroup</code> draws it from an outgroup.",
}


def report_html(
    summary: dict[str, Any], samples: StoredSamples, layout: TreeLayout, figure: str
) -> str:
    sections = {
        "Warnings": _warnings([warning["text"] for warning in summary["warnings"]]),
        "Tree": _tree(summary, layout, figure),
        "Time": time_section(summary, samples, samples.timescale) if samples.timescale else "",
        "Parameters": _parameters(summary, samples),
        "Split agreement": _agreement(summary),
        "Particles": _particles(summary["run"]),
        "Methods": _methods(summary),
    }
    return _page(summary, sections)


def plain_report_html(summary: dict[str, Any]) -> str:
    """Without figures, for samples that cannot be drawn."""
    shown = digest(summary["parameters"])[0]
    rows = [wording.parameter_cells(name, summary["parameters"][name]) for name in shown]
    sections = {
        "Warnings": _warnings([warning["text"] for warning in summary["warnings"]]),
        "Parameters": _table(wording.PARAMETER_HEADINGS, rows),
        "Methods": _methods(summary),
    }
    return _page(summary, sections)


def _page(summary: dict[str, Any], sections: dict[str, str]) -> str:
    run = summary["run"]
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
<title>{as_markup(run["alignment"])}: hpcphylo report</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{as_markup(run["alignment"])}</h1>
<p>hpcphylo report · {len(summary["taxa"]):,} taxa · {wording.counted(run["sites"], "site")} ·
{wording.kind_of_tree(summary)} trees</p></header>
<main>
{_verdict(summary)}
<nav>{links}</nav>
{body}
</main>
</body>
</html>
"""


def _verdict(summary: dict[str, Any]) -> str:
    converged = summary["converged"]
    parts = [
        f'<section id="verdict" class="{"converged" if converged else "unconverged"}">',
        f"<h2>{'Converged' if converged else 'Not converged'}</h2>",
        _paragraph(" ".join([wording.samples_phrase(summary) + ".", *summary["notes"]])),
        _paragraph(search_sentence(summary)),
    ]
    if not converged:
        parts += [_paragraph(what_to_rely_on(summary)), _list(summary["missing"])]
        parts += ["<h3>What to try</h3>", _list(summary["advice"])]
    if summary["limits"]:
        parts.append(_criteria(summary["convergence"], summary["limits"]))
    return "\n".join([*parts, "</section>"])


def _criteria(figures: dict[str, Any], limits: dict[str, float]) -> str:
    criteria = [
        ("worst_split_difference", "Worst split difference", 3, "≤", limits["split_difference"]),
        ("worst_split_error", "Worst split error", 4, "≤", limits["split_error"]),
        ("worst_rhat", "Worst R-hat", 3, "&lt;", limits["rhat"]),
        ("lowest_ess", "Lowest ESS", 0, "≥", limits["ess"]),
    ]
    tiles = []
    for key, title, decimals, relation, limit in criteria:
        value = figures[key]
        state = "unknown"
        if value is not None:
            is_met = {"≤": value <= limit, "&lt;": value < limit, "≥": value >= limit}[relation]
            state = "met" if is_met else "unmet"
        tiles.append(
            f'<div class="{state}"><dt>{title}</dt><dd>{fixed(value, decimals)}</dd>'
            f'<dd class="limit">want {relation} {limit:g}</dd></div>'
        )
    return f'<dl class="criteria">{"".join(tiles)}</dl>'


def _warnings(texts: list[str]) -> str:
    shown, more = texts[:_TABLE_ROWS], texts[_TABLE_ROWS:]
    return (_list(shown) if shown else "") + _folded(more, "more warning")


def _folded(items: Sequence[str], noun: str) -> str:
    title = wording.counted(len(items), noun)
    return f"<details><summary>{title}</summary>{_list(items)}</details>" if items else ""


def _tree(summary: dict[str, Any], layout: TreeLayout, figure: str) -> str:
    support = "Numbers are posterior probabilities; filled"
    if layout.taxon_count > MOST_TAXA_FULLY_LABELLED:
        support = "Numbers are the lower posterior probabilities; filled"
    facts = credible_set_sentence(summary["topologies"])
    if (log_likelihood := summary["consensus"]["log_likelihood"]) is not None:
        facts += (
            f" At the parameters' means, the consensus has log-likelihood {log_likelihood:.2f}."
        )
    parts = [
        f'<p class="caption">Majority-rule consensus. {_ROOTINGS[layout.rooting]} {support} dots '
        f"mark {STRONG_SUPPORT} or more. Saved as consensus.svg and consensus.tre; the maximum "
        "clade credibility tree is in mcc.tre.</p>",
        f'<div class="tree">{figure}</div>',
        _paragraph(facts),
    ]
    if listed := summary["topologies"]["credible_set"][:_TABLE_ROWS]:
        rows = [[entry["newick"], f"{entry['probability']:.4f}"] for entry in listed]
        table = _table(["topology", "probability"], rows, "newick")
        parts.append(f"<details><summary>The most frequent topologies</summary>{table}</details>")
    return "\n".join(parts)


def _parameters(summary: dict[str, Any], samples: StoredSamples) -> str:
    shown, kinds, caption = digest(summary["parameters"])
    rows = [wording.parameter_cells(name, summary["parameters"][name]) for name in shown]
    panels = []
    for name in shown:
        draws = samples.values[:, :, samples.columns.index(name)]
        if np.isfinite(draws).all() and draws.min() < draws.max():
            panels.append(
                f'<figure class="parameter"><figcaption>{as_markup(name)}</figcaption>'
                f"{charts.trace_chart(name, samples.states, draws)}"
                f"{charts.density_chart(name, draws)}</figure>"
            )
    parts = [
        _table(wording.PARAMETER_HEADINGS, rows),
        f'<p class="caption">{caption}</p>' if caption else "",
        _table(KIND_HEADINGS, kinds) if kinds else "",
        _paragraph(f"Log marginal likelihood: {wording.evidence_phrase(summary)}."),
    ]
    if panels:
        parts += ["<h3>Traces and densities</h3>", _chain_key(summary), *panels[:_OPEN_TRACES]]
    if more := panels[_OPEN_TRACES:]:
        title = wording.counted(len(more), "more parameter")
        parts.append(f"<details><summary>{title}</summary>{''.join(more)}</details>")
    return "\n".join(parts)


def _chain_key(summary: dict[str, Any]) -> str:
    keys = "".join(
        f'<span class="key {charts.chain_style(row)}">chain {chain}</span>'
        for row, chain in enumerate(summary["samples"]["chains"])
    )
    return f'<p class="caption">{keys}</p>'


def _agreement(summary: dict[str, Any]) -> str:
    chains, splits = summary["samples"]["chains"], summary["splits"]
    if len(chains) < 2 or not splits or not summary["limits"]:
        return ""
    by_chain = np.array([split["by_chain"] for split in splits])
    differences = split_difference(by_chain.T)
    rows = [
        [
            abridged(splits[index]["taxa"], _NAMES_PER_SPLIT, " + "),
            *(f"{value:.3f}" for value in (by_chain[index].min(), by_chain[index].max())),
        ]
        for index in np.argsort(-differences, kind="stable")[:_TABLE_ROWS]
    ]
    chart = charts.agreement_chart(by_chain, chains, summary["limits"]["split_difference"])
    figures = summary["convergence"]
    facts = (
        "Each dot is a split. Independent chains should give it the same probability, within the "
        "shaded band. The average standard deviation of split frequencies is "
        f"{fixed(figures['average_split_sd'], 4)}."
    )
    if figures["topological_ess"] is not None:
        facts += f" The topological ESS is {figures['topological_ess']:,.0f}."
    return (
        f'<p class="caption">{facts}</p>{_chain_key(summary) if len(chains) > 2 else ""}'
        f'<div class="agreement">{chart}'
        f"{_table(['splits that differ most', 'lowest', 'highest'], rows)}</div>"
    )


def _particles(run: dict[str, Any]) -> str:
    caption, parts = "", []
    if run["ess_by_step"]:
        caption = (
            f'<p class="caption">The mean effective share of the {run["particles"]:,} particles '
            "at each merge step. Where it nears 0, one particle holds most of the weight.</p>"
        )
        parts.append(charts.particle_ess_chart([value or 0 for value in run["ess_by_step"]]))
    if run["rates"]:
        rows = [[name.replace("_", " "), fixed(rate, 3)] for name, rate in run["rates"].items()]
        parts.append(_table(["event", "rate"], rows))
    return f'{caption}<div class="particles">{"".join(parts)}</div>' if parts else ""


def _methods(summary: dict[str, Any]) -> str:
    papers = [f"{paper} ({use})" for paper, use in papers_to_cite(summary["run"])]
    model = summary["run"]["model"]
    lines = _folded(model, "model line") if len(model) > MOST_MODEL_LINES else ""
    return (
        f"{_paragraph(methods_paragraph(summary))}{lines}\n<h3>Papers to cite</h3>{_list(papers)}"
    )


def _paragraph(text: str) -> str:
    return f"<p>{as_markup(text)}</p>"


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{as_markup(item)}</li>" for item in items) + "</ul>"


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{as_markup(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return (
        f'<div class="table {style}"><table><thead>{line("th", headings)}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )
