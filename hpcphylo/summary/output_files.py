"""Writes the files of a summary, real or provisional: its trees, figure, report and JSON."""

from collections.abc import Callable
from pathlib import Path

from hpcphylo.store.disk import write_atomically
from hpcphylo.summary.report.tree_figure import TreeFigure
from hpcphylo.summary.summary_json import Summary, json_text
from hpcphylo.summary.trees.layout import TreeLayout
from hpcphylo.summary.trees.summary_trees import AnnotatedTree


def write_output_files(
    directory: Path,
    summary: Summary,
    layout: TreeLayout,
    consensus: AnnotatedTree,
    mcc: AnnotatedTree,
    report: Callable[[str], str],
) -> None:
    """`report` makes the page from the tree's figure, or from "" if drawing has failed."""
    files = {"consensus.tre": consensus.as_nexus("consensus"), "mcc.tre": mcc.as_nexus("mcc")}
    try:
        figure = TreeFigure(layout).svg()
        files["consensus.svg"] = figure + "\n"
        files["report.html"] = report(figure)
    except (ArithmeticError, LookupError, ValueError) as error:  # such as a scale of 1e300
        figures = "tree" if summary["provisional"] else "report's figures"
        summary["notes"].append(f"The {figures} could not be drawn: {error}.")
        files["report.html"] = report("")
    files["summary.json"] = json_text(summary)
    for name, text in files.items():
        write_atomically(directory / name, text)
