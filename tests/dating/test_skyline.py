"""The birth-death skyline, against a numerical solution of its differential equations."""

import math

import numpy as np
import pytest
from dated_cases import EXACT, SEQUENCES, TAXA, heights_of
from rig import EFFORT, SEED, alignment_of, assert_close, chain_mean_and_error, mean_and_error

import hpcphylo
from hpcphylo._native.streams import derive
from hpcphylo._native.time_moves import TimeMoves
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.samples import Samples

SPAN, LAG, EPOCHS = 2.4, 0.2, 2
FIXED = {"clock_rate": 0.1, "skyline_span": SPAN, "skyline_lag": LAG, "origin": 4}
PARENTS = np.array([6, 6, 7, 8, 7, 9, 8, 10, 9, 10, -1], np.int32)
HEIGHTS = np.array([*(2 - date for date in EXACT.values()), 0.6, 0.9, 1.4, 2.1, 3.0])


def analysis_of(dates=EXACT, **options):
    settings = hpcphylo.Settings(
        model="JC", tree_prior="birth-death-skyline", dates=dates, epochs=EPOCHS, **options
    )
    return Analysis.plan(alignment_of(SEQUENCES), "", settings)


def log_density(removal, share, numbers, step=0.05):
    """Of the tree, by Runge-Kutta steps back from the end of sampling; for arrays of values."""
    now, found = np.array([np.ones_like(removal), np.zeros_like(removal)]), {}
    for tick in range(round((FIXED["origin"] + LAG) / step) + 1):
        birth = removal * numbers[min(int((tick + 0.5) * step / SPAN * EPOCHS), EPOCHS - 1)]
        found[tick] = (*now, birth)

        def slope(at, birth=birth):
            unsampled = removal * (1 - share) - (birth + removal) * at[0] + birth * at[0] ** 2
            return np.array([unsampled, 2 * birth * at[0] - birth - removal])

        slopes = [slope(now)]
        for reach in (0.5, 0.5, 1):
            slopes.append(slope(now + reach * step * slopes[-1]))
        now = now + step * np.average(slopes, axis=0, weights=[1, 2, 2, 1])
    *nodes, (unsampled, log_q, _) = (
        found[round((height + LAG) / step)] for height in (*HEIGHTS, FIXED["origin"])
    )
    total = log_q - np.log(1 - unsampled) + math.log(2 ** (TAXA - 1) / math.factorial(TAXA))
    total += sum(np.log(removal * share) - log_q for _, log_q, _ in nodes[:TAXA])
    return total + sum(np.log(birth) + log_q for _, log_q, birth in nodes[TAXA:])


def state_of(posterior):
    state = posterior.new_state()
    state.set_tree(PARENTS, HEIGHTS[PARENTS] - HEIGHTS)
    return state


@pytest.mark.parametrize("values", [(1.2, 0.4, 0.6, 2.5), (0.5, 1, 1, 1), (3, 0.02, 2, 0.3)])
def test_density(values):
    fix = FIXED | dict(zip(("removal_rate", "sampled_share", "Re", "Re_2"), values, strict=True))
    expected = log_density(np.array(values[0], float), values[1], values[2:], 0.005)
    assert state_of(analysis_of(fix=fix).posterior).log_prior() == pytest.approx(expected, abs=1e-6)


def test_moves_of_its_parameters():
    priors = {"removal_rate": "lognormal(0,0.5)", "Re": "lognormal(0.3,0.5)"}
    posterior = analysis_of(fix=FIXED, priors=priors).posterior
    state, samples = state_of(posterior), Samples.blank(posterior, EFFORT * 20_000)
    moves = TimeMoves(state, 5)
    for row in range(len(samples)):
        moves.update(derive(SEED, row), turn=1)
        samples.record(row, state)
    last = heights_of(samples.parents[-1:], samples.lengths[-1:], samples.tree_height[-1:])
    assert np.sort(last[0]) == pytest.approx(np.sort(HEIGHTS))
    logged = dict(zip(posterior.columns, samples.logged(posterior).T, strict=True))

    generator, count = np.random.default_rng(SEED), EFFORT * 30_000
    draws = {"removal_rate": generator.lognormal(0, 0.5, count)}
    draws |= {"sampled_share": generator.random(count)}
    draws |= {name: generator.lognormal(0.3, 0.5, count) for name in ("Re", "Re_2")}
    removal, share, *numbers = draws.values()
    weights, deviations = np.exp(log_density(removal, share, numbers)), {}
    for name, values in draws.items():
        mean, error = chain_mean_and_error(np.log(logged[name]))
        truth, own_error = mean_and_error(np.log(values), weights)
        deviations[name] = mean - truth, np.hypot(error, own_error)
    assert_close(deviations)


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({}, True),
        ({"fix": {"removal_rate": 2}}, False),
        ({"priors": {"sampled_share": "beta(20,80)"}}, False),
    ],
)
def test_a_warning_says_when_re_cannot_be_told(options, warns):
    kinds = [warning["kind"] for warning in analysis_of(**options).warnings]
    assert ("not-identifiable" in kinds) == warns


def test_tips_of_one_date_are_refused():
    with pytest.raises(hpcphylo.InputError, match="taken over time"):
        analysis_of(dates=None)


def test_the_summary_and_the_report_give_re(tmp_path):
    options = {"tree_prior": "birth-death-skyline", "fix": {"removal_rate": 2}, "epochs": 2}
    settings = hpcphylo.Settings(model="JC", dates=EXACT, iterations=100, warm_up=0.1, **options)
    result = hpcphylo.run(alignment_of(SEQUENCES), tmp_path, settings, quiet=True)
    dating, latest = result.summary["dating"], result.parameters["Re"]
    assert dating["reproductive_number"]["median"][0] == pytest.approx(np.median(latest), 1e-3)
    assert dating["doubling_time"]["probability_of_growth"] == np.mean(latest > 1)
    assert "Re through time" in (tmp_path / "report.html").read_text()
