"""Warnings that name, with their lines, the instructions of a NEXUS file that are not obeyed."""

import re
from collections.abc import Iterable

from hpcphylo.formats.text.faults import listed, shown
from hpcphylo.formats.text.statements import Statement

SETS = ("charset", "charpartition", "partition")
_WORDING = {
    "mrbayes": "The MrBayes block is not run: {}. To run it, add --mrbayes.",
    "paup": "The PAUP block is not run: {}. Choose the model and priors with options.",
    "sets": "The charsets are used only if this file is also given to --partitions: {}.",
    "exclusion": "The file marks sites as excluded, but all were read: {}. To leave them out, "
    "use --exclude-sites.",
    "weights": "Weights and character types are not applied: {}. Every site counts once.",
    "other": "Another program's instructions are not applied: {}. Use options instead.",
}
# Blocks of editors and viewers, which say nothing about an analysis.
_DESCRIPTIVE = re.compile("notes|mesquite.*|macclade|figtree|codons|distances|labels|splits|st_.*|")
# What editors write into every file: no site excluded, all weights 1, all characters unordered.
_CHANGES_NOTHING = re.compile(r"(?i)[^=]*=\s*(?:(?:1|1\.0+|unord)\s*:[^:]*)?")


def unapplied(statements: Iterable[Statement]) -> list[str]:
    by_topic: dict[str, list[Statement]] = {}
    for statement in statements:
        if topic := _topic(statement):
            by_topic.setdefault(topic, []).append(statement)
    return [_WORDING[topic].format(with_lines(each)) for topic, each in by_topic.items()]


def with_lines(statements: Iterable[Statement]) -> str:
    """Such as `lset (lines 3, 4), mcmc (line 5)`."""
    lines: dict[str, dict[str, None]] = {}
    for statement in statements:
        keyword = shown(statement.keyword or statement.text.strip())[1:-1]
        lines.setdefault(keyword, {})[str(statement.line)] = None
    places = [f"{k} (line{'s' * (len(n) > 1)} {listed(list(n))})" for k, n in lines.items()]
    return listed(places, 60)


def _topic(statement: Statement) -> str | None:
    keyword, block = statement.keyword, statement.block
    if keyword in SETS:
        return "sets"
    if block in ("mrbayes", "paup"):
        return block
    if keyword in ("eliminate", "exset", "wtset", "typeset"):
        if _CHANGES_NOTHING.fullmatch(statement.text):
            return None
        return "weights" if keyword in ("wtset", "typeset") else "exclusion"
    if block in ("sets", "assumptions"):
        return "other" if keyword in ("exclude", "delete", "constraint", "constraints") else None
    if not block and keyword in ("lset", "prset", "exclude", "delete", "constraint", "unlink"):
        return "other"
    return None if _DESCRIPTIVE.fullmatch(block) or keyword.endswith("set") else "other"
