"""Fits all proposals of a sampler to a chain's training, and later to its own samples too.

A checkpoint stores them as they are, so a change to the fit cannot bias a resumed run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.window import Window
from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import blind_blocks, fitted_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.focal_reference import fit_focal_reference
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.look_ahead import LookAheadTables, fit_look_ahead
from hpcphylo.proposal.parameter_density import ParameterFit, fit_parameters
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.proposal.windows import (
    MANY_PER_TAXON,
    SLOW_SPLITS_PERIOD,
    SURE_DOUBT,
    all_widths,
    spaced,
    tree_period,
    useful_widths,
)
from hpcphylo.samplers.annealing.passes import AnnealingPlan
from hpcphylo.samplers.annealing.peaks import rival_trees
from hpcphylo.samplers.paths import Reference
from hpcphylo.samplers.recipe import (
    FIRST_LENGTH_STEP,
    MoveRecipe,
    SweepRecipe,
    is_worth_drawing,
    sprs_per_iteration,
)
from hpcphylo.settings import RunSettings
from hpcphylo.warm_up.climbs import MANY_SITES
from hpcphylo.warm_up.finds import firm_share
from hpcphylo.warm_up.focus import Focus, FocusFit, History
from hpcphylo.warm_up.plan import is_toured
from hpcphylo.warm_up.training import Training, fitted_trees

# Raise it when stored proposals, or particles or paths drawn from them, change their meaning. They
# are then dropped and fitted again. A change to the fit alone needs nothing.
PROPOSAL_VERSION = 4
# Without tree moves, one sweep in so many is unguided, so that every tree can be reached.
UNGUIDED_EVERY = 15
# The guide is not shown one in so many of a chain's samples, on which jumps get a fair trial.
HELD_OUT = 16
# In annealing's reference, warm-up's rival peaks count for so much beside the samples.
RIVALS_SHARE = 0.3


@dataclass(frozen=True)
class ChainProposal:
    moves: MoveRecipe
    guide: GuideTables | None
    look_ahead: LookAheadTables | None
    widths: NDArray[np.int64]
    focus: Focus | None

    def with_focus(self, focus: Focus | None, taxa: int) -> "ChainProposal":
        aimed_sprs = focus.aimed_sprs if focus and self.moves.sprs else None
        moves, widths = replace(self.moves, aimed_sprs=aimed_sprs), self.widths
        if aimed_sprs and len(aimed_sprs.clades) >= taxa > widths.max():
            widths = np.array(spaced(widths.tolist(), SLOW_SPLITS_PERIOD))
        return replace(self, moves=moves, widths=widths, focus=focus)

    def sweeps(self, space: Coordinates, settings: RunSettings) -> SweepRecipe:
        interacting, focus = settings.sampler == "ipmcmc", self.focus
        guide = Guide(self.guide) if self.guide else None
        return SweepRecipe(
            settings.particles,
            rdoup=settings.proposal == "rdoup",
            threshold=settings.ess_threshold,
            ancestor_sampling=settings.sampler == "pgas",
            smc_nodes=settings.nodes if interacting else 1,
            retained=settings.conditional_nodes if interacting else 1,
            guide=guide,
            look_ahead=self.look_ahead.look_ahead(space.posterior, guide)
            if self.look_ahead and guide
            else None,
            widths=tuple(self.widths.tolist()),
            jumps=focus.jumps if focus else (),
            unguided_every=0 if settings.tree_moves or not guide else UNGUIDED_EVERY,
        )


@dataclass(frozen=True)
class SmcProposal:
    guide: GuideTables | None
    look_ahead: LookAheadTables | None
    parameters: ParameterFit | None

    def base(self, posterior: Posterior) -> PriorBase | GuidedBase:
        window = Window(posterior.new_state())
        if not self.guide:
            return PriorBase(window)
        guide = Guide(self.guide)
        look_ahead = self.look_ahead.look_ahead(posterior, guide) if self.look_ahead else None
        return GuidedBase(window, guide, look_ahead)


def has_proposals(stored: Arrays | None) -> bool:
    """Whether a stored sampling phase has proposals that this version can use."""
    return bool(stored and stored["proposal_version"] == PROPOSAL_VERSION)


def draft_chain_proposal(
    space: Coordinates,
    settings: RunSettings,
    training: Training | None,
    history: History | None = None,
    earlier: Focus | None = None,
) -> tuple[ChainProposal, FocusFit | None]:
    """A proposal without a focus, and the fit of one, which awaits the trials of its jumps."""
    taxa, rooted, tree_moves = space.posterior.taxa, space.posterior.rooted, settings.tree_moves
    is_sure = bool(training and training.doubt < SURE_DOUBT) and not rooted
    fresh = None
    if training and history:
        own, is_held = history.samples, np.arange(1, len(history.samples) + 1) % HELD_OUT == 0
        shown = [own[np.flatnonzero(~is_held)].evenly(fitted_trees(taxa))]
        shown += [history.loan.samples] if history.loan else []
        training, fresh = training.with_samples(Samples.joined(shown)), own[np.flatnonzero(is_held)]
    guided = training if settings.base == "guided" else None
    if guided and not len(guided.change_rates):  # another version left it among its late searches
        guided = replace(guided, change_rates=np.zeros(len(all_widths(taxa))))
    is_sure = bool(is_sure and guided and guided.doubt < SURE_DOUBT)
    blocks = (
        fitted_blocks(space, training.trusted, training.pilot, scale_tree=tree_moves)
        if training
        else blind_blocks(space, scale_tree=tree_moves)
    )
    moves = MoveRecipe(
        blocks,
        training.length_step if training else FIRST_LENGTH_STEP,
        tours=tree_moves * (training.tours if training else 1),
        sprs=sprs_per_iteration(taxa) if tree_moves else 0,
        tree_period=tree_period(guided.change_rates, is_sure=is_sure) if guided else 1,
        draws_categories=is_worth_drawing(space.posterior),
    )
    if not guided:
        return ChainProposal(moves, None, None, np.empty(0, np.int64), None), None
    table = TreeTable(guided.samples.parents, rooted=rooted)
    guide = guided.guide(space, table)
    widths = useful_widths(taxa, guided.change_rates, tree_moves=tree_moves)
    if is_toured(space.posterior, settings):
        return ChainProposal(moves, guide, None, np.array(spaced(widths, 2)), None), None
    focus = FocusFit(
        space.posterior,
        guided,
        table,
        history or History(guided.trusted, 1),
        fresh or guided.trusted[:0],
        earlier.slowness if earlier else None,
        seek_peaks=taxa not in widths,  # sweeps of the whole tree pass between peaks without help
    )
    # Under many sites, fitting a look-ahead takes longer than it saves.
    looks_ahead = taxa in widths and space.posterior.patterns.sites < MANY_SITES
    look_ahead = fit_look_ahead(space, guide, guided.trusted) if looks_ahead else None
    if is_sure and tree_moves and space.dimension >= MANY_PER_TAXON * taxa:
        widths = spaced(widths, 2)
    return ChainProposal(moves, guide, look_ahead, np.array(widths), None), focus


def fit_smc_proposal(
    space: Coordinates, settings: RunSettings, training: Training | None
) -> SmcProposal:
    if not training:
        return SmcProposal(None, None, None)
    guide = training.guide(space) if settings.base == "guided" else None
    look_ahead = fit_look_ahead(space, guide, training.trusted) if guide else None
    return SmcProposal(guide, look_ahead, fit_parameters(space, training.trusted))


def fit_reference(space: Coordinates, training: Training, samples: Samples) -> Reference:
    """The distribution against which the marginal likelihood is measured."""
    training = training.with_samples(samples)
    guide = training.guide(space, scaled_by_own=False)
    return Reference(guide, fit_parameters(space, training.trusted))


def fit_annealing(
    space: Coordinates, trainings: Sequence[Training], samples: Samples
) -> AnnealingPlan:
    posterior, first = space.posterior, trainings[0] if trainings else None
    firm = firm_share(posterior.changes)
    moves = MoveRecipe(
        fitted_blocks(space, samples, first.pilot if first else (), scale_tree=True),
        first.length_step if first else FIRST_LENGTH_STEP,
        tours=1,
        sprs=sprs_per_iteration(posterior.taxa),
    )
    found = [rival_trees(each.samples, samples, firm) for each in trainings]
    rivals = Samples.joined(found or [samples[:0]])
    weights = np.full(len(rivals), RIVALS_SHARE * len(samples) / max(len(rivals), 1))
    reference = fit_focal_reference(space, samples, rivals[:0], weights[:0])
    with_rivals = fit_focal_reference(space, samples, rivals, weights) if len(rivals) else None
    return AnnealingPlan(reference, with_rivals, moves, firm)
