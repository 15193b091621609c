"""Ranks that share an alignment's sites give the samples of one rank."""

import json
import sys

import site_cases
from hypothesis import given
from hypothesis import strategies as st
from launching import call, open_mpi, outcome

from hpcphylo.parallel.site_teams import SitePlan, most_site_ranks, share_out


def test_every_sampler_gives_the_same_samples(small, tmp_path):
    site_cases.run_all(small, tmp_path / "alone")
    said = call(*open_mpi(5), sys.executable, site_cases.__file__, small, tmp_path).stderr
    assert said.count("shares its sites among") == len(site_cases.CASES) + 1
    for case in site_cases.CASES:
        assert outcome(tmp_path / case) == outcome(tmp_path / "alone" / case), case
    assert outcome(tmp_path / "stopped") == outcome(tmp_path / "alone" / "pg")
    timing = json.loads((tmp_path / "pg" / "timing.json").read_text())
    assert timing["ranks"] == 5
    assert timing["busy_seconds"] > timing["critical_path_seconds"]


@given(
    st.lists(st.floats(0, 5000), min_size=1, max_size=60),
    st.integers(1, 2000),
    st.integers(1, 128),
    st.integers(0, 1 << 33),
    st.integers(1, 70),
)
def test_every_rank_of_a_team_has_a_fair_share(works, ranks, useful, memory, jobs):
    plan = SitePlan(useful, most_site_ranks(works), memory)
    sampling, warming_up = plan.for_sampling(ranks), plan.for_jobs(jobs, ranks)
    for teams in (sampling, warming_up):
        assert 2 * sum(teams) > ranks >= sum(teams)
    for size in {*sampling, *warming_up}:
        shares = share_out(works, size)
        assert sorted(segment for share in shares for segment in share) == list(range(len(works)))
        assert all(shares)
        loads = [sum(works[segment] for segment in share) for share in shares]
        assert max(loads) - min(loads) <= max(works) + 1e-6


def test_walkers_come_before_sites_unless_the_partials_are_large():
    small, large = SitePlan(32, 20, 1 << 20), SitePlan(32, 20, 1 << 30)
    assert small.for_sampling(16) == [1] * 16
    assert small.for_sampling(64) == [2] * 32
    assert large.for_sampling(16) == [4] * 4
    assert large.for_sampling(2) == [1, 1]


def test_few_jobs_get_large_teams():
    plan = SitePlan(32, 20, 1 << 20)
    assert plan.for_jobs(2, 16) == [8, 8]
    assert plan.for_jobs(16, 16) == [1] * 16
    assert plan.for_jobs(16, 64) == [4] * 16
    assert SitePlan(32, 1, 1 << 20).for_jobs(2, 16) == [1] * 16
