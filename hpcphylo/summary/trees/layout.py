"""Roots and ladderises the consensus, for the figure and for the drawing in the terminal."""

from dataclasses import dataclass, field

import numpy as np

from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.tree_walks import bit_set, bit_sets_below, branches_from, distances_from
from hpcphylo.summary.summary_json import Entry, Summary


@dataclass
class PlacedNode:
    name: str | None
    parent: int | None
    depth: float  # the distance from the root
    branch: Entry  # summary.json's entry for the branch above it
    support: float | None = None  # to be printed
    row: float = 0.0
    children: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class TreeLayout:
    nodes: list[PlacedNode]  # parents before children
    taxon_count: int
    rooting: str  # "clock", "outgroup" or "midpoint"
    outgroup_is_a_split: bool
    dating: Entry | None  # as in summary.json
    provisional: bool


def consensus_of(summary: Summary) -> Tree:
    nodes = summary["consensus"]["nodes"]
    parent = np.array([node["parent"] for node in nodes[:-1]] + [-1], np.int32)
    length = np.array([node["length"] for node in nodes])
    return Tree(tuple(summary["taxa"]), parent, length, summary["rooted"])


def lay_out_consensus(summary: Summary) -> TreeLayout:
    """Root an unrooted consensus on its outgroup, or else at its midpoint, and ladderise it."""
    tree, nodes = consensus_of(summary), summary["consensus"]["nodes"]
    rooting, is_split, cut, offset = "clock", True, len(nodes) - 1, 0.0
    if not tree.rooted and summary["outgroup"]:
        rooting, (cut, is_split) = "outgroup", _outgroup_branch(tree, summary["outgroup"])
        offset = tree.length[cut] / 2
    elif not tree.rooted:
        rooting, (cut, offset) = "midpoint", _midpoint(tree)

    branches = branches_from(tree.parent, tree.length, cut, offset)
    placed, positions = [PlacedNode(None, None, 0.0, nodes[-1])], {cut if tree.rooted else -1: 0}
    for node, parent, length in branches[1:] if tree.rooted else branches:
        # In summary.json, a branch is described at whichever of its two ends comes first.
        owner = cut if parent < 0 else min(node, parent)
        name = tree.taxa[node] if node < len(tree.taxa) else None
        support = nodes[owner]["probability"] if owner >= len(tree.taxa) else None
        above, positions[node] = positions[parent], len(placed)
        placed[above].children.append(len(placed))
        placed.append(PlacedNode(name, above, placed[above].depth + length, nodes[owner], support))
    _assign_rows(placed)
    if not tree.rooted:
        # The drawing's root cuts one branch in two; its support belongs on it once.
        placed[placed[0].children[0]].support = None
    dating, provisional = summary.get("dating"), summary.get("provisional", False)
    return TreeLayout(placed, len(tree.taxa), rooting, is_split, dating, provisional)


def _assign_rows(nodes: list[PlacedNode]) -> None:
    """Gives each tip a row, smaller clades first, and centres each inner node on its children."""
    sizes = [1] * len(nodes)
    for position in reversed(range(len(nodes))):
        sizes[position] = sum(sizes[child] for child in nodes[position].children) or 1
    for node in nodes:
        node.children.sort(key=sizes.__getitem__)
        row = node.row
        for child in node.children:
            nodes[child].row = row
            row += sizes[child]
    for node in reversed(nodes):
        if node.children:
            node.row = (nodes[node.children[0]].row + nodes[node.children[-1]].row) / 2


def _outgroup_branch(tree: Tree, outgroup: list[str]) -> tuple[int, bool]:
    """The branch that leaves the fewest taxa on the wrong side, and whether that is none."""
    wanted, misplaced = bit_set(map(tree.taxa.index, set(outgroup))), []
    for node, clade in enumerate(bit_sets_below(tree.parent, range(len(tree.taxa)))[:-1]):
        wrong = (clade ^ wanted).bit_count()
        misplaced.append((min(wrong, len(tree.taxa) - wrong), -tree.length[node], node))
    fewest, _, node = min(misplaced)
    return node, fewest == 0


def _midpoint(tree: Tree) -> tuple[int, float]:
    """The middle of the longest path between tips: a node, and how far up its branch."""
    # The tip farthest from the root is one end of that path, and the middle is above that tip.
    root = len(tree.parent) - 1
    node = int(distances_from(tree.parent, tree.length, root)[: len(tree.taxa)].argmax())
    remaining = distances_from(tree.parent, tree.length, node).max() / 2
    while remaining > tree.length[node] and tree.parent[node] != root:
        remaining -= tree.length[node]
        node = int(tree.parent[node])
    return node, min(remaining, tree.length[node])
