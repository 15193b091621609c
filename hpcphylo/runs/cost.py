"""A rough forecast of a run's CPU time, before it starts.

It times a few plain iterations of Metropolis moves on this machine, and counts the iterations that
warm-up plans and that the precision is likely to need. The constants are typical of real runs;
tools/checks/forecasts.py prints what each would have had to be for a finished one.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from hpcphylo._native.pruning import Patterns
from hpcphylo.analysis.analysis import GIBBS_PARTICLES, Analysis
from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.limits import Limits
from hpcphylo.model.clade_keys import clade_keys, split_nodes
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.sites.groups import PatternGroup
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.sampling.annealing_cost import iterations_for
from hpcphylo.runs.sampling.forecast import AFTERWARDS
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import MoveRecipe, is_worth_drawing, sprs_per_iteration
from hpcphylo.warm_up.pilot import first_proposals
from hpcphylo.warm_up.plan import OUTBREAK_TOURS, is_toured, stages

START_SECONDS = 0.7  # to load the program and write the first checkpoint
DRIVING_SECONDS = 1e-4  # Python's part of a plain iteration, which shows only on small data
# In plain iterations: one that warm-up plans, which pays for fits and further searches too; and the
# sweeps of one of sampling, with the default number of particles.
WARM_UP_COST, SWEEP_COST = 1.6, 1.5
# The same for the extra moves on slow clades, where so many splits or more are in doubt.
FOCUS_COST, MANY_DOUBTFUL = 2.0, 100
# Iterations per effective sample, of the slowest parameter and of the slowest split. The worst of
# many is slower, so the second is multiplied by the square root of the number of doubtful splits.
PARAMETER_TIME, SPLIT_TIME = 3.0, 0.8
# With more doubtful splits than this, the bridge is unlikely to give log Z.
BRIDGED_DOUBT = 15

_TIMED_SECONDS, _FEWEST_TIMED, _MOST_TIMED = 0.1, 2, 10
_MOST_PARTIAL_BYTES = 128 << 20  # beyond this, only some of the patterns are timed
_MANY_TAXA = 500  # beyond this, fewer and rougher parsimony trees must do


@dataclass(frozen=True)
class Cost:
    plain_seconds: float  # of one plain iteration
    warm_up: float  # the iterations that it plans, over all chains
    iterations: float  # of sampling, over all chains; sweeps for smc
    each: float  # the cost of one of those, in plain iterations
    annealing_seconds: float = 0

    @property
    def seconds(self) -> float:
        plain = WARM_UP_COST * self.warm_up + (1 + AFTERWARDS) * self.iterations * self.each
        return START_SECONDS + self.plain_seconds * plain + self.annealing_seconds


def forecast_cost(analysis: Analysis) -> Cost | None:
    """None for a run of no given length by a sampler whose mixing cannot be foreseen."""
    settings = analysis.settings
    smc = settings.sampler == "smc"
    is_usual = settings.base == "guided" and settings.tree_moves and settings.warm_up and not smc
    if not (settings.iterations or is_usual):
        return None
    doubtful = doubtful_splits(analysis.posterior)
    planned = sum(
        stage.jobs
        * (stage.burn_in + stage.kept)
        * stage.tours
        * (1 if doubtful else stage.least_share)
        for stage in stages(analysis.posterior, settings)
        if stage.is_usual
    )
    particles = analysis.smc_nodes * settings.particles * (2 if settings.proposal == "rdoup" else 1)
    focus = FOCUS_COST * min(1, doubtful / MANY_DOUBTFUL) if is_usual else 0
    moves = 0 if smc else analysis.slots * (1 + focus)
    if settings.warm_up and is_toured(analysis.posterior, settings):
        moves = analysis.slots * OUTBREAK_TOURS
    iterations = settings.chains * (settings.iterations or _iterations_needed(analysis, doubtful))
    anneals = settings.log_z == "anneal" or (
        settings.log_z == "always" and doubtful > BRIDGED_DOUBT
    )
    return Cost(
        DRIVING_SECONDS + plain_seconds(analysis),
        settings.chains * planned,
        iterations,
        moves + SWEEP_COST * particles / GIBBS_PARTICLES["guided"],
        annealing_seconds(analysis, iterations_for(analysis, doubtful, iterations))
        if anneals
        else 0,
    )


def annealing_seconds(analysis: Analysis, iterations: int) -> float:
    """Annealing sums over the rate categories, which may not be drawn under tempering."""
    return iterations * (DRIVING_SECONDS + plain_seconds(analysis, may_draw=False))


def _iterations_needed(analysis: Analysis, doubtful: float) -> int:
    """Of each chain, up to the check at which the stop rule is likely to be met."""
    settings, rounds = analysis.settings, analysis.rounds
    limits = Limits.at(settings.precision).among_walkers(settings.walkers * settings.chains)
    needed = limits.ess * max(PARAMETER_TIME, rounds.every)
    if settings.until == "all" and doubtful:
        slowest = max(SPLIT_TIME * math.sqrt(doubtful), rounds.every)
        needed = max(needed, slowest / (2 * limits.split_error) ** 2)  # at a probability of 1/2
    return stop_rule.end_after(int(needed / settings.chains / rounds.every), settings, rounds)


def doubtful_splits(posterior: Posterior) -> float:
    """How many splits of one parsimony tree another lacks, which had its taxa in another order."""
    trees, rounds = (3, 1) if posterior.taxa <= _MANY_TAXA else (2, 0)
    parents = np.array([posterior.parsimony.tree(key, rounds)[0] for key in range(trees)])
    keys = clade_keys(parents)[:, split_nodes(posterior.taxa, False)]
    pairs = zip(keys, np.roll(keys, 1, axis=0), strict=True)
    return float(np.mean([np.isin(*pair, invert=True).sum() for pair in pairs]))


def plain_seconds(analysis: Analysis, *, may_draw: bool = True) -> float:
    """The CPU time of a tour, some SPRs and a move of all parameters, from a parsimony tree."""
    whole = posterior = analysis.posterior
    stride = math.ceil(whole.taxa * analysis.partial_bytes / _MOST_PARTIAL_BYTES)
    if stride > 1 and not whole.model.sparse:
        groups = [
            replace(group, sets=group.sets[:, ::stride], counts=group.counts[::stride].copy())
            for group in whole.groups
            if isinstance(group, PatternGroup)
        ]
        posterior = whole.with_patterns(Patterns(groups, whole.patterns.path))
    space, sprs = Coordinates(posterior), sprs_per_iteration(whole.taxa)
    draws = may_draw and is_worth_drawing(whole)
    moves = MoveRecipe(first_proposals(space), tours=1, sprs=sprs, draws_categories=draws)
    chain = ParticleGibbs(space, moves, None, 0, Team())
    whole.start_tree(chain.slots[0].state, 0, 0)
    times: list[float] = []
    while len(times) < _FEWEST_TIMED or (len(times) < _MOST_TIMED and sum(times) < _TIMED_SECONDS):
        began = time.thread_time()
        chain.advance()
        times.append(time.thread_time() - began)
    # The fastest, since the first use of memory is slow, and other programs disturb the rest.
    return min(times) * whole.patterns.partial_size / posterior.patterns.partial_size
