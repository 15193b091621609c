"""Each Metropolis move on its own leaves the exact posterior as it is."""

import exact
import pytest
from rig import chain_of, target_of

each_tree_prior = pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)


@each_tree_prior
def test_tour(tree_prior):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    chain = chain_of(target.posterior, tours=2)
    target.assert_invariant(chain, moves=("length", "sum of clade sizes"), starts=8000)


@each_tree_prior
def test_regrafts(tree_prior):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)
    chain = chain_of(target.posterior, regrafts=20)
    target.assert_invariant(chain, moves=("evenness", "sum of clade sizes"), starts=8000)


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
