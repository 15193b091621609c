#!/usr/bin/env python3
"""Every parameter of a partitioned GTR+G analysis, linked and unlinked, against MrBayes.

    tools/checks/partitions.py ALIGNMENT PARTITIONS [--seconds 150]

Compares means and standard deviations in units of both programs' Monte Carlo errors. The exit
status is 1 if any is further off than chance allows once in 100 checks.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks import mrbayes
from benchmarks.in_process import plan

import hpcphylo
from hpcphylo.convergence.limits import normal_bound
from hpcphylo.convergence.statistics import effective_sample_size

BATCHES = 40
FALSE_ALARMS = 0.01
# With its usual share of moves, MrBayes hardly changes the partitions' rates.
MORE_RATE_MOVES = "propset Slider(Ratemultiplier{all})$prob=90;"


def our_name(column: str, partitions: list[str]) -> str:
    found = re.fullmatch(r"(\w+)(?:\((.)(?:<->(.))?\))?(?:\{(\w+)\})?", column)
    assert found, column
    kind, first, second, place = found.groups(default="")
    name = {"tl": "tree_length", "m": "rate", "r": "rate_", "pi": "freq_"}.get(kind, kind)
    name += (first + second).upper()
    return f"{partitions[int(place) - 1]}.{name}" if place.isdigit() else name


def moments(draws: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and the standard deviation, and their errors by batch means.

    Batches may be shorter than the memory of MrBayes's rate multipliers, so the ESS has a say too.
    """
    ess = effective_sample_size(draws)
    draws = draws.ravel()[: draws.size // BATCHES * BATCHES].reshape(BATCHES, -1)
    spread = draws.std()
    batches = draws.mean(axis=1), ((draws - draws.mean()) ** 2).mean(axis=1) / (2 * spread)
    errors = np.std(batches, axis=1, ddof=1) / BATCHES**0.5
    return np.array([draws.mean(), spread]), errors * max(1, spread / ess**0.5 / errors[0])


def compare(alignment: Path, scheme: Path, linked: bool, seconds: float) -> bool:
    options: dict[str, Any] = {"model": "GTR+G", "tree_prior": "gamma-dirichlet"}
    options["partitions"] = str(scheme)
    analysis = plan(alignment, link=("rates", "freqs", "alpha") * linked, **options)
    with tempfile.TemporaryDirectory() as scratch:
        result = hpcphylo.run(alignment, Path(scratch, "ours"), analysis.settings, quiet=True)
        ours = result.parameters
        peer = mrbayes.repeat(
            *(analysis, Path(scratch), mrbayes.SINGLE_CHAIN, seconds),
            linked=linked,
            commands=MORE_RATE_MOVES,
            every=200,
        )
    names, scores, ratios = [each.name for each in analysis.partitions], {}, []
    for column, draws in peer.trace.after(0.1).columns.items():
        name = our_name(column, names)
        (mine, my_error), (theirs, their_error) = moments(ours[name]), moments(draws)
        scores[name] = (mine - theirs) / np.hypot(my_error, their_error)
        ratios.append(mine[1] / theirs[1])
    table = np.array(list(scores.values()))
    # Errors from so few batches have a Student's tails.
    bound = normal_bound(FALSE_ALARMS, table.size)
    bound += (bound**3 + bound) / (4 * (BATCHES - 1))
    worst = max(scores, key=lambda name: np.abs(scores[name]).max())
    means, spreads = np.sqrt((table**2).mean(axis=0))
    print(
        f"{'linked' if linked else 'unlinked'}: {len(scores)} columns, {peer.generations:,} "
        f"generations, least ESS {peer.trace.after(0.1).ess('lowest'):.0f}; "
        f"root mean square of means {means:.2f} and of deviations {spreads:.2f} "
        f"errors; worst {worst} at {np.abs(table).max():.1f} (allowed {bound:.1f}); ratio of "
        f"deviations {np.median(ratios):.3f}; converged: {result.converged}",
        flush=True,
    )
    return result.converged and np.abs(table).max() < bound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("alignment", type=Path)
    parser.add_argument("partitions", type=Path)
    parser.add_argument("--seconds", type=float, default=150, help="of each MrBayes run")
    given = parser.parse_args()
    passed = [
        compare(given.alignment, given.partitions, each, given.seconds) for each in (True, False)
    ]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
