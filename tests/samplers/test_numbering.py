import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo._native.numbering import distinct
from hpcphylo.proposal.tree_table import TreeTable


@given(st.lists(st.integers(0, 3) | st.integers(0, 2**64 - 1), max_size=60), st.booleans())
def test_hashing_finds_what_sorting_finds(numbers, signed):
    values = np.array(numbers * 2, np.uint64).view(np.int64 if signed else np.uint64)
    values = values.reshape(-1, 2)[:, ::-1]
    found = distinct(values)
    expected = np.unique(values, return_index=True, return_inverse=True)
    assert found[2].shape == values.shape
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.ravel().tolist() == theirs.ravel().tolist()


def test_a_table_that_has_grown_still_knows_its_keys():
    values = np.random.default_rng(0).integers(5000, size=20_000)
    keys, firsts, places = distinct(values)
    assert keys.tolist() == sorted(set(values.tolist()))
    assert (keys[places] == values).all()
    assert (values[firsts] == keys).all()


def random_parents(generator, taxa, rooted):
    parents, loose = np.full(2 * taxa - 1, -1, np.int32), list(range(not rooted, taxa))
    for node in range(taxa, 2 * taxa - 1):
        loose = generator.permutation(loose if len(loose) > 1 else [0, *loose]).tolist()
        parents[loose[:2]], loose = node, [*loose[2:], node]
    return parents


@given(st.integers(3, 12), st.integers(1, 60), st.booleans(), st.integers(0, 999))
def test_nodes_are_numbered_as_their_sets_of_tips_would_be(taxa, trees, rooted, seed):
    generator = np.random.default_rng(seed)
    parents = np.array([random_parents(generator, taxa, rooted) for _ in range(trees)])
    table, nodes = TreeTable(parents, rooted=rooted), 2 * taxa - 2 + rooted
    clades, kinds = set(), set()
    for tree, above in enumerate(parents):
        tips = [frozenset([node] * (node < taxa)) for node in range(len(above))]
        for node, parent in enumerate(above[:-1]):
            tips[parent] |= tips[node]
        for node in range(nodes):
            kind, clade = table.kind[tree, node], table.of_node[tree, node]
            children = np.flatnonzero(above == node)
            around = tips[above[node]] if 0 <= above[node] < nodes else None
            clades.add((clade, tips[node]))
            kinds.add((kind, (around, tips[node], frozenset(tips[c] for c in children))))
            assert (table.size[clade], table.taxon[clade]) == (len(tips[node]), min(tips[node]))
            if len(children):
                children = sorted(children, key=lambda c: (-len(tips[c]), min(tips[c])))
                split = table.kind_split[kind]
                assert table.split_child[split].tolist() == table.of_node[tree, children].tolist()
                contexts = table.kind_context[table.kind[tree, children]]
                assert contexts.tolist() == [2 * split, 2 * split + 1]
    for pairs in (clades, kinds):
        assert len(pairs) == len({number for number, _ in pairs}) == len({s for _, s in pairs})
