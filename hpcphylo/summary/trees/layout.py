"""Roots and ladderises the consensus, for the figure and for the drawing in the terminal."""

from dataclasses import dataclass, field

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


def lay_out_consensus(summary: Summary) -> TreeLayout:
    """Root an unrooted consensus on its outgroup, or else at its midpoint, and ladderise it."""
    taxa, nodes = summary["taxa"], summary["consensus"]["nodes"]
    # Each node's neighbours, with the distance to each and the node that owns that branch.
    links: list[dict[int, tuple[float, int]]] = [{} for _ in nodes]
    for node, entry in enumerate(nodes[:-1]):
        links[node][entry["parent"]] = links[entry["parent"]][node] = (entry["length"], node)

    rooting, is_split = "clock", True
    if not summary["rooted"]:
        if summary["outgroup"]:
            rooting = "outgroup"
            below, is_split = _outgroup_branch(nodes, taxa, set(summary["outgroup"]))
            offset = nodes[below]["length"] / 2
        else:
            rooting = "midpoint"
            below, offset = _midpoint(nodes)
        above = nodes[below]["parent"]
        del links[below][above], links[above][below]
        links.append({below: (offset, below), above: (nodes[below]["length"] - offset, below)})

    # Breadth first from the root, which is the last of `links`. The loop extends `visits`.
    placed = [PlacedNode(None, None, 0.0, nodes[-1])]
    visits = [(len(links) - 1, -1)]
    for position, (node, came_from) in enumerate(visits):
        for neighbour, (length, owner) in links[node].items():
            if neighbour != came_from:
                name = taxa[neighbour] if neighbour < len(taxa) else None
                placed[position].children.append(len(placed))
                depth = placed[position].depth + length
                support = nodes[owner]["probability"] if owner >= len(taxa) else None
                placed.append(PlacedNode(name, position, depth, nodes[owner], support))
                visits.append((neighbour, node))
    _assign_rows(placed)
    if not summary["rooted"]:
        # The drawing's root cuts one branch in two; its support belongs on it once.
        placed[placed[0].children[0]].support = None
    return TreeLayout(placed, len(taxa), rooting, is_split, summary.get("dating"))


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


def _outgroup_branch(nodes: list[Entry], taxa: list[str], outgroup: set[str]) -> tuple[int, bool]:
    """The branch that leaves the fewest taxa on the wrong side, and whether that is none."""
    inside = [int(name in outgroup) for name in taxa] + [0] * (len(nodes) - len(taxa))
    size = [1] * len(taxa) + [0] * (len(nodes) - len(taxa))
    misplaced = []
    for node, entry in enumerate(nodes[:-1]):
        inside[entry["parent"]] += inside[node]
        size[entry["parent"]] += size[node]
        wrong = size[node] + len(outgroup) - 2 * inside[node]
        misplaced.append((min(wrong, len(taxa) - wrong), -entry["length"], node))
    fewest, _, node = min(misplaced)
    return node, fewest == 0


def _midpoint(nodes: list[Entry]) -> tuple[int, float]:
    """The middle of the longest path between tips: a node, and how far up its branch."""
    reach = [(0.0, node) for node in range(len(nodes))]  # the farthest tip below, and its distance
    longest, tip = -1.0, 0
    for node, entry in enumerate(nodes[:-1]):
        mine, other = (reach[node][0] + entry["length"], reach[node][1]), reach[entry["parent"]]
        if other[1] == entry["parent"]:
            reach[entry["parent"]] = mine
            continue
        reach[entry["parent"]] = max(mine, other)
        if mine[0] + other[0] > longest:
            longest, tip = mine[0] + other[0], max(mine, other)[1]
    node, remaining = tip, longest / 2
    while remaining > nodes[node]["length"] and nodes[node]["parent"] != len(nodes) - 1:
        remaining -= nodes[node]["length"]
        node = nodes[node]["parent"]
    return node, min(remaining, nodes[node]["length"])
