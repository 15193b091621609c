"""Sweeps leave the exact posterior as it is. Few particles make any bias as large as it gets."""

from dataclasses import replace

import exact
import numpy as np
import pytest
from rig import SEED, chain_of, guide_of, sweep_of, target_of, wrong_guide

from hpcphylo._native.streams import derive
from hpcphylo.model.clade_keys import key_of_clade
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Disputes, Jump
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.samplers.tallies import StepStatistics

SAMPLERS = {
    "pg": {},
    "pgas": {"ancestor_sampling": True},
    "ipmcmc": {"smc_nodes": 4, "retained": 2},
}
TREE = ("length", "sum of clade sizes")
each_sampler = pytest.mark.parametrize("sampler", SAMPLERS)
each_proposal = pytest.mark.parametrize("rdoup", [False, True], ids=["merge", "rdoup"])
each_tree = pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])


@each_sampler
@each_proposal
@each_tree
@pytest.mark.parametrize("base", ["prior", "guided"])
@pytest.mark.parametrize("kappa", ["free", "fixed"])
def test_whole_tree(sampler, rdoup, tree_prior, base, kappa):
    target = target_of(tree_prior, free_kappa=kappa == "free")
    chain = chain_of(
        target.posterior,
        blocks="parameters",
        particles=4,
        rdoup=rdoup,
        threshold=1 if kappa == "fixed" else 0.7,
        guide=target.guide if base == "guided" else None,
        **SAMPLERS[sampler],
    )
    target.assert_invariant(chain, moves=TREE + ("kappa 0",) * (kappa == "free"))
    if sampler == "pgas":
        assert StepStatistics(chain.sweeps[0].statistics).ancestor_counts[1] > 100
    if sampler == "ipmcmc":
        assert chain.tallies.counts("switch")[1] > 100


@each_tree
@pytest.mark.parametrize("sampler", ["pg", "ipmcmc"])
def test_jumps(tree_prior, sampler):
    """Between the trees with and without the most doubtful clade."""
    target = target_of(tree_prior)
    table = TreeTable(target.examples.parents, rooted=target.posterior.rooted)
    clades = np.argsort(np.abs(table.probability - 0.5))[:1]
    disputes = Disputes(table.parents, table.parents[:0], rooted=target.posterior.rooted)
    jumps = (replace(disputes.about(table.keys[clades])[0].jumps[0], rate=2),)
    sweeps = SweepRecipe(2, guide=target.guide[0], widths=(0,), jumps=jumps, **SAMPLERS[sampler])
    chain = ParticleGibbs(Coordinates(target.posterior), MoveRecipe(), sweeps, SEED, Team())
    target.assert_invariant(chain, moves=TREE)


@each_tree
def test_jumps_in_windows_that_share_a_branch(tree_prior):
    """With wrong lengths in the guide, what one window draws there matters much to the other."""
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    rooted, examples = target.posterior.rooted, target.exact.examples

    def keys(*clades):
        return np.array([key_of_clade(clade, 7, rooted=rooted) for clade in clades], np.uint64)

    table = TreeTable(target.examples.parents, rooted=rooted)
    tips, inner = np.array(table.tip_sets), (table.size > 1) & (table.size < table.size.max())
    above = table.keys[inner & np.isin(tips & 0b1110000, [0, 0b1110000]) & (tips != 0b1110000)]
    marker, rivals, partner = keys([5, 6]), keys([4, 5], [4, 6]), keys([2, 3])
    jump = Jump(np.concatenate([marker, rivals, above]), rivals, np.append(marker, partner), 3)
    stretched = target.as_samples(replace(examples, lengths=examples.lengths * 2))
    sweeps = SweepRecipe(
        2, guide=guide_of(target.posterior, stretched)[0], widths=(0,), jumps=(jump,)
    )
    chain = ParticleGibbs(Coordinates(target.posterior), MoveRecipe(), sweeps, SEED, Team())
    target.assert_invariant(chain, moves=TREE)


@each_tree
@pytest.mark.parametrize("sampler", ["pg", "pgas"])
@pytest.mark.parametrize("threshold", [0, 1])
def test_two_particles(sampler, tree_prior, threshold):
    target = target_of(tree_prior, free_kappa=False)
    chain = chain_of(target.posterior, particles=2, threshold=threshold, **SAMPLERS[sampler])
    target.assert_invariant(chain, moves=TREE, starts=8000, iterations=4)


@each_tree
def test_ancestor_sampling(tree_prior):
    """A guide offers many ancestors that fit; with wrong lengths, only their weights are right."""
    target = target_of(tree_prior, free_kappa=False)
    examples = target.exact.examples
    stretched = target.as_samples(replace(examples, lengths=examples.lengths * 2))
    guide = guide_of(target.posterior, stretched)
    chain = chain_of(
        target.posterior, particles=4, threshold=1, ancestor_sampling=True, guide=guide
    )
    target.assert_invariant(chain, moves=TREE, starts=6000)


@pytest.mark.parametrize("tree_prior", ["gamma-dirichlet", "yule"])
def test_prior_base_under_the_other_tree_priors(tree_prior):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    target.assert_invariant(chain_of(target.posterior, particles=6, threshold=1), moves=TREE)


@pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)
@pytest.mark.parametrize(
    ("sampler", "rdoup"), [("pg", False), ("pgas", True), ("pgas", False), ("ipmcmc", True)]
)
def test_windows(tree_prior, sampler, rdoup):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    # Extra weight on one tree makes anchors of clades that many posterior trees lack.
    weights = np.ones(len(target.examples))
    weights[np.argmax(target.exact.examples.log_likelihood)] = 2 * len(weights)
    guide = guide_of(target.posterior, target.examples, weights / 2)
    chain = chain_of(
        target.posterior,
        particles=3,
        rdoup=rdoup,
        threshold=1,
        guide=guide,
        widths=(2, 3, 4),
        **SAMPLERS[sampler],
    )
    target.assert_invariant(chain, moves=TREE)
    assert chain.tallies.counts("sweep")[0] > 1.2 * chain.iteration, "few trees were cut"


@each_tree
@each_sampler
def test_wrong_guide_alone(tree_prior, sampler):
    target = target_of(tree_prior, free_kappa=False)
    chain = chain_of(target.posterior, particles=4, guide=wrong_guide(target), **SAMPLERS[sampler])
    target.assert_invariant(chain, moves=("length",))


@each_tree
@pytest.mark.parametrize("ancestor_sampling", [False, True], ids=["pg", "pgas"])
def test_the_next_tree_is_a_final_particle(tree_prior, ancestor_sampling):
    """Even if the draw stays with the reference, whose ancestors may have changed."""
    target = target_of(tree_prior, free_kappa=False)
    options = {"particles": 3, "threshold": 1, "ancestor_sampling": ancestor_sampling}
    sweep, base = sweep_of(target.posterior, guide=target.guide, **options)
    state = base.window.state

    def likelihood(saved):
        state.load(saved)
        return state.log_likelihood()

    for row in range(len(target.examples)):
        target.examples.load(row, state)
        old = state.save()
        base.frame_whole()
        assert sweep.begin(base, row, True)
        sweep.advance()
        chosen, finals = sweep.choose(derive(row, 1), True), sweep.local_draws(0, 10**9)[0]
        new = likelihood(old if chosen is None else chosen)
        assert any(abs(likelihood(saved) - new) < 1e-9 for saved in finals)


@pytest.mark.parametrize("tree_prior", ["exponential", "gamma-dirichlet"])
@pytest.mark.parametrize(
    ("sampler", "rdoup"), [("pg", False), ("pgas", True), ("pgas", False), ("ipmcmc", True)]
)
def test_stepwise_base(tree_prior, sampler, rdoup):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    chain = chain_of(
        target.posterior,
        particles=3,
        rdoup=rdoup,
        threshold=1,
        unguided_every=1,
        **SAMPLERS[sampler],
    )
    target.assert_invariant(chain, moves=TREE, starts=6000)
    assert chain.tallies.counts("sweep")[0] > 1.3 * chain.iteration, "few trees were cut"
