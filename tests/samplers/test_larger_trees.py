"""Windows, jumps and aimed SPRs as a run makes them, on a tree too large to enumerate.

The starts come from tours and plain SPRs alone, which the exact tests vouch for. They are far
enough apart to count as independent, and the moves under test must keep their distribution.
"""

from dataclasses import replace
from functools import cache
from itertools import permutations

import exact
import numpy as np
import pytest
from rig import (
    EFFORT,
    SEED,
    assert_close,
    chain_of,
    guide_of,
    mean_and_error,
    options_of,
    posterior_of,
    run_chain,
)

from hpcphylo import Settings
from hpcphylo._native.window_loop import WindowLoop
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.layout import Team
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.site_teams import SitePlan
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Jump
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.proposal.windows import all_widths
from hpcphylo.runs.sampling.refitting import FitInputs, refitted
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.samplers.slot import Unguided
from hpcphylo.samplers.whole_tree import WholeTreeProposal, one_particle
from hpcphylo.warm_up.focus import History
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.plan import stages

TAXA, SITES, STARTS, APART = 16, 50, 4000, 3
each_tree = pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])


def sequences():
    """A balanced tree with few changes on each branch, so that many clades are in some doubt."""
    generator = np.random.default_rng(4)
    rows = generator.integers(4, size=(1, SITES))
    while len(rows) < TAXA:
        rows = np.repeat(rows, 2, axis=0)
        rows = (
            rows + (generator.random(rows.shape) < 0.05) * generator.integers(1, 4, rows.shape)
        ) % 4
    return tuple("".join("ACGT"[base] for base in row) for row in rows)


@cache
def prepared(tree_prior, model="K2P"):
    case = exact.Case(sequences(), tree_prior, free_kappa=False)
    posterior, settings = (
        posterior_of(case.sequences, model=model, **options_of(case)),
        Settings(particles=3, ess_threshold=0),
    )
    space = Coordinates(posterior)
    warm_up = WarmUp(
        space,
        stages(posterior, settings),
        chains=1,
        key=SEED,
        sharing=SiteSharing(posterior, SitePlan(), Group()),
    )
    while not warm_up.finished:
        warm_up.advance(np.inf)
    plain = chain_of(posterior, tours=2, sprs=20)
    plain.slots[0].state.load(warm_up.trainings([0])[0].starts[0])
    # Sorted, these look as if their clades were slow, and earn jumps and SPRs.
    early = replace(run_chain(posterior, plain, 1000), values=np.empty((1000, 0)))
    history = History(early[np.argsort(exact.clade_masks(early.parents).sum(axis=1))], 20)
    inputs = FitInputs(warm_up.trainings([0])[0], [history])
    proposal = refitted(space, settings, Group(), {0: inputs})[0]
    starts = run_chain(posterior, plain, EFFORT * STARTS * APART)[::APART]
    return case, space, proposal, proposal.sweeps(space, settings), starts


def features(case, samples, like):
    def draws(some):
        ones = np.ones((len(some), 1))
        return exact.Draws(some.parents, some.lengths, ones, ones, some.log_likelihood)

    return exact.features(case, draws(samples), draws(like))


def assert_invariant(case, space, starts, moves, sweeps):
    chain = ParticleGibbs(space, moves, sweeps, SEED, Team())
    ends = Samples.blank(space.posterior, len(starts))
    for row in range(len(starts)):
        starts.load(row, chain.slots[0].state)
        for _ in range(3):
            chain.advance()
        ends.record(row, chain.slots[0].state)
    old, new = features(case, starts, starts), features(case, ends, starts)
    assert np.mean(new["sum of clade sizes"] != old["sum of clade sizes"]) > 0.1
    # Batches allow for what correlation is left between the starts.
    changes = {name: (new[name] - old[name]).reshape(200, -1).mean(axis=1) for name in old}
    assert_close({name: mean_and_error(change) for name, change in changes.items()})
    return chain


@each_tree
@pytest.mark.parametrize("sampler", ["pg", "pgas"])
def test_windows(tree_prior, sampler):
    case, space, proposal, sweeps, starts = prepared(tree_prior)
    assert (proposal.guide.backbone.probability < 0.9).any(), "no anchor is ever absent"
    sweeps = replace(
        sweeps, widths=all_widths(TAXA)[:1], jumps=(), ancestor_sampling=sampler == "pgas"
    )
    chain = assert_invariant(case, space, starts, MoveRecipe(), sweeps)
    assert chain.tallies.counts("sweep")[0] > 1.3 * chain.iteration, "few trees were cut"


@each_tree
def test_windows_between_unseen_splits(tree_prior):
    """The guide has seen so few trees that it cannot draw many of the starts as a whole."""
    case, space, _, sweeps, starts = prepared(tree_prior)
    guide = guide_of(space.posterior, starts.evenly(20))[0]
    whole = WholeTreeProposal(state := space.posterior.new_state(), guide, one_particle(state))
    unseen = [row for row in range(300) if not (starts.load(row, state) or whole.covers())]
    sweeps = replace(sweeps, guide=guide, look_ahead=None)
    unanchored = replace(
        sweeps, widths=(TAXA - 1,), jumps=()
    )  # so wide that few clades are anchors
    chain = ParticleGibbs(space, MoveRecipe(), unanchored, SEED, Team())
    state, changed = chain.slots[0].state, 0
    for row in unseen:
        starts.load(row, state)
        before = state.save()
        chain.advance()
        changed += (state.save() != before).any()
    assert changed > len(unseen) / 10 > 2
    assert_invariant(case, space, starts, MoveRecipe(), replace(unanchored, widths=(TAXA - 1, 5)))


@each_tree
def test_jumps(tree_prior):
    case, space, _, sweeps, starts = prepared(tree_prior)
    assert any(len(jump.clades) > 2 for jump in sweeps.jumps)
    assert_invariant(case, space, starts, MoveRecipe(), replace(sweeps, widths=(0,)))


def coupled_jumps(starts, *, rooted):
    """Each ties a doubtful clade to another that has rivals of its own, and so often a window."""
    table = TreeTable(starts.parents.copy(), rooted=rooted)
    tips, common = table.tip_sets, np.flatnonzero(table.probability > 0.03).tolist()
    rivals = {
        clade: [c for c in common if tips[c] & tips[clade] not in (0, tips[c], tips[clade])]
        for clade in np.argsort(abs(table.probability - 0.5))[:6].tolist()
    }
    for marker, partner in permutations(rivals, 2):
        if not {marker, *rivals[marker]} & {partner, *rivals[partner]}:
            both, others = (
                table.keys[[marker, partner]],
                table.keys[rivals[marker] + rivals[partner]],
            )
            yield Jump(np.append(both, others), others, both, rate=1)


@each_tree
def test_jumps_in_several_windows_at_once(tree_prior):
    case, space, _, sweeps, starts = prepared(tree_prior)
    jumps = tuple(coupled_jumps(starts, rooted=space.posterior.rooted))
    guide = guide_of(space.posterior, starts.evenly(2000))[0]
    sweeps = replace(sweeps, guide=guide, look_ahead=None, widths=(0,), jumps=jumps)
    assert_invariant(case, space, starts, MoveRecipe(), sweeps)


def test_sprs_along_a_tour():
    """Only a deeper tree has SPRs far below the root, and branches with several changes."""
    case, space, _, _, starts = prepared("exponential")
    chain = assert_invariant(case, space, starts, MoveRecipe(sprs=120), None)
    assert chain.moves[0]._spr_moves.tbr_accepts > len(starts) / 10


def test_stepwise_windows():
    case, space, _, _, starts = prepared("exponential")
    sweeps = SweepRecipe(3, threshold=0, unguided_every=1)
    chain = assert_invariant(case, space, starts, MoveRecipe(), sweeps)
    assert chain.tallies.counts("sweep")[0] > 3 * chain.iteration


def test_stepwise_sweeps_keep_their_windows():
    """A run that is resumed among them cuts its tree again, and must find the same windows."""
    case = exact.Case(sequences(), "exponential", free_kappa=False)
    posterior = posterior_of(case.sequences, **options_of(case))
    chain = chain_of(posterior, particles=3, unguided_every=1)
    slot = chain.slots[0]
    for key in range(200):
        base, tops = slot.cut(key, Unguided.STEPWISE)
        assert WindowLoop(chain.sweeps, [base], [tops], key, key + 1).advance(np.inf)
        assert slot.cut(key, Unguided.STEPWISE)[1] == tops


@each_tree
def test_moves_and_sweeps_given_drawn_categories(tree_prior):
    """The starts were sampled with the categories summed out."""
    case, space, _, sweeps, starts = prepared(tree_prior, "K2P+I+G")
    moves = MoveRecipe(tours=1, sprs=10, draws_categories=True)
    assert_invariant(case, space, starts, moves, replace(sweeps, widths=(5,)))


@each_tree
def test_aimed_sprs(tree_prior):
    case, space, proposal, _, starts = prepared(tree_prior)
    assert proposal.moves.aimed_sprs
    moves = MoveRecipe(sprs=1, tree_period=10**9, aimed_sprs=proposal.moves.aimed_sprs)
    assert_invariant(case, space, starts, moves, None)
