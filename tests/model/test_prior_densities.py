"""The density of a position is normalised, and gives its values the stated law."""

import numpy as np
import pytest
from rig import SEED, assert_close, mean_and_error, model_of, posterior_of
from scipy import stats

from hpcphylo.model.samples import Samples
from hpcphylo.model.simulation import simulate

DRAWS = 20_000


def sorted_rates(generator):
    weights = generator.dirichlet((3, 2, 4), DRAWS)
    rates = np.sort(generator.dirichlet((2.5,) * 3, DRAWS))
    return np.column_stack([weights, rates / (weights * rates).sum(axis=1, keepdims=True)])


CASES = {
    "K2P": ({"kappa": "betaprime:3,2"}, lambda g: stats.betaprime(3, 2).rvs((DRAWS, 1), g)),
    "TIM2e": (
        {"rates": "dirichlet:2,3,4,2"},
        lambda g: g.dirichlet((2, 3, 4, 2), DRAWS) / (2, 1, 2, 1),
    ),
    "JC+R3": (
        {"category_weights": "dirichlet:3,2,4", "category_rates": "dirichlet:2.5"},
        sorted_rates,
    ),
}


def assert_same_law(values, weights, expected):
    deviations = {}
    for column, (found, wanted) in enumerate(zip(values.T, expected.T, strict=True)):
        for share in (0.2, 0.5, 0.8):
            mean, error = mean_and_error(found < np.quantile(wanted, share), weights)
            deviations[column, share] = mean - share, np.hypot(error, 0.5 / DRAWS**0.5)
    assert_close(deviations)


@pytest.mark.parametrize("model", CASES)
def test_densities(model):
    priors, draw = CASES[model]
    generator = np.random.default_rng(SEED)
    posterior = posterior_of(["A"] * 3, model=model, priors=priors)
    state, samples = posterior.new_state(), Samples.blank(posterior, DRAWS)
    state.set_tree(np.array([4, 3, 3, 4, -1], np.int32), np.array([0, 0.2, 0.3, 0.1, 0]))
    positions = generator.logistic(size=(DRAWS, posterior.dimension))
    log_weights = -stats.logistic.logpdf(positions).sum(axis=1)
    for row, position in enumerate(positions):
        state.set_position(position)
        samples.record(row, state)
        log_weights[row] += state.log_parameter_prior()
    weights = np.exp(log_weights)
    assert_close({"total": mean_and_error(weights - 1)})
    assert_same_law(samples.logged(posterior)[:, 2:], weights, draw(generator))


@pytest.mark.parametrize("model", CASES)
def test_simulated_values(model):
    priors, draw = CASES[model]
    specified = model_of(1, model=model, priors=priors)
    made = [simulate(specified, 3, seed, drawn=frozenset(priors)).model for seed in range(400)]
    values = [[x for p in one.parameters[:-1] for x in p.prior.arguments] for one in made]
    assert_same_law(np.array(values), None, draw(np.random.default_rng(SEED)))
