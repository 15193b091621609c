"""Pruning a given tree and placing new taxa, against plain Fitch parsimony on sets of names."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.placement import completed, pruned


def random_tree(tips, widest, generator):
    parents, roots = [-1] * tips, list(range(tips))
    while len(roots) > 1:
        generator.shuffle(roots)
        for _ in range(min(len(roots), generator.integers(2, widest + 1))):
            parents[roots.pop()] = len(parents)
        roots.append(len(parents))
        parents.append(-1)
    lengths = generator.exponential(size=len(parents))
    return Tree(tuple(map(str, range(tips))), np.array(parents, np.int32), lengths, True)


def clades_of(parents, labels, wanted):
    """The `wanted` labels below each node."""
    below = [frozenset([label]) & wanted for label in labels]
    below += [frozenset()] * (len(parents) - len(labels))
    for node, parent in enumerate(parents[:-1]):
        assert parent > node
        below[parent] |= below[node]
    return below


def distance(clades, lengths, pair):
    return sum(span for clade, span in zip(clades, lengths, strict=True) if len(clade & pair) == 1)


def nested(parents, tips):
    """The tree as pairs within pairs, with only these tips."""
    parts = [[tip] * (tip in tips) for tip in range((len(parents) + 1) // 2)]
    parts += [[] for _ in parts[1:]]
    for node, parent in enumerate(parents[:-1]):
        parts[parent] += [tuple(parts[node])] if len(parts[node]) == 2 else parts[node]
    return tuple(parts[-1]) if len(parts[-1]) == 2 else parts[-1][0]


def fitch(tree, sets):
    if not isinstance(tree, tuple):
        return sets[tree], 0
    (first, one), (second, other) = (fitch(side, sets) for side in tree)
    common = first & second
    return np.where(common, common, first | second), one + other + (common == 0).sum()


def with_tip(tree, tip):
    yield tree, tip
    if isinstance(tree, tuple):
        yield from ((side, tree[1]) for side in with_tip(tree[0], tip))
        yield from ((tree[0], side) for side in with_tip(tree[1], tip))


def random_sets(taxa, sites, states, generator):
    """Mostly single states, and some ambiguous ones."""
    single = 1 << generator.integers(states, size=(taxa, sites))
    several = generator.integers(1, 1 << states, (taxa, sites))
    return np.where(generator.random((taxa, sites)) < 0.8, single, several).astype(np.uint32)


CASE = st.integers(2, 9), st.integers(0, 5), st.integers(0, 5), st.integers(0, 2**32)
DATA = st.sampled_from([0, 3, 64, 150]), st.sampled_from([2, 4, 20])


@settings(deadline=None)
@given(*CASE, *DATA, st.integers(2, 6))
def test_shared_taxa_keep_their_clades_and_distances(kept, gone, new, seed, sites, states, widest):
    generator, taxa = np.random.default_rng(seed), kept + new
    tree = random_tree(kept + gone, widest, generator)
    tips = generator.permutation([*generator.permutation(taxa)[:kept], *[-1] * gone]).tolist()
    sets, shared = random_sets(taxa, sites, states, generator), frozenset(tips) - {-1}

    parents, lengths, _ = completed(*pruned(tree, tips, taxa), sets, states, generator)

    assert np.bincount(parents[:-1]).tolist() == [0] * taxa + [2] * (taxa - 1)
    before, after = clades_of(tree.parent, tips, shared), clades_of(parents, range(taxa), shared)
    assert set(before) - {frozenset()} <= set(after)
    assert np.isnan(lengths[:taxa]).tolist() == [tip not in shared for tip in range(taxa)]
    for pair in ({first, second} for first in shared for second in shared if first < second):
        found = distance(after, np.nan_to_num(lengths), pair)
        assert found == pytest.approx(distance(before, tree.length, pair))


class InOrder:
    """A generator with which new taxa are placed in the order of their numbers."""

    def __init__(self, generator):
        self.choice, self.permutation = generator.choice, np.array


@settings(deadline=None)
@given(*CASE, *DATA)
def test_each_new_taxon_goes_where_it_costs_least(kept, gone, new, seed, sites, states):
    generator, taxa = np.random.default_rng(seed), kept + new
    partial = pruned(random_tree(kept + gone, 2, generator), [*range(kept), *[-1] * gone], taxa)
    sets = random_sets(taxa, sites, states, generator)

    parents, _, changes = completed(*partial, sets, states, InOrder(generator))

    for tip in range(kept, taxa):
        least = min(fitch(tree, sets)[1] for tree in with_tip(nested(parents, range(tip)), tip))
        assert fitch(nested(parents, range(tip + 1)), sets)[1] == least
    whole = fitch(nested(parents, range(taxa)), sets)[1]
    for tip in np.flatnonzero(parents[:taxa] < len(parents) - 1).tolist():
        rest = nested(parents, set(range(taxa)) - {tip})
        assert changes[tip] == whole - fitch(rest, sets)[1]


@given(st.integers(4, 12), st.integers(0, 2**32))
def test_a_star_is_resolved_as_data_without_conflict_say(taxa, seed):
    generator = np.random.default_rng(seed)
    truth = clades_of(random_tree(taxa, 2, generator).parent, range(taxa), frozenset(range(taxa)))
    sets = np.array([[1 + (tip in clade) for clade in truth[:-1]] for tip in range(taxa)], np.uint8)
    star = Tree((), np.array([taxa] * taxa + [-1], np.int32), np.full(taxa + 1, np.nan), False)
    parents, *_ = completed(*pruned(star, range(taxa), taxa), sets, 2, generator)
    assert fitch(nested(parents, range(taxa)), sets)[1] == sets.shape[1]
