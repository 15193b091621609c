"""Dealing jobs, and surveying partitions."""

from collections import Counter
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from rig import SEED, assert_close, chain_mean_and_error, posterior_of, run_chain

from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.warm_up import pilot
from hpcphylo.warm_up.dealing import deal


@given(st.lists(st.integers(1, 90), max_size=40), st.integers(1, 50), st.data())
def test_begun_jobs_stay_and_no_rank_gets_a_second_while_one_has_none(lengths, ranks, data):
    left = dict(enumerate(lengths))
    begun = {name: data.draw(st.integers(0, ranks - 1)) for name in left if name % 3 == 2}
    dealt = deal(left, begun, ranks)
    assert dealt.keys() == left.keys()
    assert begun.items() <= dealt.items()
    counts = Counter(dealt.values())
    if len(counts) < ranks:
        assert all(counts[rank] == 1 for name, rank in dealt.items() if name not in begun)


def test_a_survey_finds_the_means_of_a_chain_on_the_same_tree():
    generator = np.random.default_rng(SEED)
    rows = generator.integers(4, size=(1, 90)) + (
        generator.random((6, 90)) < 0.2
    ) * generator.choice([1, 2, 2, 2, 3], (6, 90))
    sequences = ["".join("ACGT"[base % 4] for base in row) for row in rows]
    posterior = posterior_of(sequences, model="HKY", partitions="codon")
    space, state = Coordinates(posterior), posterior.new_state()
    posterior.parsimony.start(state, SEED, 1)
    peak = pilot.climb(space, state, pilot.first_proposals(space), 15)
    with patch("hpcphylo.warm_up.survey._ROUNDS", (50, 400)):
        law = pilot.survey_partitions(space, state, peak, SEED)[0]
    chain = ParticleGibbs(space, MoveRecipe((law,)), None, SEED, Team())
    chain.slots[0].state.load(state.save())
    own = space.rows(run_chain(posterior, chain, 3000))[:, law.coordinates] - law.origin
    straight, draws = np.expm1(law.bend * own) / law.bend, 400 * len(law.coordinates) / 3
    assert chain.tallies.rate("parameter") > 0.5
    assert_close(
        {
            at: (mean - law.centre[at], np.hypot(error, column.std() / draws**0.5))
            for at, column in enumerate(straight.T)
            for mean, error in [chain_mean_and_error(column)]
        }
    )
