"""Fits the proposals of a crew's chains, with all of its ranks.

Whatever rests on rounding is done by one rank and sent to the rest, whose processors may differ.
So each chain has one fitter, and each trial of a jump is made by one rank.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.jump_trials import Trials
from hpcphylo.samplers.jumping import try_out
from hpcphylo.settings import RunSettings
from hpcphylo.warm_up.focus import FocusFit, History, Loan
from hpcphylo.warm_up.proposals import ChainProposal, draft_chain_proposal
from hpcphylo.warm_up.training import Training

FEWEST_FOR_REFIT = 150


class FitInputs(NamedTuple):
    """What one rank has of a chain. `kept` has the samples of each of its own walkers."""

    training: Training | None
    kept: list[History]
    loan: Loan | None = None
    earlier: ChainProposal | None = None


def refitted(
    space: Coordinates, settings: RunSettings, crew: Group, chains: Mapping[int, FitInputs]
) -> dict[int, ChainProposal]:
    """Collective over the crew."""
    proposals, waiting = {}, list(chains)
    while waiting:  # a rank fits one chain at a time, since a draft holds large tables
        batch, waiting = waiting[: crew.size], waiting[crew.size :]
        fitters = {chain: turn * crew.size // len(batch) for turn, chain in enumerate(batch)}
        kept = {chain: crew.gather(chains[chain].kept, rank) for chain, rank in fitters.items()}
        draft, fit, results = None, None, np.empty(0)
        for chain in (chain for chain, rank in fitters.items() if rank == crew.rank):
            draft, fit = _draft(space, settings, chains[chain], sum(kept.pop(chain), []))
        for chain, rank in fitters.items():
            proposal, trials = crew.broadcast((draft, fit.trials if fit else None), rank)
            assert proposal
            proposals[chain] = proposal
            if trials:
                parts = crew.gather(_my_results(space, proposal, trials, crew), rank)
                results = np.concatenate(parts) if parts else results
        focus = fit.finish(results) if fit else None
        for chain, rank in fitters.items():
            proposals[chain] = proposals[chain].with_focus(
                crew.broadcast(focus, rank), space.posterior.taxa
            )
    return proposals


def _draft(
    space: Coordinates, settings: RunSettings, inputs: FitInputs, kept: list[History]
) -> tuple[ChainProposal, FocusFit | None]:
    own, history = Samples.joined([part.samples for part in kept]), None
    if len(own) >= FEWEST_FOR_REFIT:
        history = History(own, kept[0].stride, inputs.loan)
    earlier = inputs.earlier.focus if inputs.earlier else None
    return draft_chain_proposal(space, settings, inputs.training, history, earlier)


def _my_results(
    space: Coordinates, proposal: ChainProposal, trials: Trials, crew: Group
) -> NDArray[np.float64]:
    trees = len(trials.trees)
    rows = range(trees * crew.rank // crew.size, trees * (crew.rank + 1) // crew.size)
    if not rows or not proposal.guide:
        return np.zeros((0, len(trials.jumps), 2))
    draws = proposal.moves.draws_categories
    return try_out(space.posterior, Guide(proposal.guide), trials, rows, draws_categories=draws)
