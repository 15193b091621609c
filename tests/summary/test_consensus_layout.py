import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic_runs import clade_lengths, make_record, plain_taxa, sample_trees, write_run

from hpcphylo.errors import InputError
from hpcphylo.summary.report.terminal import format_verdict
from hpcphylo.summary.stored_samples import sample_as_tree
from hpcphylo.summary.summarize import summarize_run
from hpcphylo.summary.trees.layout import lay_out_consensus
from hpcphylo.summary.wording import support_label


def random_summary(taxon_count, seed):
    """The part of a summary that drawings use, and the tree's branches by side."""
    parents, lengths = (row[0] for row in sample_trees(taxon_count, 1, False, seed=seed, spread=1))
    lengths[0], lengths[-2] = lengths[0] + lengths[-2], 0
    tree = sample_as_tree(make_record(plain_taxa(taxon_count), False), parents, lengths)
    nodes = [
        {"parent": parent, "length": length, "probability": length}
        for parent, length in zip(tree.parent.tolist(), tree.length.tolist(), strict=True)
    ]
    summary = {"taxa": tree.taxa, "rooted": False, "outgroup": [], "consensus": {"nodes": nodes}}
    return summary, clade_lengths(parents, lengths, False)


def tips_below(layout):
    below = [frozenset({int(node.name[6:])} if node.name else ()) for node in layout.nodes]
    for position in reversed(range(1, len(below))):
        below[layout.nodes[position].parent] |= below[position]
    return below


@given(st.integers(3, 30), st.integers(0, 999))
def test_midpoint_balances_the_two_sides_and_keeps_support_on_its_split(taxon_count, seed):
    summary, branches = random_summary(taxon_count, seed)
    layout = lay_out_consensus(summary)
    below = tips_below(layout)
    tips = {min(side): node for side, node in zip(below, layout.nodes, strict=True) if node.name}
    left, right = (max(tips[tip].depth for tip in below[top]) for top in layout.nodes[0].children)
    assert left == pytest.approx(right)
    assert sorted(tip.row for tip in tips.values()) == list(range(taxon_count))
    shown = [
        (below[0] - side if 0 in side else side, node.support)
        for side, node in zip(below, layout.nodes, strict=True)
        if node.support is not None
    ]
    assert len(shown) == taxon_count - 3
    assert all(branches[side] == support for side, support in shown)


@given(st.integers(4, 30), st.integers(0, 999), st.booleans(), st.data())
def test_any_side_of_any_branch_can_be_the_outgroup(taxon_count, seed, other_side, data):
    summary, branches = random_summary(taxon_count, seed)
    side = data.draw(st.sampled_from(list(branches)))
    outgroup = frozenset(range(taxon_count)) - side if other_side else side
    layout = lay_out_consensus(summary | {"outgroup": [f"taxon_{tip}" for tip in outgroup]})
    assert layout.outgroup_is_a_split
    assert outgroup in [tips_below(layout)[top] for top in layout.nodes[0].children]


def test_terminal_tree(tmp_path):
    record = make_record(["Homo", "Pan", "Gorilla", "Pongo", "Hylobates"], False)
    write_run(tmp_path, record, 4)
    summary = summarize_run(tmp_path, record, outgroup=["Hylobates"])
    summary["consensus"]["nodes"] = [
        {"parent": parent, "length": 1.0, "probability": 0.87}
        for parent in (5, 5, 6, 6, 6, 6, None)
    ]
    drawing = """
 -+- Hylobates
  `-+- Gorilla
    +- Pongo
    `-0.87-+- Homo
           `- Pan
"""
    assert drawing in format_verdict(summary, tmp_path)


def test_outgroups_that_cannot_be_honoured(tmp_path):
    record = make_record(plain_taxa(12), False)
    write_run(tmp_path, record, 9, spread=0.001)
    with pytest.raises(InputError, match="did you mean 'taxon_11'"):
        summarize_run(tmp_path, record, outgroup=["taxon 11"])
    with pytest.raises(InputError, match="every taxon"):
        summarize_run(tmp_path, record, outgroup=record.taxa)
    (note,) = summarize_run(tmp_path, record, outgroup=record.taxa[::2])["notes"]
    assert note.startswith("No branch of the consensus separates the outgroup")

    record = make_record(plain_taxa(12), True)
    write_run(tmp_path, record, 9)
    assert "own root" in summarize_run(tmp_path, record, outgroup=["taxon_1"])["notes"][0]


def test_rounding_never_makes_support_strong():
    assert [support_label(p) for p in (0.506, 0.949, 0.95, 0.999)] == [
        "0.51",
        "0.94",
        "0.95",
        "1.00",
    ]
