"""The stages of warm-up, and how many jobs of what length each has. phase.py runs them.

A pilot optimises the parameters. Short, heated searches from different starts then find the main
peaks of the posterior; if many splits are in doubt, longer ones find the minor peaks. Two stages of
refining sweep with the guide so far, which gives each peak its true share. While a split that
matters has been found by too few searches, further rounds of searching and refining follow. Only
sampling shows for sure which splits matter, so it can call for late rounds of the same.

A large tree has peaks in many places, and no search finds the best in all of them at once. Its
searches cool instead, its refiners recombine their trees place by place, and its late rounds search
first in the places that call for it. If it is rugged, islands of refiners also assemble peaks anew.

An outbreak's tree has few peaks, and so many polytomies that no guide could cover it. What is slow
there is the time scale. Its searches are plain and short, and then go on until that mixes.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from hpcphylo.model.posterior import Posterior
from hpcphylo.settings import DEFAULT_PRECISION, Settings
from hpcphylo.warm_up.climbs import is_climbed
from hpcphylo.warm_up.finds import wanted_finds
from hpcphylo.warm_up.islands import is_rugged
from hpcphylo.warm_up.pilot import PILOT_STEPS
from hpcphylo.warm_up.searches import (
    SEARCH_HEAT,
    Cooling,
    FirstHeated,
    Heated,
    Hopping,
    LocalCooling,
    Plain,
    Search,
)
from hpcphylo.warm_up.training import Training

# Raise it with any change to the stages or their jobs: an unfinished warm-up then starts again.
PLAN_VERSION = 11

# A short search finds a given peak about one time in six, so this many rarely miss one.
SEARCHES, FEWEST_LONG_SEARCHES = 28, 16
# Beyond so many taxa there are fewer, since each is dear and windows combine their best parts.
FULLY_SEARCHED_TAXA = 50
# Beyond so many sites there are fewer too, since most searches climb to the same tree.
FULLY_SEARCHED_SITES, FEWEST_SEARCHES = 20_000, 5
REFINERS, FURTHER_REFINERS = 8, 10
RIVAL_REFINERS = 3  # more, in each further round on a large tree
# The searches' trees widen the guide, but count for only so much in it.
HEATED_WEIGHT = 0.12
# The burn-in of a search: a few iterations, more on a larger tree, and more to find a root.
BURN_IN, TAXA_PER_BURN_IN, ROOTED_BURN_IN = 5, 12, 10
# Iterations that a job keeps. A Markov chain goes on to refit its proposals, but smc cannot.
SHORT_SEARCH, LONG_SEARCH, SHORT_REFINER, LONG_REFINER, SMC_REFINER = 10, 30, 36, 60, 130
LEAST_REFINING = 0.2
# The iterations of basin hopping in each further round of searches.
FURTHER_SEARCHES = (40, 40, 40, 60, 60, 80, 100, 100)
# Such a search is stronger, so a round has this share of those that the finds so far call for.
FURTHER_SHARE, FEWEST_FURTHER, MOST_FURTHER = 0.4, 4, 20
# A further round continues the last refiners, so only one in so many of their samples is kept.
SUPERSEDED_STRIDE = 6
CARRIED_TIPS, FEWEST_CARRIED = 300_000, 200
FEWEST_JOBS, FEWEST_KEPT = 2, 4
# A large tree has more taxa than this. Its searches cool for so many iterations, and keep so many.
LARGE_TREE, COOLING, COOLED = 100, 24, 14
MOST_FURTHER_COOLING = 16  # searches in its one further round
# A late round begins with up to so many stages of so many local searches.
LOCAL_COOLING, LOCALLY_COOLED, LOCAL_STAGES, MOST_LOCAL = 12, 10, 6, 32
LATE_ROUNDS = 8
# Islands of each chain; the refiners of each, their iterations, and their generations.
ISLANDS, ISLANDERS, ISLAND_BURN_IN, ISLAND_KEPT, GENERATIONS = 4, 6, 4, 20, 4
# For an outbreak: the iterations of a search and of a stage of mixing, and the tours of each. They
# double from one such stage to the next, up to so many times.
OUTBREAK_BURN_IN, MIXING, OUTBREAK_TOURS, MOST_DOUBLINGS = 2, 8, 8, 5


class Purpose(Enum):
    PILOT = auto()
    SEARCH = auto()
    SETTLE = auto()  # the trees of --start; see given.py
    REFINE = auto()
    MIX = auto()  # continues the last stage's jobs without sweeps, unless those have mixed
    BREED = auto()  # a generation of each island; see islands.py
    LAND = auto()  # their last one, whose best jobs join the chain's training


@dataclass(frozen=True)
class Stage:
    """So many `jobs` per chain, each of which runs `burn_in` iterations and then `kept` more."""

    purpose: Purpose
    jobs: int
    burn_in: int
    kept: int
    least_share: float = 1  # to which the stage shrinks where no split is in doubt
    carried: float = 0.5  # the factor on the weights of all earlier samples, when it ends
    search: type[Search] = Search
    recombines: bool = False  # whether its jobs sweep the places in which earlier jobs differ
    wanted_finds: int = 0  # in a further round, which is left out once there are so many
    is_late: bool = False  # whether it waits for sampling to call for it
    given: int = 0  # how many of the jobs come from --start, and are the first chain's alone
    rivals: int = 0  # how many of the jobs may start from rivals; see rivals.py
    tours: int = 1  # in each iteration

    @property
    def is_usual(self) -> bool:
        """Whether every run has it."""
        return not self.wanted_finds and self.tours <= OUTBREAK_TOURS

    @property
    def continues(self) -> bool:
        """Whether its jobs start where earlier ones have ended."""
        return self.purpose in (Purpose.REFINE, Purpose.MIX)

    @property
    def islands(self) -> int:
        return self.jobs // ISLANDERS if self.purpose in (Purpose.BREED, Purpose.LAND) else 0

    @property
    def on_an_island(self) -> "Stage":
        return Stage(Purpose.REFINE, ISLANDERS, self.burn_in, self.kept, recombines=True)

    @property
    def searches_further(self) -> bool:
        return self.purpose is Purpose.SEARCH and self.wanted_finds > 0

    def sized_for(self, training: Training | None) -> "Stage":
        """Where few splits are in doubt, searches become fewer and other jobs shorter."""
        doubt = training.doubt if training else 0
        if self.purpose is Purpose.SEARCH:
            share = min(1, self.least_share + (doubt / SEARCH_HEAT) ** 2)  # heat inflates doubt
            jobs = round(self.jobs * share)
            return replace(self, jobs=jobs if jobs >= FEWEST_JOBS else 0)
        if self.purpose is Purpose.MIX:
            return replace(self, jobs=0) if training and training.has_mixed else self
        if self.islands:
            return self if training and is_rugged(training) else replace(self, jobs=0)
        if self.wanted_finds and training and training.refined:  # its searches were left out
            return replace(self, jobs=0)
        return replace(self, kept=math.ceil(self.kept * min(1, self.least_share + doubt**2)))

    def sized_for_finds(self, fewest: int, searches: int, chains: int) -> "Stage":
        """A further round, after all chains' `searches` have found some split `fewest` times."""
        lacking = self.wanted_finds - fewest
        jobs = max(lacking, FURTHER_SHARE * searches * lacking / (fewest + 1)) / chains
        jobs = min(self.jobs, max(FEWEST_FURTHER, math.ceil(jobs)))
        return replace(self, jobs=jobs * (lacking > 0))


def stages(posterior: Posterior, settings: Settings) -> list[Stage]:
    """--warm-up buys more jobs and longer ones, in equal measure.

    A coarse --precision shrinks the first stages, but wants the same evidence of the search.
    """
    if not settings.warm_up:
        return []
    if is_toured(posterior, settings):
        return _outbreak_stages(settings)
    is_large, smc = posterior.taxa > LARGE_TREE, settings.sampler == "smc"
    first, further, late = (_cooling_searches if is_large else _heated_searches)(
        posterior, settings
    )
    least = 1 if smc and posterior.dimension > 1 else LEAST_REFINING
    refining = Stage(
        Purpose.REFINE, REFINERS, BURN_IN, SHORT_REFINER, least, HEATED_WEIGHT, recombines=is_large
    )
    longer = replace(refining, kept=SMC_REFINER if smc else LONG_REFINER, carried=0.5)
    fine = _scaled(longer, settings)
    plan = [Stage(Purpose.PILOT, 1, PILOT_STEPS, 1)] if posterior.dimension else []
    plan += [*first, _scaled(refining, settings), fine]

    # Half of these refiners start from the earlier ones' trees, and half from the new searches'.
    effort, wanted = math.sqrt(settings.warm_up), wanted_finds(settings.warm_up)
    rivals = math.ceil(RIVAL_REFINERS * effort) * is_large
    refining = replace(
        refining,
        jobs=fine.jobs + rivals
        if is_large
        else min(2 * fine.jobs, max(fine.jobs, FURTHER_REFINERS)),
        rivals=rivals,
        burn_in=fine.burn_in,
        kept=fine.kept if smc else min(fine.kept, SHORT_REFINER),
        least_share=least if is_large else 1,
        wanted_finds=wanted,
    )
    rounds = [[searching] for searching in further][: int(len(further) * effort)]
    if islands := int(ISLANDS * effort * (2 if settings.chains == 1 else 1)) * is_large:
        breeding = Stage(Purpose.BREED, islands * ISLANDERS, ISLAND_BURN_IN, ISLAND_KEPT)
        rounds.append([*[breeding] * (GENERATIONS - 1), replace(breeding, purpose=Purpose.LAND)])
    late_rounds = [late] * int(LATE_ROUNDS * min(effort, 1)) * (not smc)
    for some, is_late in (rounds, False), (late_rounds, True):
        for stage in (stage for searching in some for stage in (*searching, refining)):
            plan.append(replace(stage, wanted_finds=wanted, is_late=is_late))
    return plan


def is_toured(posterior: Posterior, settings: Settings) -> bool:
    """Whether this is an outbreak, and the sampler has the tours on which its warm-up relies."""
    return settings.sampler != "smc" and settings.tree_moves and posterior.is_outbreak


def _outbreak_stages(settings: Settings) -> list[Stage]:
    effort, wanted = math.sqrt(settings.warm_up), wanted_finds(settings.warm_up)
    jobs, burn_in = max(FEWEST_JOBS, math.ceil(wanted / settings.chains)), OUTBREAK_BURN_IN * effort
    pilot = Stage(Purpose.PILOT, 1, PILOT_STEPS, 1, tours=OUTBREAK_TOURS // 2)
    search = Stage(
        Purpose.SEARCH, jobs, math.ceil(burn_in), FEWEST_KEPT, search=Plain, tours=OUTBREAK_TOURS
    )
    mixing = [
        Stage(Purpose.MIX, jobs, 0, MIXING, carried=0, tours=OUTBREAK_TOURS << doublings)
        for doublings in range(1 + MOST_DOUBLINGS)
    ]
    late = [replace(search, jobs=_most_further(MOST_FURTHER_COOLING, settings)), mixing[0]]
    late = [replace(stage, wanted_finds=wanted, is_late=True) for stage in late]
    return [pilot, search, *mixing, *late * int(LATE_ROUNDS * min(effort, 1))]


class _Searches(NamedTuple):
    first: list[Stage]
    further: list[Stage]  # one for each round
    late: list[Stage]  # those of any one round


def _heated_searches(posterior: Posterior, settings: Settings) -> _Searches:
    effort = math.sqrt(settings.warm_up)
    burn_in = BURN_IN + posterior.taxa // TAXA_PER_BURN_IN + ROOTED_BURN_IN * posterior.rooted
    burn_in = BURN_IN if is_climbed(posterior) else burn_in
    by_taxa = min(1, FULLY_SEARCHED_TAXA / posterior.taxa)
    by_sites = min(1, FULLY_SEARCHED_SITES / max(posterior.patterns.sites, 1))
    searches = 4 * round(SEARCHES * by_taxa / 4)  # which ranks can share evenly
    first = max(FEWEST_SEARCHES, round(searches * by_sites))
    short = Stage(Purpose.SEARCH, first, burn_in, SHORT_SEARCH, search=FirstHeated)
    longer = Stage(Purpose.SEARCH, searches, burn_in, LONG_SEARCH, least_share=0, search=Heated)
    further = replace(short, jobs=_most_further(MOST_FURTHER * by_taxa, settings), search=Hopping)
    rounds = [replace(further, burn_in=math.ceil(hopping * effort)) for hopping in FURTHER_SEARCHES]
    stages = [
        _scaled(short, settings, wanted_finds(settings.warm_up) / settings.chains),
        # A tree has many places with peaks of their own, whatever the precision.
        _scaled(longer, settings, round(FEWEST_LONG_SEARCHES * effort)),
    ]
    return _Searches(stages, rounds, [rounds[len(rounds) // 2]])


def _cooling_searches(_: Posterior, settings: Settings) -> _Searches:
    """Those of a large tree. A search takes as long to settle at any precision."""
    effort = math.sqrt(settings.warm_up)
    first = Stage(Purpose.SEARCH, REFINERS, COOLING, COOLED, search=Cooling)
    first = replace(
        _scaled(first, settings, wanted_finds(settings.warm_up) / settings.chains),
        burn_in=math.ceil(COOLING * effort),
        kept=max(FEWEST_KEPT, math.ceil(COOLED * effort)),
    )
    further = replace(first, jobs=_most_further(MOST_FURTHER_COOLING, settings))
    most = _most_further(MOST_LOCAL, settings)
    local = Stage(Purpose.SEARCH, most, LOCAL_COOLING, LOCALLY_COOLED, search=LocalCooling)
    # A peak that differs from the others all over is found only from a new start.
    return _Searches([first], [further], [*[local] * LOCAL_STAGES, further])


def _scaled(stage: Stage, settings: Settings, fewest_jobs: float = 0) -> Stage:
    factor = math.sqrt(settings.warm_up) * math.sqrt(min(1, DEFAULT_PRECISION / settings.precision))
    return replace(
        stage,
        jobs=math.ceil(max(FEWEST_JOBS, fewest_jobs, stage.jobs * factor)),
        burn_in=math.ceil(stage.burn_in * factor),
        kept=max(FEWEST_KEPT, math.ceil(stage.kept * factor)),
    )


def _most_further(usual: float, settings: Settings) -> int:
    most = usual * math.sqrt(settings.warm_up) * (2 if settings.chains == 1 else 1)
    return max(FEWEST_JOBS, math.ceil(most))


def carried_trees(taxa: int) -> int:
    """How many trees of earlier stages a training can keep. Every fit's memory grows with them."""
    return max(FEWEST_CARRIED, CARRIED_TIPS // taxa)


def most_trees(plan: list[Stage], taxa: int, *, further: bool) -> int:
    """The most trees that a chain's training can hold, with or without the `further` rounds."""
    trees = last = most = 0
    for stage in plan:
        if (further or stage.is_usual) and stage.purpose is not Purpose.BREED:
            trees -= (last - last // SUPERSEDED_STRIDE) * stage.searches_further
            trees = min(trees, carried_trees(taxa)) * bool(stage.carried)
            trees += (last := stage.jobs * stage.kept)
            most = max(most, trees)
    return most
