"""When walkers are reviewed and proposals are refitted during sampling, and the record of it.

samplers/review.py makes the comparisons. This file acts on them, on all ranks alike.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.runs.sampling.walking import Walking
from hpcphylo.samplers.review import Name, Review, Stretches, review
from hpcphylo.warm_up.focus import Loan

# Walkers are reviewed after the rounds that pass so many of a chain's iterations. At REFITS, and
# wherever a review has found something new, the proposals are fitted again to the chain's samples.
REVIEWS = (200, 700, 1200, 2000, 3500, 6000, 10_000, 18_000, 32_000, 56_000)
REFITS = (200, 700, 2000, 6000, 18_000)
LENT_SAMPLES = 640


@dataclass(frozen=True)
class Reviewed:
    """Burn-in ends at `first_round`, and the last review came just before `late_round`.

    `lent` has a row of a chain and a clade's key for each clade that the chain was lent, and
    `freed` a row of a chain and a walker for each that was started again.
    """

    first_round: int = 0
    late_round: int = 0
    lent: NDArray[np.uint64] = field(default_factory=lambda: np.empty((0, 2), np.uint64))
    freed: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def after(self, review: Review, next_round: int) -> "Reviewed":
        lent = [
            np.column_stack([np.full(len(keys), chain, np.uint64), keys])
            for chain, keys in review.missed.items()
        ]
        first = self.first_round if review.early_counts else self.late_round
        return replace(
            self,
            first_round=first if review.late_counts else next_round,
            late_round=next_round,
            lent=np.unique(np.vstack([self.lent, *lent]), axis=0),
            freed=np.vstack([self.freed, *review.freed]),
        )


def review_if_due(
    before: Reviewed, walking: Walking, next_round: int, analysis: Analysis, world: Group
) -> Reviewed:
    """Collective, between rounds. Restarts walkers and refits proposals as the review finds."""
    rounds = analysis.rounds
    passed = rounds.iterations(next_round - 1)
    if not _passes(passed, REVIEWS):
        return before
    parts = world.gather_everywhere(walking.stretches(before.first_round, before.late_round))
    walkers = dict(sorted((name, each) for part in parts for name, each in part.items()))
    if not all(len(each.late) for each in walkers.values()):
        return before  # a run of version 0.1.0, which has kept nothing yet
    start, stop = (rounds.own_iterations(n).start for n in (before.first_round, next_round))
    precision, rooted = analysis.settings.precision, analysis.posterior.rooted
    found = world.on_root(
        lambda: review(
            walkers, iterations=stop - start, precision=precision, rooted=rooted, burnt=start
        )
    )
    after = before.after(found, next_round)
    walking.restart(found.freed)
    is_news = len(after.lent) > len(before.lent) or after.first_round > before.first_round
    if is_news or _passes(passed, REFITS):
        loans = {
            chain: Loan(_of_others(walkers, chain), missed)
            for chain, missed in found.missed.items()
            if len(missed)
        }
        walking.refit(min(after.first_round, before.late_round), loans)
    return after


def is_time_to_count_finds(passed: range) -> bool:
    """Until the first two reviews are over, many splits look major by chance."""
    return _passes(passed, REVIEWS[2:])


def _passes(iterations: range, marks: tuple[int, ...]) -> bool:
    return any(mark - 1 in iterations for mark in marks)


def _of_others(walkers: dict[Name, Stretches], chain: int) -> Samples:
    others = [each.late for name, each in walkers.items() if name[0] != chain]
    return Samples.joined(others).evenly(LENT_SAMPLES)
