"""Reading and writing Newick and NEXUS trees."""

import io
import re
import shutil
import subprocess

import dendropy
import numpy as np
import pytest
from Bio import Phylo
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.errors import InputError
from hpcphylo.formats.text import limits
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.nexus import TREES_FOOTER, trees_header
from hpcphylo.formats.trees.read import read_tree, read_trees
from hpcphylo.formats.trees.tree import Tree

AWKWARD_TAXA = ("<script>alert(1)</script>", "O'Brien (2001), sp.", "Müller_é", "a_b c[d]")
NAMES = st.text("ab1_ '\"()[],:;=#*-.é‘’\\", min_size=1, max_size=8).filter(
    lambda name: re.search(r"\w", name)
)


def ladder(taxa):
    count = len(taxa)
    parent = [count, *range(count, 2 * count - 1), *range(count + 1, 2 * count - 1), -1]
    length = np.append(np.linspace(0.1, 0.9, 2 * count - 2), 0)
    return Tree(tuple(taxa), np.array(parent, dtype=np.int32), length, rooted=True)


@st.composite
def trees(draw):
    taxa = draw(st.lists(NAMES, min_size=3, max_size=9, unique=True))
    parent = [-1] * len(taxa)
    loose = draw(st.permutations(range(len(taxa))))
    while len(loose) > 1:
        size = draw(st.integers(2, min(3, len(loose))))
        for child in loose[:size]:
            parent[child] = len(parent)
        loose = draw(st.permutations([*loose[size:], len(parent)]))
        parent.append(-1)
    length = [draw(st.floats(0, 1e6)) for _ in parent[:-1]] + [0.0]
    return Tree(tuple(taxa), np.array(parent, dtype=np.int32), np.array(length), rooted=True)


def branches(tree):
    below = [{name} for name in tree.taxa] + [set() for _ in tree.parent[len(tree.taxa) :]]
    for node, parent in enumerate(tree.parent[:-1]):
        below[parent] |= below[node]
    return {frozenset(tips): tree.length[node] for node, tips in enumerate(below[:-1])}


def as_nexus(tree):
    keys = [str(key) for key in range(1, len(tree.taxa) + 1)]
    line = f"tree STATE_0 = [&R] {format_newick(tree, labels=keys)}\n"
    return trees_header(tree.taxa) + line + TREES_FOOTER


@pytest.mark.parametrize("write", [format_newick, as_nexus])
@given(tree=trees())
def test_a_tree_reads_back_exactly(write, saved, tree):
    again = read_tree(saved(write(tree)), tree.taxa)
    assert again.taxa == tree.taxa
    assert branches(again) == branches(tree)


@pytest.mark.parametrize(("write", "schema"), [(format_newick, "newick"), (as_nexus, "nexus")])
@given(tree=trees())
def test_dendropy_reads_our_trees_and_we_read_its(write, schema, saved, tree):
    theirs = dendropy.Tree.get(data=write(tree), schema=schema)
    assert branches(tree) == {
        frozenset(leaf.taxon.label for leaf in node.leaf_iter()): node.edge_length
        for node in theirs.preorder_node_iter()
        if node.parent_node
    }
    if schema == "nexus":
        text = theirs.as_string(schema, preserve_spaces=True, translate_tree_taxa=True)
        assert branches(read_tree(saved(text))) == branches(tree)


def test_biopython_reads_awkward_names():
    taxa = (*AWKWARD_TAXA[:1], "Brien (2001), sp.", *AWKWARD_TAXA[2:])
    tree = Phylo.read(io.StringIO(format_newick(ladder(taxa))), "newick")
    assert {tip.name for tip in tree.get_terminals()} == set(taxa)


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_ape_reads_a_trees_file(saved):
    taxa = ("Homo_sapiens", "Pan", "Kite.2", "x-1")
    program = """if (!requireNamespace("ape", quietly = TRUE)) quit(status = 77)
    cat(ape::read.nexus(commandArgs(TRUE))$tip.label)"""
    command = ["Rscript", "-e", program, saved(as_nexus(ladder(taxa)))]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode == 77:
        pytest.skip("needs R's ape")
    assert tuple(result.stdout.split()) == taxa


def test_the_layout_of_a_trees_file(saved):
    text = as_nexus(ladder(AWKWARD_TAXA))
    lines = [line.strip() for line in text.splitlines() if line]
    assert lines[:3] == ["#NEXUS", "Begin trees;", "Translate"]
    assert lines[4] == "2 'O''Brien (2001), sp.',"
    assert (lines[7], lines[-1]) == (";", "End;")
    assert read_tree(saved(text)).taxa == AWKWARD_TAXA


def test_comments_stand_before_lengths_and_unknown_lengths_are_left_out(saved):
    tree = read_tree(saved("((a:1,b):2.5e-7,c:3);"))
    comments = ["", None, "[&x=1]", "[&posterior=0.9]", "[&root]"]
    expected = "(c[&x=1]:3.0,(a:1.0,b)[&posterior=0.9]:2.5e-07)[&root];"
    assert format_newick(tree, comments=comments) == expected


def test_a_ladder_of_ten_thousand_taxa(saved):
    tree = ladder([f"t{tip}" for tip in range(10_000)])
    again = read_tree(saved(format_newick(tree)), tree.taxa)
    assert np.array_equal(again.parent, tree.parent)
    assert np.array_equal(again.length, tree.length)


@pytest.mark.parametrize(
    ("text", "rooted"),
    [
        ("((a,b),c);", True),
        ("(a,b,c);", False),
        ("[&U] ((a,b),c);", False),
        ("[&r](a,b,c);", True),
        ("(((a,b),c));", True),
        ("#NEXUS\nbegin trees; tree t [&W 1] = [&U] [&W 1] ((a,b),c); end;", False),
    ],
)
def test_rooting(text, rooted, saved):
    assert read_tree(saved(text)).rooted is rooted


def test_unquoted_names_stay_as_typed(saved):
    tree = read_tree(saved("(Homo sapiens:1, O'Brien ,Pan_paniscus:-0.1)"))
    assert tree.taxa == ("Homo sapiens", "O'Brien", "Pan_paniscus")


def test_the_trees_of_a_file_number_their_tips_alike(saved):
    first, second, third = read_trees(saved("(a:1,b:2,c:3);\n(c:3,a:1,b:2);(x,y,z);\n"))
    assert first.taxa == second.taxa == ("a", "b", "c")
    assert second.length.tolist() == [1, 2, 3, 0]
    assert third.taxa == ("x", "y", "z")


def test_tips_are_matched_to_given_taxa(saved):
    taxa = ["Müller", "a b", "a_b", "Pan paniscus"]
    tree = read_tree(saved("(Pan_paniscus:4,a_b:3,'a b':2,Mu\u0308ller:1);"), taxa)
    assert tree.taxa == tuple(taxa)
    assert tree.length.tolist() == [1, 2, 3, 4, 0]


@pytest.mark.parametrize(
    ("text", "taxa", "words"),
    [
        ("(a,b,x);", ["a", "b", "c"], "only the tree has 'x'; the tree lacks 'c'"),
        ("(a,b,c_d_e);", ["a", "b", "c d_e", "c_d e"], "only the tree has 'c_d_e'"),
        ("(a,b_c,'b c');", ["a", "b c"], "only the tree has 'b_c'"),
    ],
)
def test_differing_taxa_are_named(text, taxa, words, saved):
    with pytest.raises(InputError, match=words):
        read_tree(saved(text), taxa)


FAULTS = {
    "several trees": "((a,b),c,d);((a,c),b,d);",
    "holds no tree": ">a (x)\nACGT\n",
    "no tree": "#NEXUS\nbegin taxa; taxlabels a b c; end;",
    r"line 2: .* 1 '\(' unclosed": "((a,b),\nc;",
    r"at character 8, '\)' lies outside": "(a,b,c));",
    "missing ',' or ';'": "(a,b,c)\n(a,c,b);",
    "a tip has no name": "(a,,c);",
    "tip has no name": "#NEXUS\nbegin taxa; taxlabels a '' c; begin trees; tree t = (1,2,3);",
    "is not one name": "(a\nb,c);",
    "duplicate taxa: 'a'": "(a,b,'a');",
    "length '0.1 b:0.2' is not a number": "(a:0.1 b:0.2,c);",
    "length 'nan' is not a number": "(a:nan,b,c);",
    "'0,15' has a decimal comma": "(a:0,15,b:0,2,c:0,3);",
    r"111\.\.\.' has a decimal comma": "(a:0," + "1" * 1000 + ",b,c);",
    "two or more taxa": "(a);",
    "line 2: '=' is missing": "#NEXUS\nbegin trees; tree (a,b,c); end;",
    "entry '1 a 2 b'": "#NEXUS\nbegin trees; translate 1 a 2 b, 3 c; tree t = (1,2,3); end;",
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_tree_is_refused_with_its_cause(words, saved):
    with pytest.raises(InputError, match=words):
        read_tree(saved(FAULTS[words]))


@pytest.mark.parametrize("limit", ["MAX_TREE_DEPTH", "MAX_TAXA"])
def test_tree_limits(limit, saved, monkeypatch):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit of 2"):
        read_tree(saved("(((a,b),c),d);"))
