"""Each Metropolis move on its own leaves the exact posterior as it is."""

from dataclasses import replace

import exact
import pytest
from rig import chain_of, chain_with_blocks, target_of

each_tree_prior = pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)


@each_tree_prior
def test_tour(tree_prior):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    chain = chain_of(target.posterior, tours=2)
    target.assert_invariant(chain, moves=("length", "sum of clade sizes"), starts=8000)


@each_tree_prior
def test_sprs(tree_prior):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    chain = chain_of(target.posterior, sprs=20)
    target.assert_invariant(chain, moves=("evenness", "sum of clade sizes"), starts=8000)


@pytest.mark.parametrize("tree_prior", ["exponential", "yule"])
def test_sprs_under_a_ceiling(tree_prior):
    """As on a large tree, where a move looks only at the places that are not much worse."""
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    posterior = target.new_posterior()
    posterior.parsimony.whole_scans, posterior.parsimony.reach = 0, 1.5
    chain = chain_of(posterior, sprs=20)
    target.assert_invariant(chain, moves=("sum of clade sizes",), starts=16_000)


@pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])
@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize("fitted", [False, True], ids=["walks", "fitted"])
def test_parameter_blocks(tree_prior, partitions, fitted):
    target = target_of(tree_prior, partitions=partitions)
    fitted_to = target.examples if fitted else None
    chain = chain_of(target.posterior, blocks="scaling", fitted_to=fitted_to)
    moves = ("length", "kappa 0") + ("kappa 1", "multiplier") * (partitions > 1)
    # A wrong density of the fitted draws shows only in the spread, which takes many starts to see.
    starts = 24_000 if fitted and partitions == 1 else 6000
    target.assert_invariant(chain, moves=moves, starts=starts)


@pytest.mark.parametrize("tree_prior", ["gamma-dirichlet", "yule"])
@pytest.mark.parametrize("blocks", ["scaling", "parameters"])
def test_partition_blocks_under_the_other_tree_priors(tree_prior, blocks):
    target = target_of(tree_prior, partitions=2)
    chain = chain_of(target.posterior, blocks=blocks, fitted_to=target.examples)
    target.assert_invariant(chain, moves=("kappa 0", "kappa 1", "multiplier"), starts=4000)


def test_partition_blocks_alone():
    """A block that scales the whole tree would hide a fault in theirs."""
    target = target_of("exponential", partitions=3)
    chain = chain_of(target.posterior, blocks="partitions", fitted_to=target.examples)
    target.assert_invariant(chain, moves=("length", "multiplier"), starts=8000)


def test_a_refused_proposal_leaves_no_trace_in_the_partitions_next_block():
    target = target_of("exponential", partitions=3)
    own = range(target.posterior.dimension)
    chain = chain_with_blocks(
        target.posterior,
        lambda block: replace(block, step=30.0 if block.coordinates[0] in own else 1.0),
    )
    target.assert_invariant(chain, moves=("multiplier",), starts=4000)


@pytest.mark.parametrize("partitions", [1, 3])
def test_hops(partitions):
    """Draws are all refused and walks stand still. A narrow block puts much in the tails."""

    def hops_alone(block):
        return replace(block, centre=block.centre + 300, factor=block.factor / 2, draws=1, step=0.0)

    target = target_of("exponential", partitions=partitions)
    chain = chain_with_blocks(target.posterior, hops_alone, target.examples)
    target.assert_invariant(chain, moves=("kappa 0",), starts=4000, iterations=6)
