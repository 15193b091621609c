"""Which disputes get jumps, which jumps, and how many attempts."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from rig import SEED, guide_of, posterior_of
from test_focus import ladders as rooted_ladders
from test_large_warm_up import PLACES, ladders, parents_of

from hpcphylo import Settings
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.jumping import Jumping
from hpcphylo._native.window import Window
from hpcphylo.model.clade_keys import key_of_clade
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Dispute, Disputes, Jump
from hpcphylo.proposal.jump_trials import Trials, Tried, best_jumps, plan_trials
from hpcphylo.proposal.jumps import allot, attempts_at, jumps_to_peaks, shared_out
from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.runs.sampling.refitting import FitInputs, refitted
from hpcphylo.samplers.jumping import jump_sweep
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.warm_up.focus import Focus, History
from hpcphylo.warm_up.job import JobResult
from hpcphylo.warm_up.learning import learn
from hpcphylo.warm_up.plan import Purpose, Stage
from hpcphylo.warm_up.proposals import ChainProposal

NONE = np.empty(0, np.uint64)


def dispute(marker, choices=1, excess=2.0, is_far=True):
    jumps = tuple(
        Jump(np.arange(marker, marker + 2 + n, dtype=np.uint64), NONE, NONE) for n in range(choices)
    )
    return Dispute(marker, excess, 0.3, is_far, False, 10, jumps[0].clades, jumps)


def tried(marker, gain, cost=10, **more):
    each = dispute(marker, **more)
    return Tried(each, each.jumps[0], gain, cost)


def test_places_that_change_together_get_a_jump_of_both_besides_their_own():
    one, other = list(range(20)), [0, 4, 3, 2, 1, *range(5, 15), 16, 15, 17, 18, 19]
    table = TreeTable(rooted_ladders(*[one] * 64, *[other] * 64), rooted=True)
    marker = np.array([key_of_clade([0, 1], 20, rooted=True)], np.uint64)
    (found,) = Disputes(table.parents, table.parents[:0], rooted=True).about(marker, [3])
    own, both, spanning = (sorted(table.size[table.find(j.clades)]) for j in found.jumps)
    assert own == [2, 2, 3, 3, 4, 4]
    assert both == [*own, 16, 16]
    assert set(spanning) == set(range(2, 18))
    for jump in found.jumps:
        assert jump.clades[0] == marker[0]
        assert not np.isin(jump.barred_with, table.keys[table.of_node[0]]).any()
        assert not np.isin(jump.barred_without, table.keys[table.of_node[-1]]).any()
    assert len(found.jumps[1].barred_with) == len(found.jumps[1].barred_without) == 4


def test_the_jump_that_crosses_most_for_its_cost_is_chosen():
    each = dispute(1, choices=3)
    has_marker = np.repeat([[True], [False]], 3, axis=1)
    trials = Trials(each.jumps, None, np.ones((2, 3), bool), has_marker)
    results = np.array([[[0.01, 7], [0.1, 17], [0.2, 97]], [[0, 7], [0.3, 17], [0.4, 97]]])
    (best,) = best_jumps([each], trials, results)
    assert best.jump is each.jumps[1]
    assert (best.yields, best.cost) == pytest.approx((0.4, 20))


def test_a_poorer_jump_gets_more_attempts_and_a_hopeless_one_none():
    slow = [tried(1, 0.8), tried(11, 0.2), tried(21, 1e-6)]
    jumps, served, hopeless = allot(slow, NONE, taxa=1000)
    assert jumps[1].rate == pytest.approx(4 * jumps[0].rate)
    assert served == [each.dispute for each in slow[:2]]
    assert hopeless == slow[2:]


def test_a_near_clade_that_stays_slow_despite_its_jump_gets_fewer_attempts():
    slow = [tried(1, 0.5, is_far=False), tried(11, 0.5, is_far=False), tried(21, 0.5)]
    usual, follower, far = allot(slow, np.array([11, 21], np.uint64), taxa=1000).jumps
    assert usual.rate == far.rate > 3 * follower.rate


@given(
    st.lists(st.tuples(st.floats(0, 100), st.floats(0.01, 10)), min_size=1, max_size=8),
    st.floats(0.1, 300),
)
def test_a_budget_is_shared_by_priority_among_those_that_want_more(claims, budget):
    wanted, priority = np.array(claims).T
    got = shared_out(wanted, priority, budget)
    assert (got <= wanted).all()
    assert got.sum() == pytest.approx(min(budget, wanted.sum()))
    short = got < wanted * (1 - 1e-9)
    assert (got / priority)[short] == pytest.approx((got / priority).max())


def test_every_possible_peak_is_tried_the_likelier_more_and_all_most_eagerly_at_first():
    peaks = [tried(10 * n + 1, np.exp(-n / 10)) for n in range(200)]
    early, late = (jumps_to_peaks(peaks, taxa=200, iterations=n) for n in (200, 20_000))
    early, late = (np.array([each.rate for each in jumps]) for jumps in (early, late))
    assert (np.diff(early) < 0).all()
    assert (early > 4 * late).all()
    assert late.min() > 0


@given(st.lists(st.floats(0, 4), min_size=1, max_size=5))
@example([0.6])
def test_jumps_are_attempted_at_their_rates(rates):
    total = sum(attempts_at(np.array(rates), iteration) for iteration in range(300))
    assert (abs(total - 300 * np.array(rates)) < 3).all()


USUAL, RIVAL = ladders([True] * PLACES), ladders([False, True, True])
ROWS = ["".join("AC"[tip in each] for each in USUAL) for tip in range(1 + 5 * PLACES)]
POSTERIOR = posterior_of(ROWS, model="JC")
OWN = next(clade for clade in RIVAL if clade not in USUAL)
RIVALS_KEY = key_of_clade(OWN, POSTERIOR.taxa, rooted=False)


def samples_of(trees):
    state, generator = POSTERIOR.new_state(), np.random.default_rng([SEED, len(trees)])
    samples = Samples.blank(POSTERIOR, len(trees), values=False)
    for row, clades in enumerate(trees):
        state.set_tree(parents_of(clades), generator.gamma(8, 0.004, 2 * POSTERIOR.taxa - 1))
        samples.record(row, state)
    return samples


def test_the_way_back_takes_the_windows_in_the_opposite_order():
    """Another order would bias a chain too little for any test of its samples to show."""
    turned = ladders([False, False, True])
    usual, other = (
        [key_of_clade(c, POSTERIOR.taxa, rooted=False) for c in t] for t in (USUAL, turned)
    )
    there, back = (
        np.array([key for key in own if key not in theirs], np.uint64)
        for own, theirs in ((usual, other), (other, usual))
    )
    samples, state = samples_of([USUAL] * 10 + [turned] * 10), POSTERIOR.new_state()
    base = GuidedBase(Window(state), guide_of(POSTERIOR, samples)[0])
    jumping, merges = Jumping(base, jump_sweep(state)), []
    for row, own, other in (0, there, back), (10, back, there):
        # The second place has nowhere to go, so the attempt ends when its turn comes.
        barred = NONE, np.append(own, other[len(other) // 2 :])
        samples.load(row, state)
        jump = Jump(np.append(there, back), *(barred[::-1] if row else barred))
        merges.append(jumping.probe(SEED, jump)[1])
    assert min(merges) == 0 < max(merges)


def test_a_rare_side_gets_its_trials_from_the_fitted_trees():
    fresh, fitted = samples_of([USUAL] * 20), samples_of([USUAL] * 190 + [RIVAL] * 10)
    trials = plan_trials([dispute(RIVALS_KEY)], fresh, fitted)
    assert trials.is_wanted.all()
    assert trials.has_marker.sum() == (~trials.has_marker).sum() > 4
    is_fresh = np.isin(trials.trees.tree_length, fresh.tree_length)
    assert (is_fresh == ~trials.has_marker[:, 0]).all()


@pytest.mark.parametrize(("visits", "sweeps_suffice", "jumps"), [(40, 1, 1), (0, 1, 0), (0, 0, 1)])
def test_a_peak_has_a_jump_if_it_is_slow_or_warm_up_stayed_on_it(visits, sweeps_suffice, jumps):
    """A slow one loses it once it has no weight, if whole-tree sweeps could find it again."""
    space, met = Coordinates(POSTERIOR), samples_of([USUAL] * 20 + [RIVAL] * 20)
    swept = np.ones(2), np.full(2, sweeps_suffice)
    job = JobResult(met, POSTERIOR.new_state().save(), 1.0, *swept, (), met[:0])
    training = learn(space, Stage(Purpose.REFINE, 1, 0, len(met)), None, [job])
    history = History(samples_of([RIVAL] * visits + [USUAL] * (200 - visits)), 1)
    slowness = Slowness(np.array([RIVALS_KEY], np.uint64), np.array([6.0]))
    earlier = ChainProposal(MoveRecipe(), None, None, NONE, Focus(slowness, None, ()))
    inputs = FitInputs(training, [history], None, earlier)
    assert len(refitted(space, Settings(), Group(), {0: inputs})[0].focus.jumps) == jumps


def test_proposals_can_be_fitted_to_a_training_that_ends_with_searches():
    """As when a run was stopped in a late round, and a later version fits its proposals anew."""
    space, met = Coordinates(POSTERIOR), samples_of([USUAL] * 20)
    search = JobResult(met, POSTERIOR.new_state().save(), 1.0, *np.empty((2, 0)), (), met[:0])
    training = learn(space, Stage(Purpose.SEARCH, 1, 0, len(met)), None, [search])
    inputs = FitInputs(training, [History(met[:0], 1)])
    assert refitted(space, Settings(), Group(), {0: inputs})[0].widths.all()
