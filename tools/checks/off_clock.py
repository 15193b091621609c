#!/usr/bin/env python3
"""How often `off-clock` and `reversed-time` fire on simulated data, rightly and wrongly.

    tools/checks/off_clock.py [--repeats 15]

Tips are dated over one unit of time, and joined by a coalescent. Each design is simulated for every
number of tips, rate and population size.
"""

import argparse
import itertools
from typing import Any

import numpy as np
from numpy.random import Generator

from hpcphylo.analysis.screening.temporal_signal import regression_of, signal_findings
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.settings import ModelSettings

TIPS, CHANGES_PER_UNIT, SIZES, SITES = (10, 16, 40, 100), (5, 20, 100), (0.1, 0.5, 3), 3000
SOUND = ("strict", "relaxed", "growing sample", "one ancient tip", "outgroup")
FAULTY = ("date off by the span", "date off by 3 to 10 spans", "misaligned", "reversed")


def genealogy(design: str, heights: Any, size: float, generator: Generator) -> tuple:
    """Parents and heights of all nodes. Tip 0 is the outgroup, if there is one."""
    waiting = [tip for tip in np.argsort(heights) if tip or design != "outgroup"]
    alive: list[int] = []
    heights, parents, now = list(heights), {}, 0.0
    while waiting or len(alive) > 1:
        pairs = len(alive) * (len(alive) - 1) / 2
        merge = now + generator.exponential(size / pairs) if pairs else np.inf
        if waiting and heights[waiting[0]] < merge:
            now = heights[waiting[0]]
            alive.append(waiting.pop(0))
            continue
        for _ in range(2):
            parents[alive.pop(generator.integers(len(alive)))] = len(heights)
        alive.append(len(heights))
        heights.append(now := merge)
    if design == "outgroup":
        parents[0] = parents[alive[0]] = len(heights)
        heights.append(max(now, 1) * generator.uniform(1.5, 5))
    return parents, np.array(heights)


def simulated(design: str, tips: int, rate: float, size: float, generator: Generator) -> tuple:
    """Sequences and dates. A fault is in tip 0."""
    heights = generator.random(tips)
    if design == "growing sample":
        heights = generator.exponential(0.2, tips)
    elif design == "one ancient tip":
        heights[0] = generator.uniform(3, 10)
    parents, heights = genealogy(design, heights, size, generator)
    bases, sd = np.zeros((len(heights), SITES), np.uint8), 0.5 * (design == "relaxed")
    for node in reversed(range(len(heights) - 1)):
        time = (heights[parents[node]] - heights[node]) * generator.lognormal(-(sd**2) / 2, sd)
        count = generator.poisson(rate * time)
        if design == "misaligned" and node == 0:
            count += 30 + int(2 * rate * max(size, 1))
        bases[node], sites = bases[parents[node]], generator.integers(SITES, size=count)
        bases[node, sites] = (bases[node, sites] + generator.integers(1, 4, count)) % 4
    dates = heights[:tips] if design == "reversed" else 10 - heights[:tips]
    if design.startswith("date off"):
        dates[0] += generator.choice([-1, 1]) * (generator.uniform(3, 10) if "3" in design else 1)
    return np.frombuffer(b"ACGT", np.uint8)[bases[:tips]], dates


def outcome(design: str, tips: int, rate: float, size: float, generator: Generator) -> tuple:
    """Whether the fault is named, and whether anything else is."""
    cells, dates = simulated(design, tips, rate, size, generator)
    taxa = tuple(f"t{tip}" for tip in range(tips))
    ranges = {name: (date, date) for name, date in zip(taxa, dates, strict=True)}
    settings = ModelSettings(model="JC", dates=ranges, clock="strict", tree_prior="constant")
    fit = regression_of(settings, Alignment(taxa, cells), [Partition("all", np.arange(SITES))])
    named = {stray.taxon for stray in fit.strays}
    if "reversed-time" in dict(signal_findings(settings, fit, calibrated=False)):
        named = {"time"}
    fault = set() if design in SOUND else {"time" if design == "reversed" else "t0"}
    return bool(named & fault), bool(named - fault)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    cases = [*itertools.product(TIPS, CHANGES_PER_UNIT, SIZES)] * parser.parse_args().repeats
    generator = np.random.default_rng(1)
    print(f"{len(cases)} data sets each; the shares with the fault named, and with a false alarm")
    for design in (*SOUND, *FAULTY):
        found, wrongly = np.mean([outcome(design, *case, generator) for case in cases], axis=0)
        print(f"{design:28}{format(found, '.1%') if design in FAULTY else '':>7}{wrongly:7.1%}")


if __name__ == "__main__":
    main()
