"""A chain after warm-up: its proposals frozen, its samples and its bridge ratios kept."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.blocks import fitted_blocks, single_blocks
from hpcphylo.proposal.parameter_density import fit_parameter_density
from hpcphylo.proposal.windows import tree_period, useful_widths
from hpcphylo.runs.analysis import Analysis
from hpcphylo.samplers.evidence import DRAWS_PER_BATCH, Evidence, GuideRatios, bridge
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.pg import Chain
from hpcphylo.samplers.recipe import (
    FIRST_LENGTH_STEP,
    MoveRecipe,
    SweepRecipe,
    regrafts_per_iteration,
)
from hpcphylo.warm_up.training import Training

# Without tree moves, one sweep in so many uses the prior base, so that every tree can be reached.
PRIOR_SWEEP_EVERY = 15
MOST_RATIOS = 2048
BRIDGE_BATCHES = 32
_BUFFER_ROWS = 2048
_ITERATING, _STARTING, _BRIDGING = range(3)


class SampledChain:
    def __init__(self, analysis: Analysis, training: Training | None, key: int, team: Team) -> None:
        posterior, settings = analysis.posterior, analysis.settings
        self._posterior, self._key, self._team = posterior, key, team
        self._every = settings.sample_every
        guide = (
            training.guide(posterior, look_ahead=settings.base == "guided") if training else None
        )
        sweeps = _sweeps(analysis, training, guide)
        self.chain = Chain(
            posterior, _moves(analysis, training), sweeps, derive(key, _ITERATING), team
        )
        for index, slot in enumerate(self.chain.slots):
            if training:
                slot.state.load(training.starts[index % len(training.starts)])
            else:
                slot.start_from_prior(analysis.particles, derive(key, _STARTING, index))

        self._ratios = None
        if training and guide:
            density = fit_parameter_density(posterior.positions(training.trusted.figures))
            self._ratios = GuideRatios(posterior, guide, density)
        self._sample_ratios: list[float] = []
        self._ratio_stride = 1
        self._draw_ratios: dict[int, NDArray[np.float64]] = {}

    def advance(self, target: int, deadline: float) -> Samples:
        """Collective. Iterates toward `target`; the team's first rank gets the new samples."""
        chain, ranks, count = self.chain, self._team.ranks, 0
        room = min(_BUFFER_ROWS, (target - chain.iteration) // self._every + 1)
        samples = Samples.blank(self._posterior, room if ranks.rank == 0 else 0)
        while chain.iteration < target and count < room and chain.advance(deadline):
            number, rest = divmod(chain.iteration, self._every)
            if not rest:
                if ranks.rank == 0:
                    self._record(samples, count, number - 1)
                count += 1
            if ranks.maxima(now() > deadline)[0]:
                break
        return samples[:count]

    def _record(self, samples: Samples, row: int, number: int) -> None:
        state = self.chain.slots[LoggedSlots(len(self.chain.slots)).of_row(number)].state
        samples.record(row, state)
        if self._ratios and number % self._ratio_stride == 0:
            self._sample_ratios.append(self._ratios.at(state.save()))
            if len(self._sample_ratios) == MOST_RATIOS:
                del self._sample_ratios[1::2]
                self._ratio_stride *= 2

    def draw_for_bridge(self, deadline: float) -> bool:
        """Collective. True once the guide's side of the bridge is complete."""
        if not self._ratios:
            return True
        ranks, mine = self._team.ranks, {}
        missing = [batch for batch in range(BRIDGE_BATCHES) if batch not in self._draw_ratios]
        for batch in missing[ranks.rank :: ranks.size]:
            mine[batch] = self._ratios.draw(derive(self._key, _BRIDGING, batch))
            if now() > deadline:
                break
        for part in ranks.gather_everywhere(mine):
            self._draw_ratios |= part
        return len(self._draw_ratios) == BRIDGE_BATCHES

    def evidence(self) -> Evidence:
        if not self._ratios:
            return Evidence(reason="without a warm-up there is no guide to measure it against")
        draws = np.concatenate([self._draw_ratios[batch] for batch in range(BRIDGE_BATCHES)])
        return bridge(np.array(self._sample_ratios), draws)

    def save(self) -> dict[str, NDArray]:
        arrays = self.chain.save()
        if self._team.ranks.rank == 0:
            arrays["sample_ratios"] = np.array(self._sample_ratios)
            arrays["ratio_stride"] = np.array(self._ratio_stride)
            arrays["draw_batches"] = np.array(list(self._draw_ratios), np.int64)
            arrays["draw_ratios"] = np.reshape([*self._draw_ratios.values()], (-1, DRAWS_PER_BATCH))
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self.chain.restore(arrays)
        self._sample_ratios = arrays["sample_ratios"].tolist()
        self._ratio_stride = int(arrays["ratio_stride"])
        batches = arrays["draw_batches"].tolist()
        self._draw_ratios = dict(zip(batches, arrays["draw_ratios"], strict=True))


def _sweeps(analysis: Analysis, training: Training | None, guide: Guide | None) -> SweepRecipe:
    settings = analysis.settings
    widths: tuple[int, ...] = ()
    if training and settings.base == "guided":
        rates = training.change_rates
        widths = useful_widths(analysis.posterior.taxa, rates, tree_moves=settings.tree_moves)
    return SweepRecipe(
        analysis.particles,
        rdoup=settings.proposal == "rdoup",
        threshold=analysis.threshold,
        ancestor_sampling=settings.sampler == "pgas",
        nodes=analysis.nodes[0],
        retained=analysis.nodes[1],
        guide=guide if widths else None,
        widths=widths,
        prior_every=0 if settings.tree_moves else PRIOR_SWEEP_EVERY,
    )


def _moves(analysis: Analysis, training: Training | None) -> MoveRecipe:
    posterior, tree_moves = analysis.posterior, analysis.settings.tree_moves
    guided = analysis.settings.base == "guided"
    if training:
        blocks, steps = fitted_blocks(posterior, training.trusted, scale_tree=tree_moves)
    else:
        blocks, steps = single_blocks(posterior, scale_tree=tree_moves)
    return MoveRecipe(
        blocks,
        np.append(training.length_step if training else FIRST_LENGTH_STEP, steps),
        tours=int(tree_moves),
        regrafts=regrafts_per_iteration(posterior.taxa) if tree_moves else 0,
        tree_period=tree_period(training.change_rates) if training and guided else 1,
    )
