"""Reading files of trees, in Newick or NEXUS."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from hpcphylo.formats.text.commands import (
    QUOTED,
    Statement,
    looks_like_nexus,
    nexus_commands,
    split_commands,
    unquote,
)
from hpcphylo.formats.text.faults import listed_names, refusal, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import PathLike, Source, load
from hpcphylo.formats.trees.newick_parser import parse_newick
from hpcphylo.formats.trees.tree import Tree

_ROUNDING = 1e-6
_TREE_NAME = re.compile(rf"[\s*]*(?:{QUOTED})?[^=]*=")
# PAML and PHYLIP put the number of taxa or trees on a line above the first tree.
_COUNT_LINE = re.compile(r"\s*\d+(?:[^\S\n]+\d+)?[^\S\n]*\n")


def read_trees(path: PathLike) -> Iterator[Tree]:
    """Every tree of a file. Trees on the same taxa number their tips alike.

    The order is that of the Translate table, else of the taxa block, else of the first tree.
    """
    source = load(path)
    trees = _nexus_trees(source) if looks_like_nexus(source.text) else _newick_trees(source)
    order: tuple[str, ...] = ()
    position: dict[str, int] = {}
    for tree, declared_order in trees:
        if (wanted := declared_order or order or tree.taxa) is not order:
            order, position = wanted, {name: index for index, name in enumerate(wanted)}
        if len(tree.taxa) == len(order) and all(name in position for name in tree.taxa):
            tree = _renumbered(tree, order, [position[name] for name in tree.taxa])
        yield tree
    if not order:
        raise source.fault("the file holds no tree. Give a Newick or NEXUS tree file.")


def read_tree(path: PathLike, taxa: Sequence[str] | None = None) -> Tree:
    """The only tree of a file; given `taxa`, with exactly those tips, in that order.

    A repeat is no further tree: MrBayes writes its consensus with support values and without.
    """
    trees = read_trees(path)
    tree = next(trees)
    if any(_branches(other) != _branches(tree) for other in trees):
        raise refusal(
            str(path),
            "the file holds several trees, and one is needed. Save the one you mean in a file of "
            "its own, or use a consensus tree.",
        )
    if taxa is None:
        return tree
    index, wanted = NameIndex(taxa), set(taxa)
    position_of: dict[str, int] = {}
    absent, unknown = dict(enumerate(taxa)), []
    # Exact spellings claim their places first.
    for name in sorted(tree.taxa, key=lambda name: name not in wanted):
        if (position := index.find(name)) is not None and position in absent:
            del absent[position]
            position_of[name] = position
        else:
            unknown.append(name)
    if unknown or absent:
        differences = [f"only the tree has {listed_names(unknown)}"] if unknown else []
        differences += [f"the tree lacks {listed_names(list(absent.values()))}"] if absent else []
        raise refusal(
            str(path), f"the taxa differ: {'; '.join(differences)}. Use the same names in both."
        )
    return _renumbered(tree, tuple(taxa), [position_of[name] for name in tree.taxa])


def with_usable_lengths(tree: Tree, path: PathLike) -> Tree:
    """The tree with lengths just below 0 rounded to 0. Any other negative length is refused."""
    for node in np.flatnonzero(tree.length[:-1] <= -_ROUNDING)[:1]:
        below = _clades(tree)[node]
        names = [name for tip, name in enumerate(tree.taxa) if below >> tip & 1]
        raise refusal(
            str(path),
            f"the branch to {listed_names(names)} has the negative length {tree.length[node]:g}, "
            "as distance methods can give. Set it to 0.",
        )
    return replace(tree, length=np.maximum(tree.length, 0))


def _clades(tree: Tree) -> list[int]:
    """The tips below each node, as bits."""
    clades = [1 << node if node < len(tree.taxa) else 0 for node in range(len(tree.parent))]
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        clades[parent] |= clades[node]
    return clades


def _branches(tree: Tree) -> tuple[tuple[str, ...], dict[int, str]]:
    return tree.taxa, dict(zip(_clades(tree), map(repr, tree.length.tolist()), strict=True))


def _renumbered(tree: Tree, taxa: tuple[str, ...], new_numbers: list[int]) -> Tree:
    parent, length = tree.parent.copy(), tree.length.copy()
    tips = np.array(new_numbers)
    parent[tips], length[tips] = tree.parent[: len(taxa)], tree.length[: len(taxa)]
    return Tree(taxa, parent, length, tree.rooted)


def _newick_trees(source: Source) -> Iterator[tuple[Tree, tuple[str, ...]]]:
    if "(" not in source.text or source.text.lstrip().startswith(">"):
        return
    counts = _COUNT_LINE.match(source.text)
    for command in split_commands(source, counts.end() if counts else 0):
        if command.text.strip():
            yield parse_newick(source, command), ()


def _nexus_trees(source: Source) -> Iterator[tuple[Tree, tuple[str, ...]]]:
    labels: tuple[str, ...] = ()
    order = labels
    taxon_of = by_label = _translator({}, labels)
    for command in nexus_commands(source):
        if command.keyword == "taxlabels":
            labels = tuple(map(unquote, command.words()))
            by_label = _translator({}, labels)
        elif command.block != "trees":
            continue
        elif command.keyword == "begin":
            order, taxon_of = labels, by_label
        elif command.keyword == "translate" and (table := _translation(command)):
            order, taxon_of = tuple(table.values()), _translator(table, labels)
        elif command.keyword in ("tree", "utree"):
            name = _TREE_NAME.match(command.text) if "=" in command.text else None
            if name is None:
                raise command.fault("'=' is missing. Write: tree name = (...);")
            notation = Statement(command.text[name.end() :], command.offset + name.end())
            tree = parse_newick(source, notation, taxon_of)
            yield replace(tree, rooted=False) if command.keyword == "utree" else tree, order


def _translation(command: Statement) -> dict[str, str]:
    table: dict[str, str] = {}
    runs = groupby(command.words(), lambda word: word == ",")
    for entry in (list(words) for is_comma, words in runs if not is_comma):
        key, *name = map(unquote, entry)
        if len(name) != 1 or not name[0] or key in table:
            raise command.fault(
                f"the Translate table has the entry {shown(' '.join(entry))}. Each needs a key of "
                "its own, one name (in quotes if it has blanks) and a comma."
            )
        table[key] = name[0]
    return table


def _translator(table: dict[str, str], labels: Sequence[str]) -> Callable[[str], str]:
    """A function from a tip's label to its taxon: by the Translate table, by name, or by number."""
    names = list(table.values()) or labels
    index = NameIndex(names, ignore_case=True)
    numbered = {} if table else {str(number): name for number, name in enumerate(labels, 1)}

    def taxon_of(label: str) -> str:
        if label in table:
            return table[label]
        position = index.find(label)
        return numbered.get(label, label) if position is None else names[position]

    return taxon_of
