"""The stages of warm-up. Any heuristic will do here: what is learnt affects speed alone.

A pilot settles the parameters. Short, heated searches from different parsimony trees then find the
main peaks, and show how much is in doubt; if much is, longer ones map the minor peaks. A guide
pooled from them lets the last two stages jump between peaks, which gives each its true share.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import LOG_LIKELIHOOD, LOG_PRIOR, Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.blocks import fitted_blocks, single_blocks
from hpcphylo.proposal.windows import all_widths
from hpcphylo.samplers.recipe import (
    FIRST_LENGTH_STEP,
    MoveRecipe,
    SweepRecipe,
    regrafts_per_iteration,
)
from hpcphylo.warm_up.training import Training

PARTICLES = 4
# A short search finds a given peak about one time in six, so this many rarely miss one.
SEARCHES = 28
REFINERS = 8
# Searches take poorer topologies than the posterior would, and so meet its rare ones far sooner.
SEARCH_HEAT = 2.2
# However unlikely its topology, a sample's lengths are right for it, so they count nearly in full.
LENGTH_WEIGHT_POWER = 0.15


class Purpose(Enum):
    PILOT = auto()
    SEARCH = auto()
    REFINE = auto()


@dataclass(frozen=True)
class Stage:
    """Each job discards its first iterations and keeps the rest.

    Where few topologies are in doubt, a stage shrinks to as little as `least_share`: searches in
    their number, other jobs in their length. When the stage ends, the weights of all earlier
    samples are multiplied by `carried`.
    """

    purpose: Purpose
    jobs: int
    discarded: int
    kept: int
    least_share: float = 1
    carried: float = 0.5

    def sized_for(self, training: Training | None) -> "Stage":
        doubt = training.doubt if training else 0
        if self.purpose is Purpose.SEARCH:
            share = min(1, self.least_share + (doubt / SEARCH_HEAT) ** 2)  # heat inflates doubt
            return replace(self, jobs=max(2, round(self.jobs * share)))
        return replace(self, kept=math.ceil(self.kept * min(1, self.least_share + doubt**2)))


def stages(posterior: Posterior, effort: float) -> list[Stage]:
    """More `effort` buys more jobs and longer ones in equal measure."""
    factor = math.sqrt(effort)

    def scaled(stage: Stage) -> Stage:
        jobs, discarded, kept = (
            math.ceil(count * factor) for count in (stage.jobs, stage.discarded, stage.kept)
        )
        return replace(stage, jobs=max(2, jobs), discarded=discarded, kept=max(4, kept))

    settling = 5 + posterior.taxa // 12 + 10 * posterior.clock
    free = min(posterior.dimension, 12)
    least = 0.15 + free / 10
    # On a large tree each search is dear, and windows combine the best parts of all of them.
    searches = max(REFINERS, round(SEARCHES * min(1, 50 / posterior.taxa)))
    plan = [
        *[Stage(Purpose.PILOT, 2, settling + 3 + 3 * free, 10 + 3 * free)] * bool(free),
        Stage(Purpose.SEARCH, searches, settling, 10),
        Stage(Purpose.SEARCH, searches, settling, 30, least_share=0),
        # Heated samples widen the guide, but must not set its probabilities.
        Stage(Purpose.REFINE, REFINERS, 6, 36, least, carried=0.12),
        Stage(Purpose.REFINE, REFINERS, 4, 130, least),
    ]
    return [scaled(stage) for stage in plan]


def stage_recipe(
    posterior: Posterior, stage: Stage, training: Training | None
) -> tuple[MoveRecipe, SweepRecipe | None]:
    searching = stage.purpose is not Purpose.REFINE
    if training:
        blocks, steps = fitted_blocks(posterior, training.trusted, scale_tree=True, brief=searching)
    else:
        blocks, steps = single_blocks(posterior, scale_tree=True)
    steps = np.append(training.length_step if training else FIRST_LENGTH_STEP, steps)
    if searching or not training:
        heat = SEARCH_HEAT if stage.purpose is Purpose.SEARCH else 1
        return MoveRecipe(blocks, steps, tours=1, regrafts=2 + posterior.taxa // 2, heat=heat), None
    guide = training.guide(posterior, look_ahead=False)
    return (
        MoveRecipe(blocks, steps, tours=1, regrafts=regrafts_per_iteration(posterior.taxa)),
        SweepRecipe(PARTICLES, guide=guide, widths=all_widths(posterior.taxa)),
    )


def learn(
    posterior: Posterior, stage: Stage, earlier: Training | None, results: Sequence[Arrays]
) -> Training:
    """Pools the finished jobs of one stage of one chain."""
    parts = [Samples.from_arrays(result) for result in results]
    heights = np.array([p.figures[:, [LOG_LIKELIHOOD, LOG_PRIOR]].sum(1).mean() for p in parts])
    # A job this far below the best is on a minor peak or still climbing: its trees count for less.
    noise = math.sqrt(posterior.taxa + posterior.dimension)
    trust = np.exp(np.clip((heights - heights.max()) / noise + 1.5, -4, 0))
    sizes = [len(part) for part in parts]
    weights, jobs = np.repeat(trust, sizes), np.repeat(np.arange(len(parts)), sizes)
    if earlier:
        parts.append(earlier.samples)
        weights = np.append(weights, earlier.weights * stage.carried)
        jobs = np.append(jobs, np.full(len(earlier.samples), -1))
    tallies = np.sum([result["window_tallies"] for result in results], axis=0)[:-1]
    return Training(
        Samples.joined(parts),
        weights,
        weights**LENGTH_WEIGHT_POWER,
        jobs,
        np.array([results[job]["states"][0] for job in np.argsort(-heights, kind="stable")]),
        float(np.median([result["steps"][0] for result in results])),
        tallies[:, 1] / np.maximum(tallies[:, 0], 1),
    )
