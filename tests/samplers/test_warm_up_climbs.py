"""Under many sites, warm-up must arrive at the posterior within its few iterations."""

import numpy as np
import pytest
from rig import SEED, chain_of, posterior_of, run_chain

from hpcphylo._native.climbing import Climber
from hpcphylo._native.prospecting import Prospector
from hpcphylo.warm_up.climbs import explore


def test_a_poor_tree_climbs_to_where_a_long_chain_ends():
    generator, sites = np.random.default_rng(SEED), 20_000
    rows = generator.integers(4, size=(1, sites))
    while len(rows) < 8:
        rows = np.repeat(rows, 2, axis=0)
        rows = (
            rows + (generator.random(rows.shape) < 0.04) * generator.integers(1, 4, rows.shape)
        ) % 4
    posterior = posterior_of(["".join("ACGT"[base] for base in row) for row in rows], model="JC")
    # Tips 5 and 6 have changed places, and all lengths are wrong.
    parents = np.array([14, 13, 8, 8, 9, 10, 9, 10, 12, 11, 11, 12, 13, 14, -1], np.int32)
    state, chain = posterior.new_state(), chain_of(posterior, tours=1, sprs=5)
    for each in (state, chain.slots[0].state):
        each.set_tree(parents, np.r_[0, np.full(13, 0.2), 0])
    typical = run_chain(posterior, chain, 1500).log_likelihood[-500:].mean()
    Climber(state).climb()
    assert typical < state.log_likelihood() < typical + 13


def rugged():
    """Each block of sites is from a tree of its own, which makes for many peaks."""
    generator = np.random.default_rng(1)
    blocks = []
    for _ in range(5):
        rows = generator.integers(4, size=(1, 300))
        while len(rows) < 16:
            rows = np.repeat(rows, 2, axis=0)
            rows = (
                rows + (generator.random(rows.shape) < 0.1) * generator.integers(1, 4, rows.shape)
            ) % 4
        blocks.append(generator.permutation(rows))
    rows = ["".join("ACGT"[b] for b in row) for row in np.hstack(blocks)]
    return posterior_of(rows, model="JC")


def test_exploring_never_loses_and_often_leaves_the_peak_that_was_climbed():
    posterior = rugged()
    state, heights = posterior.new_state(), []
    for start in range(30):
        posterior.parsimony.start(state, start, 0)
        Climber(state).climb()
        climbed, peaks = state.log_likelihood(), explore(posterior, state)
        assert peaks.log_likelihood[0] == pytest.approx(state.log_likelihood())
        heights.append((climbed, state.log_likelihood()))
    climbed, explored = np.transpose(heights)
    assert (explored > climbed - 1e-6).all()
    assert (explored > climbed + 5).sum() >= 5


@pytest.mark.parametrize("start", range(4))
def test_a_prospect_has_the_likelihood_of_the_tree_that_it_leads_to(start):
    posterior = rugged()
    state, fresh = posterior.new_state(), posterior.new_state()
    posterior.parsimony.start(state, start, 0)
    prospector, before = Prospector(state), state.save()
    prospects = prospector.prospects(1e9)
    assert {root_side for _, _, root_side, _ in prospects} == {False, True}
    for height, *prospect in prospects:
        prospector.move(*prospect)
        fresh.load(state.save())
        assert [state.log_likelihood(), fresh.log_likelihood()] == pytest.approx([height] * 2)
        state.load(before)


def test_moving_subtrees_reaches_peaks_that_interchanges_do_not():
    posterior, gains = rugged(), []
    state = posterior.new_state()
    for start in range(30):
        posterior.parsimony.start(state, start, 0)
        near = explore(posterior, state, by_spr=False).log_likelihood[0]
        posterior.parsimony.start(state, start, 0)
        gains.append(explore(posterior, state).log_likelihood[0] - near)
    assert min(gains) > -1e-6
    assert sum(gain > 5 for gain in gains) >= 3
