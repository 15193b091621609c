#!/usr/bin/env python3
"""Calibration of the birth-death skyline, on epidemics that are simulated forwards in time.

    tools/checks/calibrate_skyline.py [--replicates 300] [--likelihood sparse] [--as-outbreak]

The simulation follows each infection by Gillespie's method, and shares no code with the program.
A third of the dates are known only to a quarter. calibrate.py says how the ranks are judged.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass

import numpy as np
from calibrate import SAMPLES, judge, uniformity

import hpcphylo
from hpcphylo.model import posterior

# Sampling ends at date 0.
EPOCHS, SPAN, SITES, SAMPLE_EVERY = 3, 3.0, 200, 10
SHORTEST, LONGEST = 2.0, 4.0  # of an epidemic, whose length is uniform
FEWEST_TIPS, MOST_TIPS, QUARTER = 5, 25, 0.25
NUMBERS = ("Re", "Re_2", "Re_3")
LOGNORMALS = {"removal_rate": (0.3, 0.4), "clock_rate": (-4, 0.5)} | dict.fromkeys(
    NUMBERS, (0.4, 0.5)
)
LEAST_SHARE = 0.2


@dataclass
class Infection:
    genome: np.ndarray
    seen_at: float  # the date of that genome
    forks: tuple[tuple[int, float], ...]  # those of its ancestry, each with its side and date


def evolve(infection: Infection, date: float, rate: float, generator: np.random.Generator) -> None:
    """Under Jukes and Cantor's model, which redraws a base at 4/3 of the rate."""
    is_hit = generator.random(SITES) > np.exp(-4 / 3 * rate * (date - infection.seen_at))
    infection.genome = np.where(is_hit, generator.integers(4, size=SITES), infection.genome)
    infection.seen_at = date


def epidemic(truth: dict[str, float], start: float, generator: np.random.Generator) -> list:
    """The sampled infections. It stops once there are too many."""
    infected, sampled = [Infection(generator.integers(4, size=SITES), start, ())], []
    date, fastest = start, 1 + max(truth[name] for name in NUMBERS)
    while infected and len(sampled) <= MOST_TIPS:
        date += generator.exponential(1 / (len(infected) * truth["removal_rate"] * fastest))
        if date >= 0:
            break
        number = truth[NUMBERS[min(int(-date / SPAN * EPOCHS), EPOCHS - 1)]]
        if (event := generator.random() * fastest) > 1 + number:
            continue
        one = infected.pop(generator.integers(len(infected)))
        evolve(one, date, truth["clock_rate"], generator)
        if event > 1:
            infected += [Infection(one.genome, date, (*one.forks, (side, date))) for side in (0, 1)]
        elif event < truth["sampled_share"]:
            sampled.append(one)
    return sampled


def draw(generator: np.random.Generator) -> tuple[dict[str, float], float, list[Infection]]:
    """The model is conditioned on one sample. To choose by their number is to choose by data."""
    while True:
        truth = {name: generator.lognormal(*law) for name, law in LOGNORMALS.items()}
        truth["sampled_share"] = generator.uniform(LEAST_SHARE, 1)
        start = -generator.uniform(SHORTEST, LONGEST)
        while not (sampled := epidemic(truth, start, generator)):
            pass
        dates = [one.seen_at for one in sampled]
        if FEWEST_TIPS <= len(sampled) <= MOST_TIPS and np.ptp(dates) > 2 * QUARTER:
            return truth, start, sampled


def ranks_of_truth(generator: np.random.Generator, likelihood: str) -> dict[str, int]:
    truth, start, sampled = draw(generator)
    dates = {}
    for tip, one in enumerate(sampled):
        early, is_vague = one.seen_at // QUARTER * QUARTER, generator.random() < 1 / 3
        dates[f"t{tip}"] = (early, early + QUARTER) if is_vague else (one.seen_at, one.seen_at)
    lag = 0.0 - max(late for _, late in dates.values())
    priors = {name: f"lognormal({mean},{sd})" for name, (mean, sd) in LOGNORMALS.items()}
    priors["sampled_share"] = f"uniform({LEAST_SHARE},1)"
    priors["origin"] = f"uniform({max(SHORTEST - lag, 0)},{LONGEST - lag})"
    settings = hpcphylo.Settings(
        model="JC",
        tree_prior="birth-death-skyline",
        dates=dates,
        epochs=EPOCHS,
        priors=priors,
        fix={"skyline_span": SPAN, "skyline_lag": lag},
        likelihood=likelihood,
        chains=1,
        iterations=SAMPLES * SAMPLE_EVERY,
        sample_every=SAMPLE_EVERY,
        warm_up=0.2,
        log_z="never",
        seed=int(generator.integers(2**32)),
    )
    genomes = np.frombuffer(b"ACGT", np.uint8)[[one.genome for one in sampled]]
    with tempfile.TemporaryDirectory() as folder:
        alignment = hpcphylo.Alignment(tuple(dates), genomes)
        logged = hpcphylo.run(alignment, folder, settings, quiet=True).parameters
    forks = zip(*(one.forks for one in sampled), strict=False)
    truth["root_date"] = next(fork[0][1] for fork in forks if len(set(fork)) > 1)
    truth["origin"] = -start - lag
    return {name: int((logged[name] < value).sum()) for name, value in truth.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--likelihood", default="dense")
    parser.add_argument("--as-outbreak", action="store_true", help="with its warm-up and moves")
    options = parser.parse_args()
    if options.as_outbreak:
        posterior.OUTBREAK_TAXA, posterior.OUTBREAK_CHANGES = 0, SITES
    generator = np.random.default_rng(options.seed)
    replicates = [ranks_of_truth(generator, options.likelihood) for _ in range(options.replicates)]
    return judge(uniformity("skyline", replicates, generator))


if __name__ == "__main__":
    sys.exit(main())
