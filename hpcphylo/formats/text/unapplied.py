"""Warnings that name, with their lines, the instructions of a NEXUS file that are not obeyed."""

import re
from collections import defaultdict
from collections.abc import Iterable

from hpcphylo.formats.text.faults import listed, listed_lines, shown
from hpcphylo.formats.text.statements import Statement

SETS = ("charset", "charpartition", "partition")
AGES = ("tipcalibration", "calibrate")  # BEAST's, unless they are in a MrBayes block
_WORDING = {
    "mrbayes": "The MrBayes block is not run: {}. To run it, add --mrbayes.",
    "paup": "The PAUP block is not run: {}. Choose the model and priors with options.",
    "sets": "The charsets are used only if this file is also given to --partitions: {}.",
    "exclusion": "The file marks sites as excluded, but all were read: {}. To leave them out, "
    "use --exclude-sites.",
    "weights": "Weights and character types are not applied: {}. Every site counts once; "
    "--ordered gives standard characters an order.",
    "ages": "BEAST's dates and calibrations are not applied: {}. To use them, also give this file "
    "to --dates, for the tips, or to --clades, for the ages of clades.",
    "other": "Another program's instructions are not applied: {}. Use options instead.",
}
# Most other blocks are an editor's or a viewer's, and say nothing about an analysis.
_ANALYSIS_BLOCK = re.compile("beast|garli|hyphy|iqtree|models|raxml|revbayes|mb|m?r_?bayes.*")
_INSTRUCTION = re.compile("(?:l|pr)set|exclude|delete|constraints?|unlink|w(?:eigh)?ts|.*model")
_OPTION = re.compile(r" +\w+ *=")
# What editors write into every file: no site excluded, all weights 1, all characters unordered.
_CHANGES_NOTHING = re.compile(r"(?i)\s*(?:(?:1|1\.0+|unord)\s*:[^:]*)?")


def unapplied(statements: Iterable[Statement]) -> list[str]:
    by_topic: dict[str, list[Statement]] = {}
    for statement in statements:
        if topic := _topic(statement):
            by_topic.setdefault(topic, []).append(statement)
    return [_WORDING[topic].format(with_lines(each)) for topic, each in by_topic.items()]


def with_lines(statements: Iterable[Statement]) -> str:
    """The commands as a message cites them: `lset (lines 3, 4), mcmc (line 5)`."""
    lines = defaultdict(list)
    for statement in statements:
        lines[shown(statement.keyword or statement.text.strip())[1:-1]].append(statement.line)
    return listed([f"{keyword} ({listed_lines(own)})" for keyword, own in lines.items()], 60)


def _topic(statement: Statement) -> str | None:
    keyword, block = statement.keyword, statement.block
    if keyword in SETS:
        return "sets"
    if block in ("mrbayes", "paup"):
        return block
    if keyword in AGES:
        return "ages"
    if keyword in ("eliminate", "exset", "wtset", "typeset"):
        if _CHANGES_NOTHING.fullmatch(statement.text.rpartition("=")[2]):
            return None
        return "weights" if keyword in ("wtset", "typeset") else "exclusion"
    if _ANALYSIS_BLOCK.fullmatch(block) or _INSTRUCTION.fullmatch(keyword):
        return "other"
    # Between blocks, where MrBayes takes commands, this is likely a misspelt one.
    return "other" if keyword and not block and _OPTION.match(statement.text) else None
