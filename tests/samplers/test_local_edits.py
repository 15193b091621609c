"""Moves and windows edit a large tree in place: what they keep up to date, and what they cost."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import SEED, alignment_of, chain_of, guide_of, model_of, run_chain

from hpcphylo import Settings
from hpcphylo._native.climbing import Climber
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.simulation import simulate
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Disputes
from hpcphylo.proposal.slowness import Slowness
from hpcphylo.proposal.spr_targets import choose_spr_targets
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe, sprs_per_iteration
from hpcphylo.samplers.whole_tree import one_particle

KINDS = {
    "unrooted": {"tree_prior": "gamma-dirichlet"},
    "undated": {"tree": "clock"},
    "growth": {"tree_prior": "growth"},
    "skygrid": {"tree_prior": "skygrid", "clock": "lognormal"},
}


@cache
def prepared(kind, taxa, sites=60):
    """A posterior, and a guide to a few trees near its start. Many tips share a date."""
    simulated = simulate(model_of(sites, model="JC", fix={"branch_rate": 30}), taxa, SEED)
    alignment = alignment_of([row.tobytes().decode() for row in simulated.alignment.cells])
    options = dict(KINDS[kind])
    if kind in ("growth", "skygrid"):
        options["dates"] = {name: 2000 + tip % 7 / 7 for tip, name in enumerate(alignment.taxa)}
        options["dates"] |= {"t0": (2000.1, 2000.6), "t1": 1999.3}
    posterior = Analysis.plan(alignment, "", Settings(model="JC", **options)).posterior
    walk = chain_of(posterior, tours=1)
    posterior.parsimony.start(walk.slots[0].state, SEED, 0)
    samples = run_chain(posterior, walk, 6)[3:]
    return posterior, samples, guide_of(posterior, samples)


def chain_with_all_moves(kind, taxa, key, aimed=True, **sweeps):
    posterior, samples, guide = prepared(kind, taxa)
    table = TreeTable(samples.parents, rooted=posterior.rooted)
    slow = Slowness(table.keys, np.full(len(table.keys), 1.2))
    targets = choose_spr_targets(samples, slow, changes=0, rooted=posterior.rooted)
    assert len(targets.clades) > taxa / 3
    moves = MoveRecipe(
        tours=1, sprs=sprs_per_iteration(taxa), aimed_sprs=targets if aimed else None
    )
    disputes = Disputes(samples.parents, samples.parents[:0], rooted=posterior.rooted)
    far = disputes.about(table.keys[table.probability < 1][:12], [3] * 12) if aimed else ()
    jumps = tuple(replace(jump, rate=1) for each in far for jump in each.jumps)
    recipe = SweepRecipe(2, guide=guide.guide, widths=(8,), jumps=jumps, **sweeps)
    chain = ParticleGibbs(Coordinates(posterior), moves, recipe, key, Team())
    for slot in chain.slots:
        samples.load(len(samples) - 1, slot.state)
    return chain


@given(st.sampled_from(list(KINDS)), st.integers(0, 2**64 - 1), st.booleans())
def test_an_edited_state_goes_on_as_a_fresh_copy_does(kind, key, interacting):
    """The copy has no partials, clade keys or index of events from earlier edits."""
    sweeps = {"smc_nodes": 3, "retained": 2} if interacting else {}
    edited, fresh = (chain_with_all_moves(kind, 40, key, **sweeps) for _ in range(2))
    for _ in range(3):
        edited.advance()
    fresh.take_up(key, edited.save_states())
    for chain in (edited, fresh):
        chain.advance()
    assert edited.save_states()["states"].tolist() == fresh.save_states()["states"].tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_after_many_edits_a_window_is_weighed_as_the_whole_tree_is(kind):
    """A particle's score and proposal density sum to the posterior's, up to a constant."""
    posterior, samples, guide = prepared(kind, 80)
    chain = chain_of(posterior, guide=guide, particles=3, widths=(6,))
    state, other = chain.slots[0].state, posterior.new_state()
    sweep = one_particle(state)

    def log_posterior(saved):
        other.load(saved)
        return other.log_likelihood() + other.log_prior()

    samples.load(0, state)
    base = chain.slots[0].cut(0, 6)[0]
    compared = 0
    for turn in range(60):
        chain.advance()
        tops = base.anchors.cut(turn, 6)
        base.frame(tops[turn % len(tops)])
        assert sweep.begin(base, 0, True)
        before = sum(sweep.weigh_reference())
        sweep.begin(base, turn, False)
        sweep.advance()
        score, proposal, saved = sweep.first_particle()
        if score > -np.inf:
            change = log_posterior(saved) - log_posterior(state.save())
            assert score + proposal - before == pytest.approx(change, abs=1e-7)
            compared += 1
    assert compared > 10
    assert chain.tallies.counts("sweep")[1] > 10


def test_a_search_that_gains_nothing_is_undone_exactly():
    posterior, samples, _ = prepared("unrooted", 40, 1000)
    state = posterior.new_state()
    samples.load(0, state)
    climber, saved = Climber(state), None
    climber.climb()
    for _ in range(20):
        saved, likelihood = state.save(), state.log_likelihood()
        visits = state.operations[1]
        climber.explore(20, 1000)
        assert state.operations[1] > visits + 1000, "no NNI was tried"
        if state.log_likelihood() <= likelihood:
            break
    assert state.save().tolist() == saved.tolist()
    assert climber.settle([]) == pytest.approx(likelihood)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("aimed", "most_visits"), [(False, 20), (True, 30)])
def test_an_iterations_work_is_in_proportion_to_the_taxa(kind, aimed, most_visits, monkeypatch):
    """For 16 times the taxa. A pass over the tree for each window or SPR would make it near 256.

    An SPR visits its ancestors, though it prunes none, and aimed ones are as many as the taxa.
    """
    # These take a few passes over the whole tree, but how many is a matter of chance.
    monkeypatch.setattr("hpcphylo.samplers.metropolis.TimeMoves", lambda *_: None)

    def operations(taxa, iterations):
        chain = chain_with_all_moves(kind, taxa, SEED, aimed)
        state = chain.slots[0].state
        before = np.array(state.operations)
        for _ in range(iterations):
            chain.advance()
        assert chain.tallies.counts("sweep")[0] > iterations * taxa / 40
        return (np.array(state.operations) - before) / iterations

    pruning, visits = operations(2000, 3) / operations(125, 30)
    assert pruning < 20
    assert visits < most_visits
