"""A first tree is found wherever the priors allow one, and a run then ends with its summary."""

import itertools

import numpy as np
import pytest
from ladder import clade, ladder, planned, summary_of
from rig import SEED

from hpcphylo.errors import InputError

DATA = ladder(sites=100)
DATES = {f"t{tip}": 2020 - 8 * tip for tip in range(6)}


def log_prior_at_start(analysis, key=0):
    state = analysis.posterior.new_state()
    analysis.posterior.parsimony.start(state, key, 1)
    return state.log_prior()


@pytest.mark.parametrize("dates", [DATES, None])
@pytest.mark.parametrize(
    ("tree_prior", "priors"),
    [
        ("growth", {"growth_rate": "uniform(0,100)"}),
        ("growth", {"growth_rate": "uniform(-1e6,1e7)"}),
        ("growth", {"growth_rate": "normal(50,1)", "clock_rate": "lognormal(-7,0.1)"}),
        ("growth", {"growth_rate": "uniform(2,100)"}),
        ("growth", {"growth_rate": "lognormal(8,0.5)"}),
        ("skygrid", {"pop_size": "lognormal(-30,1)", "skygrid_sd": "uniform(0,1e4)"}),
        ("constant", {"clock_rate": "uniform(0,1e20)", "pop_size": "gamma(0.001,0.001)"}),
    ],
)
def test_priors_whose_bulk_allows_no_tree(tree_prior, priors, dates):
    analysis = planned(DATA, dates=dates, tree_prior=tree_prior, priors=priors)
    assert log_prior_at_start(analysis) > -1e5


def test_a_population_too_small_for_most_topologies():
    priors = {"growth_rate": "exp(1e-4)", "pop_size": "uniform(0,1e-9)"}
    analysis = planned(DATA, dates=DATES, tree_prior="growth", priors=priors)
    assert log_prior_at_start(analysis) > -np.inf


def test_a_prior_that_no_number_can_meet_is_refused():
    with pytest.raises(InputError, match="growth_rate uniform"):
        planned(DATA, dates=DATES, tree_prior="growth", priors={"growth_rate": "uniform(50,99)"})


def ranked_trees():
    """Of five taxa, each as its clades from the youngest up."""

    def trees(groups, ranks):
        if len(groups) == 1:
            yield ranks
        for first, second in itertools.combinations(groups, 2):
            rest = [group for group in groups if group not in (first, second)]
            yield from trees([*rest, first | second], [*ranks, first | second])

    return list(trees([frozenset([tip]) for tip in range(5)], []))


def is_possible(merges, bounds):
    low, high = np.zeros(4), np.full(4, np.inf)
    for tips, required, least, most in bounds:
        rank = next(rank for rank, merge in enumerate(merges) if tips <= merge)
        if required and merges[rank] != tips:
            return False
        low[rank], high[rank] = max(low[rank], least), min(high[rank], most)
    return (np.maximum.accumulate(low) < high).all()


def test_bounded_ancestors_get_a_start_just_if_some_tree_meets_them():
    generator, data, trees = np.random.default_rng(SEED), ladder((0,) * 5, 100), ranked_trees()
    sets = [frozenset(c) for size in (2, 3) for c in itertools.combinations(range(5), size)]
    outcomes = set()
    for trial in range(120):
        bounds, clades = [], []
        for index, chosen in enumerate(generator.choice(len(sets), 5, replace=False)):
            least = int(generator.integers(5))
            bounds.append((sets[chosen], index == 0, least, least + int(generator.integers(1, 4))))
            taxa = [f"t{tip}" for tip in sets[chosen]]
            clades.append(
                clade(f"c{index}", taxa, min_age=least, max_age=bounds[-1][3], mrca=index > 0)
            )
        possible = any(is_possible(merges, bounds) for merges in trees)
        outcomes.add(possible)
        if possible:
            assert log_prior_at_start(planned(data, clades=clades), trial) > -np.inf
        else:
            with pytest.raises(InputError, match="conflict"):
                planned(data, clades=clades)
    assert outcomes == {True, False}


def test_growth_under_a_wide_prior_runs(tmp_path):
    options = {"tree_prior": "growth", "priors": {"growth_rate": "uniform(0,100)"}}
    found = summary_of(DATA, tmp_path, dates=DATES, **options)["parameters"]
    assert 0 < found["growth_rate"]["median"] < 1


@pytest.mark.parametrize("root", ["lognormal(8,0.1)", "normal(1e9,1)"])
def test_the_mass_of_far_apart_calibrations_is_a_number(root, monkeypatch):
    monkeypatch.setattr("hpcphylo.model.prior_mass._MOST_STEPS", 600)
    clades = [clade("Pair", "t0 t1", "normal(7,0.5)"), clade("Root", "all", root)]
    log_mass, error = planned(DATA, clades=clades).posterior.log_prior_mass
    assert -np.inf < log_mass < 0 < error


def test_sizes_beyond_any_scale_cost_no_summary(tmp_path):
    options = {"tree_prior": "skygrid", "priors": {"skygrid_sd": "lognormal(6,0.1)"}}
    assert summary_of(DATA, tmp_path, dates=DATES, **options)["finished"]
    assert (tmp_path / "report.html").exists()
