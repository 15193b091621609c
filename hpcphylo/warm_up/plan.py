"""The stages of warm-up. Any heuristic will do here: what is learnt affects speed alone.

A pilot climbs to good parameters. Short, heated searches from different starts then find the
main peaks, and show how much is in doubt; if much is, longer ones map the minor peaks. A guide
pooled from them lets two further stages jump between peaks, which gives each its true share.
While a split that matters has been found by too few searches, stronger ones follow, and refining.
Chains that are then plainly on different peaks take one more stage, with each other's trees.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from hpcphylo.model.posterior import Posterior
from hpcphylo.settings import DEFAULT_PRECISION, Settings
from hpcphylo.warm_up.climbs import is_climbed
from hpcphylo.warm_up.finds import wanted_finds
from hpcphylo.warm_up.pilot import PILOT_STEPS
from hpcphylo.warm_up.training import Training

# Raise it with any change to the stages or their jobs: an unfinished warm-up then starts again.
PLAN_VERSION = 5

# A short search finds a given peak about one time in six, so this many rarely miss one.
SEARCHES = 28
# On a larger tree each search is dear, and windows combine the best parts of all of them.
FULLY_SEARCHED_TAXA = 50
# On a longer alignment, most searches climb to the same tree.
FULLY_SEARCHED_SITES, FEWEST_SEARCHES = 20_000, 5
LONG_SEARCHES = 16
REFINERS, FURTHER_REFINERS = 8, 10
# Searches take poorer topologies than the posterior would, and so meet its rare ones far sooner.
SEARCH_HEAT = 2.2
# Iterations of a search in each further round. These searches hop from peak to peak.
FURTHER_SEARCHES = (40, 40, 40, 60, 60, 80, 100, 100)
# Such a search is stronger, so a round has this share of those that the finds so far call for.
FURTHER_SHARE, FEWEST_FURTHER, MOST_FURTHER = 0.4, 4, 20
# Its refiners go on from the last ones, of whose samples one in so many is then enough.
SUPERSEDED_STRIDE = 6
# Heated samples widen the guide, but must not set its probabilities.
HEATED_WEIGHT = 0.12
# Iterations that a search discards: a few, more on a larger tree, and more to find a clock's root.
SETTLING, TAXA_PER_SETTLING, MOST_SETTLING, CLOCK_SETTLING = 5, 12, 25, 10
SHORT_SEARCH, LONG_SEARCH = 10, 30
REFINER_SETTLING, RECONCILER_SETTLING = 5, 16
SHORT_REFINER = 36
# A Markov chain goes on to refit its proposals; smc has only what warm-up learns.
LONG_REFINER, SMC_REFINER = 60, 130
LEAST_REFINING = 0.2
FEWEST_JOBS, FEWEST_KEPT = 2, 4


class Purpose(Enum):
    PILOT = auto()
    SEARCH = auto()
    REFINE = auto()
    RECONCILE = auto()


@dataclass(frozen=True)
class Stage:
    """Each job discards its first iterations and keeps the rest.

    Where few topologies are in doubt, a stage shrinks to as little as `least_share`: searches in
    their number, even to none, other jobs in their length. When the stage ends, the weights of all
    earlier samples are multiplied by `carried`. A stage with `wanted_finds` is a further one: it
    is left out once every split that matters has been found so often.
    """

    purpose: Purpose
    jobs: int
    discarded: int
    kept: int
    least_share: float = 1
    carried: float = 0.5
    far: bool = False  # whether a climb moves whole subtrees too
    wanted_finds: int = 0

    @property
    def hops(self) -> bool:
        return self.purpose is Purpose.SEARCH and self.wanted_finds > 0

    @property
    def is_usual(self) -> bool:
        return not self.wanted_finds and self.purpose is not Purpose.RECONCILE

    def sized_for(self, training: Training | None) -> "Stage":
        doubt = training.doubt if training else 0
        if self.purpose is Purpose.SEARCH:
            share = min(1, self.least_share + (doubt / SEARCH_HEAT) ** 2)  # heat inflates doubt
            jobs = round(self.jobs * share)
            return replace(self, jobs=jobs * (jobs >= FEWEST_JOBS))
        is_needless = self.wanted_finds and training and training.refined
        kept = math.ceil(self.kept * min(1, self.least_share + doubt**2))
        return replace(self, jobs=0 if is_needless else self.jobs, kept=kept)

    def sized_for_finds(self, fewest: int, searches: int, chains: int) -> "Stage":
        """A further search, after so many of all chains together."""
        lacking = self.wanted_finds - fewest
        jobs = max(lacking, FURTHER_SHARE * searches * lacking / (fewest + 1)) / chains
        jobs = min(self.jobs, max(FEWEST_FURTHER, math.ceil(jobs)))
        return replace(self, jobs=jobs * (lacking > 0))


def stages(posterior: Posterior, settings: Settings) -> list[Stage]:
    """More effort buys more jobs and longer ones in equal measure.

    A rough run begins with less, but needs the same evidence of having found the peaks.
    """
    if not settings.warm_up:
        return []
    factor = math.sqrt(settings.warm_up * min(1, DEFAULT_PRECISION / settings.precision))

    def scaled(stage: Stage) -> Stage:
        jobs, discarded, kept = (
            math.ceil(count * factor) for count in (stage.jobs, stage.discarded, stage.kept)
        )
        return replace(
            stage, jobs=max(FEWEST_JOBS, jobs), discarded=discarded, kept=max(FEWEST_KEPT, kept)
        )

    settling = min(MOST_SETTLING, SETTLING + posterior.taxa // TAXA_PER_SETTLING)
    settling = SETTLING if is_climbed(posterior) else settling + CLOCK_SETTLING * posterior.clock
    taxa = posterior.taxa
    searches = round(SEARCHES * min(1, FULLY_SEARCHED_TAXA / taxa) / 4)
    searches = max(REFINERS, 4 * searches)  # which usual numbers of ranks share evenly
    share = min(1, FULLY_SEARCHED_SITES / max(posterior.patterns.sites, 1))
    first_searches = max(FEWEST_SEARCHES, round(searches * share))
    smc = settings.sampler == "smc"
    refining = SMC_REFINER if smc else LONG_REFINER
    least = 1 if smc and posterior.dimension > 1 else LEAST_REFINING
    wanted = wanted_finds(settings.warm_up)
    first, mapping, rough, fine, reconciling = map(
        scaled,
        [
            Stage(Purpose.SEARCH, first_searches, settling, SHORT_SEARCH, far=True),
            Stage(Purpose.SEARCH, searches, settling, LONG_SEARCH, least_share=0),
            Stage(Purpose.REFINE, REFINERS, REFINER_SETTLING, SHORT_REFINER, least, HEATED_WEIGHT),
            Stage(Purpose.REFINE, REFINERS, REFINER_SETTLING, refining, least),
            Stage(Purpose.RECONCILE, REFINERS, RECONCILER_SETTLING, LONG_REFINER, least),
        ],
    )
    plan = [Stage(Purpose.PILOT, 1, PILOT_STEPS, 1)] if posterior.dimension else []
    plan += [
        replace(first, jobs=max(first.jobs, math.ceil(wanted / settings.chains))),
        # A large tree has many places with peaks of their own, whatever the precision.
        replace(mapping, jobs=max(mapping.jobs, round(LONG_SEARCHES * settings.warm_up**0.5))),
        rough,
        fine,
    ]
    most = MOST_FURTHER * settings.warm_up**0.5 * min(1, FULLY_SEARCHED_TAXA / taxa)
    most = max(FEWEST_JOBS, math.ceil(most * 2 / min(2, settings.chains)))
    # Half of these start from the earlier refiners' trees, and half from the new searches'.
    further_refining = replace(
        fine,
        jobs=min(2 * fine.jobs, max(fine.jobs, FURTHER_REFINERS)),
        kept=fine.kept if smc else min(fine.kept, SHORT_REFINER),
        least_share=1,
    )
    for hopping in FURTHER_SEARCHES:
        plan += [
            Stage(Purpose.SEARCH, most, hopping, SHORT_SEARCH, far=True, wanted_finds=wanted),
            replace(further_refining, carried=HEATED_WEIGHT, wanted_finds=wanted),
        ]
    return [*plan, replace(reconciling, carried=HEATED_WEIGHT)]


def most_trees(plan: list[Stage], *, further: bool) -> int:
    """That a chain's training can hold, with or without the `further` stages."""
    trees = last = 0
    for stage in plan:
        if stage.is_usual or (further and stage.wanted_finds):
            trees -= (last - last // SUPERSEDED_STRIDE) * stage.hops
            trees += (last := stage.jobs * stage.kept)
    return trees
