"""Runs on alignments with far peaks of known weight, for coverage.py.

An alignment is followed by a copy in which some pairs of taxa have swapped sequences. To swap
their names then changes nothing, so each split is exactly as probable as its mirror image.
"""

import math
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hpcphylo

PRECISION, LARGEST_GAP, CPU_SECONDS, SHARE_IN_TIME = 0.02, 0.15, 40, 0.85
FEWEST_PAIRS, MOST_PAIRS, SEEDS = 2, 12, (1, 2, 3)
# Of the root mean square of log Z's deviations from each alignment's mean, in stated errors.
MOST_SCATTER = 1.5


class Mirror(NamedTuple):
    path: Path
    pairs: int
    seed: int

    def build(self) -> tuple[hpcphylo.Alignment, dict[str, str]]:
        """The alignment, and each taxon's image."""
        plain = hpcphylo.read(self.path)
        count = len(plain.taxa)
        chosen = np.random.default_rng(self.seed).permutation(count)
        pairs = chosen[: 2 * min(self.pairs, count // 2)].reshape(-1, 2)
        image = np.arange(count)
        image[pairs] = pairs[:, ::-1]
        cells = np.hstack([plain.cells, plain.cells[image]])
        names = {name: plain.taxa[other] for name, other in zip(plain.taxa, image, strict=True)}
        return hpcphylo.Alignment(plain.taxa, cells), names


class Outcome(NamedTuple):
    seconds: float
    converged: bool = False
    gap: float = math.nan
    log_z: float = math.nan
    error: float = math.nan


def outcome(mirror: Mirror, seed: int) -> Outcome:
    alignment, image = mirror.build()
    settings = hpcphylo.Settings(model="JC", precision=PRECISION, seed=seed)
    began, summary = time.process_time(), None
    with tempfile.TemporaryDirectory() as folder, suppress(hpcphylo.Stopped):
        limit = 1.5 * CPU_SECONDS
        summary = hpcphylo.run(alignment, folder, settings, max_time=limit, quiet=True).summary
    seconds = time.process_time() - began
    if not summary:
        return Outcome(seconds)
    chances = {frozenset(split["taxa"]): split["probability"] for split in summary["splits"]}
    chances |= {frozenset(image) - side: chance for side, chance in chances.items()}
    gap = max(
        abs(chance - chances.get(frozenset(image[name] for name in side), 0))
        for side, chance in chances.items()
    )
    evidence = summary["log_marginal_likelihood"] or {"estimate": math.nan, "se": math.nan}
    return Outcome(seconds, summary["converged"], gap, evidence["estimate"], evidence["se"])


def check_mirrors(paths: Sequence[Path], count: int, pool: Executor) -> bool:
    """Whether all is well with `count` mirrors, which take the alignments in turn."""
    pairs = np.linspace(FEWEST_PAIRS, MOST_PAIRS, count).round().astype(int).tolist()
    mirrors = [Mirror(paths[at % len(paths)], pairs[at], at) for at in range(count)]
    results = pool.map(outcome, *zip(*product(mirrors, SEEDS), strict=True))
    runs, squares, freedom = list[Outcome](), 0.0, 0
    print("Per seed: CPU seconds, the largest gap to a mirror image, log Z; * is not converged.")
    for mirror in mirrors:
        runs += (own := [next(results) for _ in SEEDS])
        cells = [
            f"{run.seconds:4.0f}{' ' if run.converged else '*'}{run.gap:5.2f}"
            f"{run.log_z:11.2f} ±{run.error:4.2f}"
            for run in own
        ]
        print(f"{mirror.path.stem:12}{mirror.pairs:3} pairs", *cells, sep="  ", flush=True)
        stated = [(run.log_z, run.error) for run in own if run.converged and run.error > 0]
        if len(stated) > 1:
            estimates, errors = np.array(stated).T
            mean = np.average(estimates, weights=errors**-2)
            squares += (((estimates - mean) / errors) ** 2).sum()
            freedom += len(stated) - 1
    wrong = sum(run.converged and run.gap > LARGEST_GAP for run in runs)
    in_time = sum(run.converged and run.seconds <= CPU_SECONDS for run in runs)
    scatter = math.sqrt(squares / freedom) if freedom else math.nan
    print(
        f"Of {len(runs)} runs, {wrong} are wrongly converged and {in_time} converge within "
        f"{CPU_SECONDS} CPU seconds. Log Z scatters by {scatter:.2f} stated errors."
    )
    return not wrong and in_time >= SHARE_IN_TIME * len(runs) and scatter <= MOST_SCATTER
