import dendropy
import numpy as np
import pytest
from dendropy.calculate import treecompare
from hypothesis import given
from hypothesis import strategies as st
from synthetic_runs import make_record, plain_taxa, sample_trees

from hpcphylo.errors import InputError
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.read import read_tree
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.summary.stored_samples import sample_as_tree
from hpcphylo.summary.trees.distances import robinson_foulds


@pytest.fixture
def compare(tmp_path):
    def distance(*newicks):
        for number, newick in enumerate(newicks):
            (tmp_path / str(number)).write_text(newick)
        return robinson_foulds(read_tree(tmp_path / "0"), read_tree(tmp_path / "1"))

    return distance


@given(st.integers(4, 30), st.booleans(), st.integers(0, 999))
def test_distances_match_dendropy(taxon_count, rooted, seed):
    record = make_record(plain_taxa(taxon_count), rooted)
    samples = zip(*sample_trees(taxon_count, 2, rooted, seed=seed, spread=0.5), strict=True)
    a, b = (sample_as_tree(record, *sample) for sample in samples)
    rooting = "force-rooted" if rooted else "force-unrooted"
    theirs = dendropy.TreeList.get(
        data=format_newick(a) + format_newick(b), schema="newick", rooting=rooting
    )
    distance = robinson_foulds(a, b)
    assert distance.partition_metric == treecompare.symmetric_difference(*theirs)
    expected = treecompare.weighted_robinson_foulds_distance(*theirs)
    assert distance.branch_length_distance == pytest.approx(expected)
    assert robinson_foulds(b, a) == distance
    assert robinson_foulds(a, a) == (0, 0)


def test_the_root_counts_only_if_both_trees_have_one(compare):
    balanced, ladder = "((a:1,b:1):1,(c:1,d:1):1);", "(d:0.5,(c:1,(b:1,a:1):2):0.5);"
    assert compare("[&R]" + balanced, "[&U]" + ladder) == (0, 0)
    assert compare("[&R]" + balanced, "[&R]" + ladder) == (2, 3)


def test_polytomies_and_missing_lengths(compare):
    distance = compare("[&U](a,b,c,d,e);", "[&U]((a,b),c,(d,e));")
    assert distance.partition_metric == 2
    assert np.isnan(distance.branch_length_distance)


def test_different_taxa_are_named(compare):
    with pytest.raises(InputError, match="only the first tree has 'c'; only the second .* 'C'"):
        compare("(a,b,c);", "(a,b,C);")


def test_ladder_of_ten_thousand_taxa_against_its_reverse():
    count = 10_000
    parent = np.r_[count, count : 2 * count - 1, count + 1 : 2 * count - 1, -1].astype(np.int32)
    a, b = (Tree(plain_taxa(count)[::step], parent, np.ones(len(parent)), True) for step in (1, -1))
    assert robinson_foulds(a, b).partition_metric == 2 * (count - 2)
