#!/usr/bin/env python3
"""Simulation-based calibration (Talts et al. 2018): draw from the prior, simulate, infer.

    tools/checks/calibrate.py [--models K2P GTR+G] [--trees unrooted clock] [--replicates 200]

A tree may also be dated, as CLOCK/PRIOR: strict/constant, lognormal/skygrid, strict/yule.
Under a coalescent its tips differ in date, and three of the dates are uncertain.

If the whole program is right, the rank of each true value among the posterior samples is uniform.
The exit status is 1 if any quantity rejects that, at 1% over all of them together.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

import hpcphylo
from hpcphylo.analysis.preparation import prepare_without_data
from hpcphylo.model.model import specify
from hpcphylo.model.scoring import log_likelihood
from hpcphylo.model.simulation import simulate, taxon_names

LEVEL = 0.01
SAMPLES = 99
FEWEST_REPLICATES = 50
# The defaults of these depend on the data, so they are no law to draw the data from.
TIME_PRIORS = {
    "constant": {"pop_size": "lognormal(0,0.7)"},
    "growth": {"pop_size": "lognormal(1,0.7)", "growth_rate": "gamma(2,2)"},
    "skygrid": {"pop_size": "lognormal(0,0.7)", "skygrid_sd": "gamma(4,8)"},
    "yule": {"birth_rate": "lognormal(0,0.5)"},
    "birth-death": {"birth_rate": "lognormal(0.5,0.5)", "sampled_share": "uniform(0.3,1)"},
}


def tree_options(tree: str, taxa: int) -> dict[str, Any]:
    clock, _, prior = tree.partition("/")
    if not prior:
        return {"tree": tree}
    priors = TIME_PRIORS[prior] | {"clock_rate": "lognormal(-2.5,0.5)"}
    options: dict[str, Any] = {"clock": clock, "tree_prior": prior, "priors": priors}
    if "pop_size" in priors:
        dates = enumerate(zip(taxon_names(taxa), np.linspace(0, 2, taxa), strict=True))
        options["dates"] = {
            name: (date, date + (tip in (0, 3, taxa - 1))) for tip, (name, date) in dates
        }
    return options | ({"epochs": 4, "fix": {"skygrid_span": 3}} if prior == "skygrid" else {})


def ranks_of_truth(settings: hpcphylo.Settings, taxa: int, sites: int) -> dict[str, int]:
    assert settings.seed is not None
    prepared = prepare_without_data(sites, settings, taxon_names(taxa))
    model = specify(prepared.settings, prepared.partitions)
    free = frozenset(parameter.name for parameter in model.parameters if parameter.free)
    made = simulate(model, taxa, settings.seed, drawn=free)
    in_substitutions = replace(made.tree, length=made.tree.length * made.rates)
    truth = {
        "log_likelihood": log_likelihood(
            made.alignment, replace(made.model, dating=None), in_substitutions
        ),
        "tree_length": made.tree.length.sum(),
    }
    for parameter in made.model.parameters:
        if parameter.name in free:
            truth |= zip(parameter.columns, parameter.prior.arguments, strict=True)
    with tempfile.TemporaryDirectory() as folder:
        result = hpcphylo.run(made.alignment, folder, settings, quiet=True)
        samples = {name: values.ravel() for name, values in result.parameters.items()}
        lengths = result.tree_arrays()[1][0]
    # A tip's branch depends on the topology around it, which the other quantities hardly see.
    truth["last tip's branch"] = made.tree.length[taxa - 1]
    samples["last tip's branch"] = lengths[:, taxa - 1]
    return {name: int((samples[name] < value).sum()) for name, value in truth.items()}


def p_value(ranks: list[int], generator: np.random.Generator) -> float:
    """Neyman's smooth test, which sees a shift, a wrong spread, skew and heavy tails."""
    uniform = (np.array(ranks) + generator.random(len(ranks))) / (SAMPLES + 1)
    legendre = np.polynomial.legendre.legvander(2 * uniform - 1, 4)[:, 1:]
    statistic = len(ranks) * (legendre.mean(axis=0) ** 2 * (2 * np.arange(1, 5) + 1)).sum()
    return float(stats.chi2.sf(statistic, 4))


def uniformity(
    title: str, replicates: list[dict[str, int]], generator: np.random.Generator
) -> list[float]:
    """Prints each quantity's ranks, and returns their p-values."""
    print(f"{title}: ranks by tenths, and p")
    p_values = []
    for name in replicates[0]:
        ranks = [replicate[name] for replicate in replicates]
        p_values.append(p_value(ranks, generator))
        counts = np.histogram(ranks, 10, (0, SAMPLES + 1))[0]
        print(f"  {name:18}{''.join(f'{n:4}' for n in counts)}{p_values[-1]:8.3f}", flush=True)
    return p_values


def judge(p_values: list[float]) -> int:
    """The exit status."""
    least = LEVEL / len(p_values)
    print(f"The least of {len(p_values)} p-values is {min(p_values):.2g}; below {least:.2g} fails.")
    return int(min(p_values) < least)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", default=["K2P", "GTR+G"])
    parser.add_argument("--trees", nargs="+", default=["unrooted", "clock"])
    numbers = {"replicates": 200, "taxa": 8, "sites": 100, "sample-every": 10, "seed": 1}
    for name, default in numbers.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default {default}")
    parser.add_argument("--warm-up", type=float, default=1, help="as for `hpcphylo run`")
    options = parser.parse_args()
    if options.replicates < FEWEST_REPLICATES:
        parser.error(f"the test of uniformity needs at least {FEWEST_REPLICATES} replicates")
    generator, p_values = np.random.default_rng(options.seed), []
    for model in options.models:
        for tree in options.trees:
            settings = hpcphylo.Settings(
                model=model,
                **tree_options(tree, options.taxa),
                chains=1,
                iterations=SAMPLES * options.sample_every,
                sample_every=options.sample_every,
                warm_up=options.warm_up,
            )
            replicates = [
                ranks_of_truth(replace(settings, seed=seed), options.taxa, options.sites)
                for seed in generator.integers(2**32, size=options.replicates).tolist()
            ]
            p_values += uniformity(f"{model}, {tree}", replicates, generator)
    return judge(p_values)


if __name__ == "__main__":
    sys.exit(main())
