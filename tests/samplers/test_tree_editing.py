"""Whatever edits a tree leaves a sound one, with caches that agree with a fresh computation."""

import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import chain_of, guide_of, posterior_of, run_chain, tree_options

MOVES = {"blocks": "scaling", "tours": 1, "sprs": 4}


@st.composite
def problems(draw):
    taxa, sites = draw(st.integers(3, 24)), draw(st.integers(3, 30))
    generator = np.random.default_rng(draw(st.integers(0, 1000)))
    cells = generator.choice(list("AAAAAAACGTR-"), (taxa, sites))
    return posterior_of(
        ["".join(row) for row in cells],
        model=draw(st.sampled_from(["JC", "K2P", "GTR+I+G"])),
        partitions=draw(st.sampled_from([None, "codon"])),
        **tree_options(draw(st.sampled_from(list(exact.TREE_PARAMETERS)))),
    )


sweeps = st.fixed_dictionaries(
    {
        "particles": st.integers(2, 5),
        "rdoup": st.booleans(),
        "threshold": st.sampled_from([0, 0.5, 1]),
        "ancestor_sampling": st.booleans(),
        "smc_nodes": st.sampled_from([1, 3]),
        "widths": st.sampled_from([(2,), (4, 24)]),
        "unguided_every": st.sampled_from([0, 2]),
    }
)


def assert_sound(posterior, samples):
    taxa, fresh = posterior.taxa, posterior.new_state()
    for row, (parents, lengths) in enumerate(zip(samples.parents, samples.lengths, strict=True)):
        assert sorted(parents[:-1]) == np.repeat(np.arange(taxa, 2 * taxa - 1), 2).tolist()
        assert (parents[:-1] > np.arange(2 * taxa - 2)).all()
        assert (lengths[1:-1] > 0).all()
        assert lengths.sum() == pytest.approx(samples.tree_length[row])
        if posterior.rooted:
            depths = np.zeros(len(parents))
            for node in range(len(parents) - 2, -1, -1):
                depths[node] = depths[parents[node]] + lengths[node]
            np.testing.assert_allclose(depths[:taxa], samples.tree_height[row])
        else:
            assert (parents[0], lengths[0]) == (2 * taxa - 2, 0)
        samples.load(row, fresh)
        assert fresh.log_likelihood() == pytest.approx(samples.log_likelihood[row], 1e-9)


@given(problems(), sweeps, st.integers(0, 2**64 - 1))
def test_moves_and_sweeps(posterior, options, key):
    walk = chain_of(posterior, key=key, **MOVES)
    posterior.parsimony.start(walk.slots[0].state, key, key % 3)
    samples = run_chain(posterior, walk, 8)
    assert_sound(posterior, samples)
    chain = chain_of(posterior, key=key, guide=guide_of(posterior, samples), **options)
    chain.slots[0].state.load(walk.slots[0].state.save())
    assert_sound(posterior, run_chain(posterior, chain, 4))


@given(problems(), st.integers(0, 1000))
def test_a_saved_state_loads_exactly_over_any_other(posterior, key):
    chains = [chain_of(posterior, key=key + index, **MOVES) for index in range(2)]
    for chain in chains:
        run_chain(posterior, chain, 3)
    first, second = (chain.slots[0].state for chain in chains)
    second.load(first.save())
    assert np.array_equal(second.save(), first.save())
    assert second.log_likelihood() == first.log_likelihood()
