"""Writing trees in Newick notation."""

import math
import re
from collections.abc import Sequence

from hpcphylo.formats.trees.tree import Tree

# Not the underscore: outside quotes, the standard reads it as a space.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9.]+")


def quote_name(name: str) -> str:
    """`name` as a Newick or NEXUS word that reads back exactly."""
    if _PLAIN_NAME.fullmatch(name):
        return name
    return "'" + name.replace("'", "''") + "'"


def format_newick(
    tree: Tree,
    *,
    labels: Sequence[str] | None = None,
    comments: Sequence[str | None] | None = None,
) -> str:
    """The tree on one line, ending in `;`. Lengths read back exactly; NaN ones are left out.

    `labels` has one ready-quoted word per tip. `comments` has one entry per node, such as
    `[&posterior=0.9]`, which is written before the node's branch length.
    """
    if labels is None:
        labels = [quote_name(name) for name in tree.taxa]
    lengths = tree.length.tolist()
    root = len(lengths) - 1
    children: list[list[int]] = [[] for _ in lengths]
    for node, parent in enumerate(tree.parent[:root].tolist()):
        children[parent].append(node)

    pieces = []
    pending: list[int | str] = [";", root]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            pieces.append(item)
            continue
        suffix = (comments[item] or "") if comments is not None else ""
        if item != root and not math.isnan(lengths[item]):
            suffix += f":{lengths[item]!r}"
        if not children[item]:
            pieces.append(labels[item] + suffix)
            continue
        pending.append(")" + suffix)
        for child in reversed(children[item]):
            pending += child, ","
        pending[-1] = "("
    return "".join(pieces)
