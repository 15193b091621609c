#!/usr/bin/env python3
"""Simulation-based calibration (Talts et al. 2018): draw from the prior, simulate, infer.

    tools/checks/calibrate.py [--models K2P GTR+G] [--trees unrooted clock] [--replicates 200]

If the whole program is right, the rank of each true value among the posterior samples is uniform.
The exit status is 1 if any quantity rejects that, at 1% over all of them together.
"""

import argparse
import sys
import tempfile
from dataclasses import replace

import numpy as np
from scipy import stats

import hpcphylo
from hpcphylo.model.model import partitions_of, specify
from hpcphylo.model.scoring import log_likelihood
from hpcphylo.model.simulation import simulate

LEVEL = 0.01
SAMPLES = 99
FEWEST_REPLICATES = 50


def ranks_of_truth(settings: hpcphylo.Settings, taxa: int, sites: int) -> dict[str, int]:
    assert settings.seed is not None
    model = specify(settings, partitions_of(settings, sites))
    free = frozenset(parameter.name for parameter in model.parameters if parameter.free)
    made = simulate(model, taxa, settings.seed, drawn=free)
    truth = {
        "log_likelihood": log_likelihood(made.alignment, made.model, made.tree),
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
                tree=tree,
                chains=1,
                iterations=SAMPLES * options.sample_every,
                sample_every=options.sample_every,
                warm_up=options.warm_up,
            )
            replicates = [
                ranks_of_truth(replace(settings, seed=seed), options.taxa, options.sites)
                for seed in generator.integers(2**32, size=options.replicates).tolist()
            ]
            print(f"{model}, {tree}: ranks by tenths, and p")
            for name in replicates[0]:
                ranks = [replicate[name] for replicate in replicates]
                p_values.append(p_value(ranks, generator))
                counts = np.histogram(ranks, 10, (0, SAMPLES + 1))[0]
                print(f"  {name:18}{''.join(f'{n:4}' for n in counts)}{p_values[-1]:8.3f}")
            sys.stdout.flush()
    least = LEVEL / len(p_values)
    print(f"The least of {len(p_values)} p-values is {min(p_values):.2g}; below {least:.2g} fails.")
    return int(min(p_values) < least)


if __name__ == "__main__":
    sys.exit(main())
