"""Robinson-Foulds distances between two trees, for `hpcphylo compare`."""

from typing import NamedTuple

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import listed
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.tree_walks import bit_sets_below


class TreeDistance(NamedTuple):
    partition_metric: int  # the number of splits that only one of the trees has
    # The summed differences in length, an absent branch being 0. NaN if a tree lacks a length.
    branch_length_distance: float


def robinson_foulds(a: Tree, b: Tree) -> TreeDistance:
    """Compare clades if both trees are rooted, else splits. Tips are matched by name."""
    _require_same_taxa(a, b)
    tip_numbers = {name: tip for tip, name in enumerate(a.taxa)}
    first, second = (_branches(tree, tip_numbers, a.rooted and b.rooted) for tree in (a, b))
    differences = [abs(first.get(side, 0.0) - second.get(side, 0.0)) for side in first | second]
    return TreeDistance(len(first.keys() ^ second.keys()), sum(sorted(differences), 0.0))


def _branches(tree: Tree, tip_numbers: dict[str, int], rooted: bool) -> dict[int, float]:
    """Branch lengths by the bit set of the tips below; if unrooted, of the side without tip 0."""
    everyone = (1 << len(tree.taxa)) - 1
    below = bit_sets_below(tree.parent, [tip_numbers[name] for name in tree.taxa])
    lengths: dict[int, float] = {}
    for node, side in enumerate(below[:-1]):
        if not rooted and side & 1:
            side ^= everyone
        # The two branches at a root, and those around a node with one child, are one branch.
        if 0 < side < everyone:
            lengths[side] = lengths.get(side, 0.0) + float(tree.length[node])
    return lengths


def _require_same_taxa(a: Tree, b: Tree) -> None:
    faults = []
    for which, tree, other in (("first", a, b), ("second", b, a)):
        if len(set(tree.taxa)) < len(tree.taxa):
            faults.append(f"the {which} tree has a name twice")
        if alone := sorted(set(tree.taxa) - set(other.taxa)):
            faults.append(f"only the {which} tree has {listed(list(map(repr, alone)), most=5)}")
    if faults:
        raise InputError(
            f"the trees have different taxa: {'; '.join(faults)}. "
            "Rename or prune tips so that the names match exactly."
        )
