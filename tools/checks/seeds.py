#!/usr/bin/env python3
"""Do two runs of one analysis agree within their stated errors?

    tools/checks/seeds.py DIR DIR

The exit status is 1 if a mean, a split or log Z differs by more than chance allows once in 100.
"""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import hpcphylo
from hpcphylo.convergence.limits import normal_bound

FALSE_ALARMS = 0.01
# The error of a split that is seen, or missed, in a few visits is far from normal.
DOUBTFUL = 0.02

Estimates = dict[Any, tuple[float, float]]


def estimates(folder: Path) -> dict[str, Estimates]:
    summary = hpcphylo.load(folder).summary
    evidence = summary["log_marginal_likelihood"]
    return {
        "means": {
            name: (each["mean"], each["sd"] / math.sqrt(each["ess"]))
            for name, each in summary["parameters"].items()
            if each["ess"]
        },
        "splits": {frozenset(s["taxa"]): (s["probability"], s["se"]) for s in summary["splits"]},
        "log Z": {"": (evidence["estimate"], evidence["se"])} if evidence else {},
    }


def differences(kind: str, first: Estimates, second: Estimates) -> list[float]:
    found = []
    for key in first.keys() | second.keys() if kind == "splits" else first.keys() & second.keys():
        (one, its_error), (other, other_error) = first.get(key, (0, 0)), second.get(key, (0, 0))
        if kind != "splits" or DOUBTFUL < (one + other) / 2 < 1 - DOUBTFUL:
            found.append((one - other) / (math.hypot(its_error, other_error) or 1e-9))
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs=2, type=Path, metavar="DIR")
    first, second = map(estimates, parser.parse_args().folders)
    scores = {kind: np.array(differences(kind, first[kind], second[kind])) for kind in first}
    bound = normal_bound(FALSE_ALARMS, sum(map(len, scores.values())))
    for kind, each in scores.items():
        if len(each):
            spread, worst = np.sqrt((each**2).mean()), np.abs(each).max()
            print(f"{kind}: {len(each)}, root mean square {spread:.2f} errors, worst {worst:.1f}")
    print(f"Chance allows {bound:.1f}.")
    return int(np.abs(np.concatenate(list(scores.values()))).max() > bound)


if __name__ == "__main__":
    sys.exit(main())
