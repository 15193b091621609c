"""What one iteration of particle Gibbs consists of: its Metropolis moves, and its sweeps."""

import math
from dataclasses import dataclass

from hpcphylo._native.guide import Guide
from hpcphylo._native.look_ahead import LookAhead
from hpcphylo.model.posterior import Posterior
from hpcphylo.proposal.block_proposal import BlockProposal
from hpcphylo.proposal.disputes import Jump
from hpcphylo.proposal.spr_targets import SprTargets

FIRST_LENGTH_STEP = 2.5
# With few taxa, drawing categories saves little. With many sites, the rounding of single precision
# would exceed 0.01 in the log-likelihood.
FEWEST_DRAWING_TAXA, MOST_DRAWN_SITES = 50, 50_000
# Drawn categories favour the tree that they were drawn on, by about a quarter of this figure in
# log-likelihood: the substitutions on a branch, times the variance of a site's log rate.
MOST_HANDICAP = 6


def can_draw(posterior: Posterior) -> bool:
    """Whether pruning is faster given a drawn rate category for each site, and precise enough."""
    groups = posterior.groups
    served = sum(group.work for group in groups if group.has_drawn_loops)
    return (
        posterior.taxa >= FEWEST_DRAWING_TAXA
        and posterior.patterns.sites <= MOST_DRAWN_SITES
        and 2 * served > sum(group.work for group in groups)
    )


def is_worth_drawing(posterior: Posterior) -> bool:
    """Whether a tree also passes between peaks nearly as well, given the categories."""
    if not can_draw(posterior):
        return False
    if not any(model.rates_vary for model in posterior.model.substitutions):
        return True
    variance = 1 / (1 + posterior.changes / max(posterior.patterns.sites, 1))
    return posterior.changes / (2 * posterior.taxa) * variance <= MOST_HANDICAP


def sprs_per_iteration(taxa: int) -> int:
    return round(2 * math.sqrt(taxa))


@dataclass(frozen=True)
class MoveRecipe:
    """Moves of blocks of parameters, tours of the tree, and SPR moves of random subtrees."""

    blocks: tuple[BlockProposal, ...] = ()
    length_step: float = FIRST_LENGTH_STEP
    tours: int = 0
    sprs: int = 0
    aimed_sprs: SprTargets | None = None  # further SPRs, of chosen clades
    tree_period: int = 1  # the tours and random SPRs come at one iteration in so many
    draws_categories: bool = False  # whether the tree moves given a rate category for each site

    STORED_AS = {"sprs": "regrafts"}


@dataclass(frozen=True)
class SweepRecipe:
    """There are `smc_nodes` sweeps per window, of which `retained` are conditional.

    Without a guide the base is the prior. With one, iterations take the window `widths` in turn,
    with no sweep for a 0, after the `jumps` between peaks. With `unguided_every`, one iteration in
    so many uses a base that can reach every tree: the stepwise base, or on a rooted tree the
    prior base.
    """

    particles: int
    rdoup: bool = False
    threshold: float = 0.5
    ancestor_sampling: bool = False
    smc_nodes: int = 1
    retained: int = 1
    guide: Guide | None = None
    look_ahead: LookAhead | None = None
    widths: tuple[int, ...] = ()
    unguided_every: int = 0
    jumps: tuple[Jump, ...] = ()
