"""Reading one tree in Newick notation, without recursion."""

import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.commands import QUOTED, Statement, unquote
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.formats.text.names import name_fault
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.trees.tree import Tree

# One match per node: its label, its length, and the punctuation after it.
_NODE = re.compile(rf"\s*(?:({QUOTED})\s*|([^(),:]*))(?::([^(),]*))?([(),]|\Z)")
_ROOTING = re.compile(r"\[\s*&\s*([RU])\s*\]", re.IGNORECASE)


def parse_newick(source: Source, command: Statement, taxon_of: Callable[[str], str] = str) -> Tree:
    """The tree, with its tips numbered as they appear, and without nodes that have one child."""

    def fault(cause: str) -> InputError:
        offset = command.offset + match.end()
        column = offset - source.text.rfind("\n", 0, offset) - 1
        return source.fault_at(offset, f"at character {column}, {cause}")

    # Until the number of tips is known, tip i is called i and inner node j is called ~j.
    taxa: list[str] = []
    lengths: dict[int, float] = {}
    families: list[list[int]] = []
    open_families: list[list[int]] = []
    node: int | None = None  # the group just closed, whose label and length come next
    previous_length = ""
    for match in _NODE.finditer(command.text):
        quoted, plain, length, mark = match.groups()
        if mark == "(":
            if node is not None or quoted or plain or length is not None:
                raise fault("'(' follows a name or a group. Add the missing ',' or ';'.")
            if len(open_families) >= limits.MAX_TREE_DEPTH:
                raise fault(f"the nesting passes the limit of {limits.MAX_TREE_DEPTH:,} levels.")
            open_families.append([])
            continue
        if node is None:
            label = unquote(quoted) if quoted else plain.rstrip()
            taxon = taxon_of(label) if label else ""
            if not taxon:
                raise fault("a tip has no name. Name it, or remove the surplus punctuation.")
            if not quoted and ("\n" in label or label[0] == "'"):
                raise fault(f"{shown(label)} is not one name. Add the missing ',' or quote.")
            if length is None and previous_length.isdigit() and label.isdigit():
                number = shown(f"{previous_length},{label}")
                raise fault(f"{number} has a decimal comma. Write a point.")
            if len(taxa) >= limits.MAX_TAXA:
                raise fault(f"the tree passes the limit of {limits.MAX_TAXA:,} taxa.")
            if cause := name_fault(taxon):
                raise fault(cause)
            node = len(taxa)
            taxa.append(taxon)
        if length is not None:
            value = _number(length)
            if not math.isfinite(value):
                raise fault(
                    f"the branch length {shown(length.strip())} is not a number. Correct it, or "
                    "put the name in quotes if it holds ':'."
                )
            lengths[node] = lengths[node] + value if node in lengths else value
        previous_length = length if length and mark == "," else ""
        if not mark:
            break
        if not open_families:
            raise fault(f"'{mark}' lies outside the tree. Check that the parentheses pair up.")
        open_families[-1].append(node)
        node = None
        if mark == ")":
            family = open_families.pop()
            if len(family) > 1:
                families.append(family)
            node = ~(len(families) - 1) if len(family) > 1 else family[0]
    if open_families:
        raise fault(f"the tree ends with {len(open_families)} '(' unclosed. Is the file cut short?")
    if not families:
        raise fault("this is not a tree of two or more taxa. Write one like ((a,b),c,d);")
    if len(set(taxa)) < len(taxa):
        repeated = [name for name, count in Counter(taxa).items() if count > 1]
        raise fault(f"the tree has duplicate taxa: {listed_names(repeated)}. Rename them.")

    stated = _ROOTING.search(source.text, command.offset, command.offset + command.text.find("("))
    rooted = stated[1] in "Rr" if stated else len(families[-1]) == 2
    return _as_arrays(taxa, families, lengths, rooted)


def _number(text: str) -> float:
    try:
        return math.nan if "_" in text else float(text.replace("−", "-"))
    except ValueError:
        return math.nan


def _as_arrays(
    taxa: list[str], families: list[list[int]], lengths: dict[int, float], rooted: bool
) -> Tree:
    tip_count = len(taxa)
    parent = [-1] * (tip_count + len(families))
    length = [0.0] * len(parent)
    for node, family in enumerate(families, tip_count):
        for child in family:
            index = child if child >= 0 else tip_count + ~child
            parent[index] = node
            length[index] = lengths.get(child, math.nan)
    return Tree(tuple(taxa), np.array(parent, dtype=np.int32), np.array(length), rooted)
