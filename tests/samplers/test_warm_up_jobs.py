"""Dealing jobs, surveying partitions, and chains that end on different peaks."""

from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import SEED, alignment_of, assert_close, chain_mean_and_error, posterior_of, run_chain

import hpcphylo
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.pg import Chain
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.warm_up import job, pilot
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
    peak = pilot.climb(space, state, pilot.first_laws(space), 15)
    with patch("hpcphylo.warm_up.survey._ROUNDS", (50, 400)):
        law = pilot.survey_partitions(space, state, peak, SEED)[0]
    chain = Chain(space, MoveRecipe((law,)), None, SEED, Team())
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


@pytest.mark.parametrize("apart", [False, True])
def test_chains_on_different_peaks_pool_them_before_they_sample(tmp_path, apart):
    """Half of the sites join tips 1 to 3 with 4 to 6, and half with 7 to 9: two equal peaks.
    Without regrafts, a chain stays on the one where its searches start."""
    groups = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    sets = [*groups, groups[0] + groups[1], groups[0] + groups[2]]
    sequences = [
        "".join("AC"[tip in each] * 150 for each in sets) + "G" * 1500 for tip in range(10)
    ]
    start, searches = job.Job.start, Counter()

    def start_on_a_peak(self, number):
        start(self, number)
        if not self._widths:
            searches[number] += 1
            beside = 11 + 2 * (searches[number] % 2 if apart else 0)
            parents = [18, 10, 10, 14, 11, 11, 12, 13, 13, 15, 14, 12, 0, 15, 16, 0, 17, 18, -1]
            parents[12], parents[15] = (16, 17) if beside == 11 else (17, 16)
            lengths = np.where(np.isin(np.arange(19), [12, 14, 15, 16]), 0.07, 0.0005)
            self._state.set_tree(np.array(parents, np.int32), lengths)

    def without_regrafts(*arguments):
        brief = job.fit_brief(*arguments)
        return replace(brief, moves=replace(brief.moves, regrafts=0, tours=0 if brief.guide else 1))

    with (
        patch.object(job.Job, "start", start_on_a_peak),
        patch("hpcphylo.warm_up.phase.fit_brief", without_regrafts),
        patch("hpcphylo.warm_up.plan.SEARCH_HEAT", 1000),
    ):
        settings = hpcphylo.Settings(model="JC", seed=SEED, iterations=600, tree_moves=False)
        summary = hpcphylo.run(alignment_of(sequences), tmp_path, settings, quiet=True).summary
    assert apart == ("warm-ups-apart" in [warning["kind"] for warning in summary["warnings"]])
    peaks = [s for s in summary["splits"] if len(s["taxa"]) == 4 and "t0" in s["taxa"]]
    assert len(peaks) == 2 or not apart
    for split in peaks * apart:
        assert_close({"share": (split["probability"] - 0.5, split["se"])})
        assert min(split["by_chain"]) > 0.2
