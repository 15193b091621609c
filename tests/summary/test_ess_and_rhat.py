import math

import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic_runs import autoregressive

from hpcphylo.convergence.statistics import (
    effective_sample_size,
    hpd_intervals,
    measure_mixing,
)


def rank_normalised_rhat(draws):
    return measure_mixing(draws[None]).rhat[0]


@pytest.mark.parametrize("samples", [4, 5, 7, 10, 13, 101, 2000])
@pytest.mark.parametrize("correlation", [-0.7, 0, 0.6, 0.995])
def test_figures_match_arviz(samples, correlation):
    for chains in (1, 2, 4):
        smooth = autoregressive((chains, samples), correlation, seed=chains)
        apart = np.exp(smooth) + np.arange(chains)[:, None]
        for draws in (smooth, apart, np.round(30 * smooth)):
            assert effective_sample_size(draws) == pytest.approx(arviz.ess(draws), rel=1e-9)
            if chains > 1:
                assert rank_normalised_rhat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-9)


def test_one_drifting_chain_has_a_high_rhat():
    noise = autoregressive((1, 10_000), 0, seed=1)
    assert rank_normalised_rhat(noise) < 1.01
    assert rank_normalised_rhat(noise + np.linspace(0, 3, 10_000)) > 1.1


@pytest.mark.filterwarnings("error")
def test_degenerate_draws():
    for draws in (np.empty((2, 0)), np.eye(3), np.full((2, 9), np.nan)):
        assert math.isnan(effective_sample_size(draws))
        assert math.isnan(rank_normalised_rhat(draws))
    assert effective_sample_size(np.ones((2, 10))) == 20
    assert rank_normalised_rhat(np.ones((2, 10))) == 1
    assert rank_normalised_rhat(np.repeat([[0.1], [0.3]], 10, axis=1)) == math.inf


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=90))
def test_interval_matches_arviz(draws):
    assert tuple(hpd_intervals(np.sort(draws))) == tuple(arviz.hdi(np.array(draws), 0.95))
