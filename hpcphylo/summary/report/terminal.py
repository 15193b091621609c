"""The few lines that end a run in the terminal."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from hpcphylo.summary import wording
from hpcphylo.summary.report.digest import digest
from hpcphylo.summary.summary_json import Summary
from hpcphylo.summary.trees.layout import TreeLayout, lay_out_consensus
from hpcphylo.summary.verdict.advice import RESUME_COMMAND, resume_command, stopped_on_parameters

MOST_TAXA_DRAWN = 30
_LINE_WIDTH = 80
_WIDEST_TREE = 100
_WARNINGS_SHOWN = 3
_MERE_REMARKS = ("reading", "not-applied")  # these kinds of warning come last
_ROOTINGS = {
    "clock": "rooted by the clock",
    "outgroup": "unrooted, drawn from the outgroup",
    "midpoint": "unrooted, drawn from its midpoint",
}


def format_verdict(summary: Summary, directory: Path | str) -> str:
    """Converged or not, the parameters, the tree if it is small, and the files; in plain text."""
    report, beside = f"Report: {Path(directory) / 'report.html'}", "Beside it: summary.json, "
    if summary["provisional"]:
        sections = [
            [f"{wording.PROVISIONAL}.", *_remarks(summary), *_advice(summary, directory)],
            _tree(summary),
            [report, f"{beside}consensus.tre, consensus.svg and mcc.tre, all provisional"],
        ]
    else:
        credible_set = wording.credible_set_sentence(summary["topologies"])
        sections = [
            _headline(summary, directory) + _remarks(summary),
            _parameter_table(summary) + _evidence(summary, directory),
            _tree(summary) + textwrap.wrap(credible_set, _LINE_WIDTH),
            [report, f"{beside}consensus.tre, consensus.svg, mcc.tre and the chain files"],
        ]
    return "\n\n".join("\n".join(map(wording.printable, lines)) for lines in sections)


def _headline(summary: Summary, directory: Path | str) -> list[str]:
    unconverged = "Parameters only" if stopped_on_parameters(summary) else "NOT CONVERGED"
    state = "Converged" if summary["converged"] else unconverged
    lines = [f"{state}: {wording.samples_phrase(summary)}."]
    figures, standard = summary["convergence"], wording.standard_sentence(summary)
    if not summary["converged"]:
        lines += [f"  - {phrase}" for phrase in summary["missing"]]
        lines += [f"{wording.what_to_rely_on(summary)} What to try:"]
        lines += [f"  - {step}" for step in _advice(summary, directory)]
    elif figures["worst_split_difference"] is not None:
        lines.append(
            f"Splits agree within {figures['worst_split_difference']:.3f}; worst R-hat "
            f"{wording.fixed(figures['worst_rhat'], 3)}; lowest ESS "
            f"{wording.fixed(figures['lowest_ess'], 0)}."
        )
    return [*lines, wording.search_sentence(summary), *filter(None, [standard])]


def _advice(summary: Summary, directory: Path | str) -> list[str]:
    resume = resume_command(directory)
    return [step.replace(RESUME_COMMAND, resume) for step in summary["advice"]]


def _remarks(summary: Summary) -> list[str]:
    warnings = sorted(summary["warnings"], key=lambda each: each["kind"] in _MERE_REMARKS)
    lines = summary["notes"] + [f"Warning: {each['text']}" for each in warnings[:_WARNINGS_SHOWN]]
    if more := len(warnings[_WARNINGS_SHOWN:]):
        lines.append(f"The report has {wording.counted(more, 'more warning')}.")
    return lines


def _parameter_table(summary: Summary) -> list[str]:
    _, rows, caption, kinds = digest(summary["parameters"])
    lines = _aligned(rows) + ([caption] if caption else [])
    if kinds:
        lines += ["", *_aligned(kinds)]
    return [*lines, *filter(None, [wording.doubling_sentence(summary)])]


def _evidence(summary: Summary, directory: Path | str) -> list[str]:
    lines = [f"Log marginal likelihood: {wording.evidence_phrase(summary)}"]
    is_left_out = summary["finished"] and not summary["log_marginal_likelihood"]
    if is_left_out and summary["run"]["log_z"] == "auto":
        iterations = summary["annealing_forecast"]
        cost = f", in about {float(f'{iterations:.2g}'):,.0f} iterations" if iterations else ""
        lines.append(f"To add it by annealing{cost}: {resume_command(directory)} --log-z always")
    return lines


def _aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    rows = [list(map(wording.printable, row)) for row in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def _tree(summary: Summary) -> list[str]:
    taxon_count = len(summary["taxa"])
    possible = taxon_count - (2 if summary["rooted"] else 3)
    resolved = len(summary["consensus"]["nodes"]) - taxon_count - 1
    lines = [f"The consensus has {resolved} of {possible} possible splits."]
    if taxon_count <= MOST_TAXA_DRAWN:
        layout = lay_out_consensus(summary)
        drawing = _text_tree(layout)
        if max(map(len, drawing)) <= _WIDEST_TREE:
            title = "Provisional tree" if summary["provisional"] else "Consensus with support"
            lines = [f"{title} ({_ROOTINGS[layout.rooting]}; not to scale):"]
            lines += drawing
    return lines


def _text_tree(layout: TreeLayout) -> list[str]:
    """One line per tip, in ASCII, which every terminal and job log can show."""
    nodes = layout.nodes
    lines, line = [], ""
    waiting = [(0, " ", " ")]  # a node, the margin of its later lines, and the start of its first
    while waiting:
        position, margin, start = waiting.pop()
        node = nodes[position]
        line += start
        if node.name is not None:
            lines.append(f"{line}- {node.name}")
            line = ""
            continue
        branch = "-" if node.support is None else f"-{wording.support_label(node.support)}-"
        line += branch
        margin += " " * len(branch)
        first, *middle, last = node.children
        waiting.append((last, margin + " ", margin + "`"))
        waiting += [(child, margin + "|", margin + "+") for child in reversed(middle)]
        waiting.append((first, margin + "|", "+"))
    return lines
