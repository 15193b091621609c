"""A refit finds what is slow, and what to move."""

import exact
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo._native.clade_graph import CladeGraph
from hpcphylo._native.numbering import taxon_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.disputes import Disputes
from hpcphylo.proposal.slowness import measure_slowness, missed_clades
from hpcphylo.proposal.spr_targets import choose_spr_targets
from hpcphylo.proposal.stays import possible_peaks, unsettled_clades
from hpcphylo.proposal.tree_table import TreeTable

# Tip 6 is beside tip 1, or beside tip 5, of a ladder.
PEAKS = np.array(
    [
        [12, 7, 8, 9, 10, 11, 7, 8, 9, 10, 11, 12, -1],
        [12, 7, 7, 8, 9, 10, 10, 8, 9, 11, 11, 12, -1],
    ],
    np.int32,
)


def table_of(stay):
    return TreeTable(PEAKS[np.arange(2048) // stay % 2], rooted=False)


def slowness_of(table, stride, earlier):
    return measure_slowness(table.parents, stride, earlier, rooted=False).slowness


def attempts_on(table, slowness, lengths=1.0):
    """The aimed SPRs of each tip."""
    samples = Samples(table.parents, np.broadcast_to(lengths, table.parents.shape), *[None] * 6)
    targets = choose_spr_targets(samples, slowness, changes=0, rooted=False)
    return np.array([(targets.clades == key).sum() for key in taxon_keys(7)])


def test_a_wandering_tip_gets_the_most_regrafts():
    table = table_of(128)
    slowness = slowness_of(table, 1, None)
    assert set(slowness.keys) == set(table.keys[table.probability < 1])
    assert attempts_on(table, slowness).argmax() == 6


def test_a_long_branch_gets_more_regrafts():
    table, lengths = table_of(128), np.ones(13)
    slowness, lengths[6] = slowness_of(table, 1, None), 30
    assert attempts_on(table, slowness, lengths)[6] > attempts_on(table, slowness)[6]


def test_what_alternates_is_not_slow_but_earlier_effort_fades_gradually():
    assert not len(slowness_of(table_of(1), 8, None).keys)
    earlier = slowness_of(table_of(128), 1, None)
    later = slowness_of(table_of(1), 1, earlier)
    assert set(later.keys) == set(earlier.keys)
    assert (later.excess < earlier.excess).all()


def test_a_clade_that_stays_slow_gets_ever_more_effort():
    first = slowness_of(table_of(128), 1, None)
    assert (slowness_of(table_of(128), 1, first).excess > 1.5 * first.excess).all()
    for stay, stubborn in (128, first.keys), (1, []):
        found = measure_slowness(table_of(stay).parents, 1, first, rooted=False)
        assert set(found.stubborn) == set(stubborn)


def test_a_peak_that_only_another_chain_found_counts_as_slow():
    own, theirs = table_of(10**6), table_of(1)
    missed = np.setdiff1d(theirs.keys, own.keys)
    slowness = slowness_of(own, 1, None).joined(missed_clades(theirs, missed))
    assert set(slowness.keys) == set(missed)
    assert (slowness.excess > 1).all()


def ladders(*orders):
    """Rooted trees in which each tip in turn joins those before it."""
    taxa = len(orders[0])
    parents = np.tile(np.r_[np.zeros(taxa), taxa + 1 : 2 * taxa - 1, -1], (len(orders), 1))
    np.put_along_axis(parents, np.array(orders), np.r_[taxa, taxa : 2 * taxa - 1], axis=1)
    return parents.astype(np.int32)


def sizes_in(table, dispute):
    return sorted(table.size[table.find(dispute.jumps[0].clades)].tolist())


def test_distant_places_have_their_own_disputes_though_they_change_together():
    one, other = list(range(14)), [0, 4, 3, 2, 1, 5, 6, 7, 8, 10, 9, 11, 12, 13]
    table = TreeTable(ladders(*[one] * 64, *[other] * 64), rooted=True)
    disputes = Disputes(table.parents, table.parents[:0], rooted=True).about(
        unsettled_clades(table)
    )
    found = sorted((sizes_in(table, each), each.is_far, each.leaves) for each in disputes)
    assert found == [([2, 2, 3, 3, 4, 4], True, 5), ([10, 10], False, 3)]


def test_heated_trees_do_not_widen_a_dispute():
    usual, swapped, heated = [0, 1, 2, 3, 4, 5], [0, 1, 3, 2, 4, 5], [5, 4, 3, 2, 1, 0]
    table = TreeTable(ladders(*[usual] * 36, *[swapped] * 4, *[heated] * 100), rooted=True)
    slow = table.keys[np.setdiff1d(table.of_node[0], table.of_node[39])]
    (narrow,), (wide,) = (
        Disputes(*np.split(table.parents, [trusted]), rooted=True).about(slow)
        for trusted in (40, 140)
    )
    assert sizes_in(table, narrow) == [3, 3]
    assert len(wide.jumps[0].clades) > 4


def test_a_possible_peak_is_shown_by_its_highest_trees():
    usual, poor, high = [0, 1, 2, 3, 4, 5], [0, 1, 3, 2, 4, 5], [0, 1, 2, 3, 5, 4]
    table = TreeTable(ladders(*[usual] * 40, *[poor] * 40, *[high] * 20), rooted=True)
    densities = np.repeat([0, -50, -5, -1], [40, 40, 8, 12])
    keys, rows = possible_peaks(table, np.arange(100) < 40, densities)
    assert table.size[table.find(keys)].tolist() == [5, 3]
    assert rows.tolist() == [*range(88, 100), *range(40, 52)]


@given(st.lists(st.permutations(range(7)), min_size=1, max_size=5), st.integers(1, 3))
def test_clades_conflict_if_they_overlap_and_neither_holds_the_other(orders, stride):
    table = TreeTable(parents := ladders(*orders), rooted=True)
    masks = np.zeros(len(table.keys), np.int64)
    masks[table.of_node] = exact.clade_masks(parents)
    chosen = np.argsort(table.size, kind="stable")
    chosen = chosen[(table.size[chosen] == 1) | (chosen % stride == 0)]
    graph, masks = CladeGraph(table, chosen), masks[chosen]
    for clade, mask in enumerate(masks):
        shared = masks & mask
        conflicts, held = graph.overlaps([clade] * 11)
        assert (conflicts == 11 * ((shared != 0) & (shared != mask) & (shared != masks))).all()
        assert (held == 11 * ((shared == mask) & (table.size[chosen] > 1))).all()
        near = masks[graph.neighbours([clade])]
        assert (((near & mask) == mask) ^ ((near & mask) == near)).all()
