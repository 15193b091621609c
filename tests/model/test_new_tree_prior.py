"""A tree prior that is one new file and one line in a table, as docs/code.md shows."""

from pathlib import Path

import linear_coalescent
import numpy as np
import pytest
from rig import SEED, alignment_of, assert_close, chain_mean_and_error, mean_and_error

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.parts import TREE_PRIORS

SEQUENCES = ("AACGTA", "AACGTC", "ATCGTA", "GTCGAA", "GTCG-A", "ATCCTA")
DATES = {"t0": 2.0, "t1": 1.6, "t2": 2.0, "t3": 1.0, "t4": 1.9, "t5": 0.5}
OPTIONS = {"model": "JC", "tree_prior": "linear", "dates": DATES, "seed": SEED, "chains": 1}
PRIORS = {"pop_size": "lognormal(1,0.5)", "decline": "lognormal(0,0.7)"}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(TREE_PRIORS, "linear", "linear_coalescent.LinearCoalescent")


def test_the_manual_shows_this_file():
    manual = (Path(__file__).parents[2] / "docs" / "code.md").read_text()
    assert Path(linear_coalescent.__file__).read_text() in manual


def simulated_heights(count):
    """The roots of trees from the prior, by thinning merges that come at a higher rate."""
    generator, roots = np.random.default_rng(SEED), []
    for size, decline in generator.lognormal([1, 0], [0.5, 0.7], (count, 2)):
        arrivals, lineages, now = sorted(2 - date for date in DATES.values()), 0, 0.0
        while arrivals or lineages > 1:
            end = min([now + 1, *arrivals[:1]])
            fastest = lineages * (lineages - 1) / 2 * (1 + decline * end) / size
            now = min(end, now + generator.exponential(1 / fastest)) if fastest else end
            if now < end:
                lineages -= generator.random() * (1 + decline * end) < 1 + decline * now
            elif arrivals and now == arrivals[0]:
                arrivals, lineages = arrivals[1:], lineages + 1
        roots.append(now)
    return np.array(roots)


def test_sampling_recovers_it(tmp_path):
    settings = hpcphylo.Settings(
        priors=PRIORS, fix={"clock_rate": 0.1}, prior_only=True, iterations=3000, **OPTIONS
    )
    result = hpcphylo.run(alignment_of(SEQUENCES), tmp_path, settings, quiet=True)
    logs = {name: np.log(result.parameters[name][0]) for name in (*PRIORS, "tree_height")}
    root, root_error = mean_and_error(np.log(simulated_heights(5000)))
    height, error = chain_mean_and_error(logs["tree_height"] - root)
    assert_close(
        {
            "size": chain_mean_and_error(logs["pop_size"] - 1),
            "spread of the size": chain_mean_and_error((logs["pop_size"] - 1) ** 2 - 0.5**2),
            "decline": chain_mean_and_error(logs["decline"]),
            "spread of the decline": chain_mean_and_error(logs["decline"] ** 2 - 0.7**2),
            "root": (height, np.hypot(error, root_error)),
        }
    )
    assert "pop_size / (1 + decline" in (tmp_path / "report.html").read_text()


def test_it_gets_priors_that_suit_the_data():
    settings = hpcphylo.Settings(**OPTIONS)
    analysis = Analysis.plan(alignment_of(SEQUENCES), "", settings)
    assert analysis.settings.priors.keys() == {"clock_rate", "pop_size", "decline"}


def test_an_error_in_it_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(linear_coalescent.LinearCoalescent, "log_merge", lambda self, height: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        hpcphylo.run(alignment_of(SEQUENCES), tmp_path, hpcphylo.Settings(**OPTIONS), quiet=True)
