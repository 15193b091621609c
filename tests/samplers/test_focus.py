"""A refit finds what is slow, and what to move."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from rig import SEED, posterior_of

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.far_peaks import plan_crossings
from hpcphylo.proposal.guide import fit_guide
from hpcphylo.proposal.regions import Region, choose_regions
from hpcphylo.proposal.slowness import Slowness, measure_slowness, missed_clades
from hpcphylo.proposal.spans import Spans
from hpcphylo.proposal.spr_targets import choose_spr_targets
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


def test_a_wandering_tip_gets_the_most_regrafts():
    table = table_of(128)
    slowness = measure_slowness(table, 1, None)
    assert set(slowness.keys) == set(table.keys[table.probability < 1])
    targets = choose_spr_targets(table, slowness, rooted=False)
    first = table.find(targets[0].clades)
    assert (6, 1) in zip(table.taxon[first], table.size[first], strict=True)


def test_what_alternates_is_not_slow_but_earlier_effort_fades_gradually():
    assert not len(measure_slowness(table_of(1), 8, None).keys)
    earlier = measure_slowness(table_of(128), 1, None)
    later = measure_slowness(table_of(1), 1, earlier)
    assert set(later.keys) == set(earlier.keys)
    assert (later.excess < earlier.excess).all()


def test_a_peak_that_only_another_chain_found_counts_as_slow():
    own, theirs = table_of(10**6), table_of(1)
    missed = np.setdiff1d(theirs.keys, own.keys)
    slowness = measure_slowness(own, 1, None).joined(missed_clades(theirs, missed))
    assert set(slowness.keys) == set(missed)
    assert (slowness.excess > 1).all()


def test_heated_trees_do_not_widen_the_region_of_a_slow_clade():
    generator = np.random.default_rng(SEED)
    posterior = posterior_of(["".join(generator.choice(list("ACGT"), 9)) for _ in range(7)])
    state, samples = posterior.new_state(), Samples.blank(posterior, 140)
    ladder = np.array([12, 7, 7, 8, 9, 10, 11, 8, 9, 10, 11, 12, -1], np.int32)
    swapped, scrambled = ladder.copy(), ladder.copy()
    swapped[[2, 3]], scrambled[1:7] = ladder[[3, 2]], ladder[6:0:-1]
    for row, parents in enumerate([ladder] * 36 + [swapped] * 4 + [scrambled] * 100):
        state.set_tree(parents, np.r_[0, generator.exponential(0.1, 11), 0])
        samples.record(row, state)
    weights = np.where(np.arange(140) < 40, 1, 0.01)
    guide = fit_guide(Coordinates(posterior), samples, weights, weights)
    table = TreeTable(samples.parents, rooted=False)
    slow = Slowness(table.keys[np.setdiff1d(table.of_node[0], table.of_node[39])], np.ones(1))

    def inside(trusted):
        spans = Spans(table, guide, trusted)
        (region,) = choose_regions(table, spans, slow, plan_crossings([], spans), [])
        return region.inside.sum()

    assert inside(40) == 1 < inside(0)


@given(st.floats(0, 4), st.floats(0, 1, exclude_max=True))
@example(0.6, 0)
def test_a_region_is_swept_at_its_rate(rate, phase):
    region = Region(np.zeros(1, np.uint8), 0, rate, phase)
    assert abs(sum(map(region.sweeps, range(300))) - 300 * rate) < 3
