"""One Markov chain: PG, PGAS or IPMCMC. PG is IPMCMC with a single, conditional node."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.layout import Team
from hpcphylo.samplers.ipmcmc import choose_smc_nodes
from hpcphylo.samplers.metropolis import Metropolis
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.samplers.saved_sweep import restore_sweep, save_sweep

PARTIALS_BYTES = 256 << 20
_MOVING, _CUTTING, _SWEEPING, _DRAWING, _CHOOSING = range(5)


class Slot:
    """A retained tree with parameters of its own, and the bases that sweep it."""

    def __init__(self, posterior: Posterior, moves: MoveRecipe, sweeps: SweepRecipe | None) -> None:
        self.metropolis = Metropolis(posterior, moves)
        self.state = self.metropolis.state
        window = Window(self.state)
        self.prior_base = PriorBase(window)
        self.guided_base = GuidedBase(window, sweeps.guide) if sweeps and sweeps.guide else None
        self._tops: list[int] | None = None

    def start_from_prior(self, particles: int, key: int) -> None:
        """Takes the tree of one free sweep on the prior base."""
        sweep = Sweep(self.state, particles=particles, group=Group(), rdoup=False, threshold=0.5)
        self.prior_base.frame_whole()
        sweep.begin(self.prior_base, derive(key, _SWEEPING), False)
        sweep.advance()
        saved = sweep.choose(derive(key, _DRAWING))
        if saved is not None:
            self.state.load(saved)

    def cut(self, key: int, width: int | None) -> int:
        """Returns the number of windows; without a width, one for the prior base."""
        self._tops = self.guided_base.cut(key, width) if self.guided_base and width else None
        return len(self._tops) if self._tops else 1

    def frame(self, window: int) -> PriorBase | GuidedBase | None:
        if self.guided_base and self._tops:
            if window >= len(self._tops):
                return None
            self.guided_base.frame(self._tops[window])
            return self.guided_base
        self.prior_base.frame_whole()
        return self.prior_base


class Chain:
    """Every rank of the team holds every slot's state, and only its own nodes' particles.

    An iteration is Metropolis moves, then a round of sweeps per window. It can be left, saved and
    taken up again between any two steps of a sweep.
    """

    def __init__(
        self,
        posterior: Posterior,
        moves: MoveRecipe,
        sweeps: SweepRecipe | None,
        key: int,
        team: Team,
    ) -> None:
        self._posterior, self._recipe, self._key, self._team = posterior, sweeps, key, team
        self.slots = [
            Slot(posterior, moves, sweeps) for _ in range(sweeps.retained if sweeps else 1)
        ]
        self.iteration = 0
        self._round: int | None = None  # None until this iteration's moves are made
        self._rounds = 0
        self._turn = -1  # which of the widths this iteration uses; -1 for the prior base
        self._width: int | None = None
        self._running: list[int] | None = None  # this rank's nodes in this round, once begun
        self.nodes = {} if sweeps is None else self._make_nodes(sweeps)
        # For the first slot, per width and last for the prior base: windows, changes, switches.
        self.window_tallies = np.zeros((len(sweeps.widths) + 1 if sweeps else 0, 3), np.int64)

    def _make_nodes(self, recipe: SweepRecipe) -> dict[int, Sweep]:
        mine = [node for node in range(recipe.nodes) if self._team.runs(node)]
        return {
            node: Sweep(
                self.slots[0].state,
                particles=recipe.particles,
                group=self._team.sweep_group,
                rdoup=recipe.rdoup,
                threshold=recipe.threshold,
                ancestor_sampling=recipe.ancestor_sampling,
                memory=PARTIALS_BYTES // len(mine),
            )
            for node in mine
        }

    def advance(self, deadline: float = math.inf, adaptation: float = 0) -> bool:
        """Collective. Works on the present iteration; True once it is finished."""
        if self._round is None:
            self._move(adaptation)
            self._round = 0
            self._cut()
        while self._round < self._rounds:
            if not self._sweep(self._round, deadline):
                return False
            self._round += 1
        self._round = None
        self.iteration += 1
        return True

    def _move(self, adaptation: float) -> None:
        moved = {}
        for index, slot in enumerate(self.slots):
            if self._team.runs(index):
                key = derive(self._key, self.iteration, _MOVING, index)
                slot.metropolis.move(key, self.iteration, adaptation)
                if self._team.group_count > 1:
                    moved[index] = slot.state.save()
        for index, saved in self._share(moved).items():
            self.slots[index].state.load(saved)

    def _share(self, mine: dict) -> dict:
        """Unites what the groups of the team have found."""
        if self._team.group_count == 1:
            return mine
        parts = self._team.ranks.gather_everywhere(mine if self._team.sweep_group.rank == 0 else {})
        return {name: value for part in parts for name, value in part.items()}

    def _cut(self) -> None:
        recipe = self._recipe
        if recipe is None:
            return
        self._turn = self.iteration % len(recipe.widths) if recipe.guide else -1
        if recipe.prior_every and self.iteration % recipe.prior_every == 0:
            self._turn = -1
        self._width = recipe.widths[self._turn] if self._turn >= 0 else None
        key = derive(self._key, self.iteration, _CUTTING)
        self._rounds = max([slot.cut(key, self._width) for slot in self.slots])

    def _begin(self, window: int) -> list[int]:
        retained, running = len(self.slots), []
        bases = {index: self.slots[index].frame(window) for index in self._hosted_slots()}
        for node, sweep in self.nodes.items():
            key = derive(self._key, self.iteration, _SWEEPING, window, node)
            base = bases[node % retained]
            if base and sweep.begin(base, key, node < retained):
                running.append(node)
        return running

    def _hosted_slots(self) -> set[int]:
        return {node % len(self.slots) for node in self.nodes}

    def _sweep(self, window: int, deadline: float) -> bool:
        assert self._recipe
        if self._running is None:
            self._running = self._begin(window)
        alone = self._recipe.nodes == 1
        outcomes: dict[int, tuple[float, NDArray | None] | None] = {}
        for node in self._running:
            sweep, outcomes[node] = self.nodes[node], None
            if not sweep.advance(deadline):
                break
            key = derive(self._key, self.iteration, _DRAWING, window, node)
            outcomes[node] = sweep.log_evidence, sweep.choose(key, alone)
        outcomes = self._share(outcomes)
        finished = {node: outcome for node, outcome in outcomes.items() if outcome}
        if len(finished) < len(outcomes):
            return False
        self._running = None

        # A slot whose contents the guide lacks has no conditional node, and stays as it is.
        slots = [index for index in range(len(self.slots)) if index in finished]
        chosen = {index: index for index in slots}
        if not alone:
            whole = self._width is None or self._width >= self._posterior.taxa
            chosen = choose_smc_nodes(
                {node: outcome[0] for node, outcome in finished.items()},
                slots,
                len(self.slots),
                shared_target=whole and not self._posterior.dimension,
                key=derive(self._key, self.iteration, _CHOOSING, window),
            )
        changed = False
        for index, node in chosen.items():
            saved = finished[node][1]
            if saved is not None:
                self.slots[index].state.load(saved)
                changed |= index == 0
        self.window_tallies[self._turn] += (1, changed, chosen.get(0, 0) != 0)
        return True

    def save(self) -> dict[str, NDArray]:
        """This rank's part of the chain."""
        arrays: dict[str, NDArray] = {}
        for node in self._running or ():
            arrays |= under(f"node{node}", save_sweep(self.nodes[node]))
        if self._team.ranks.rank == 0:
            stage = -1 if self._round is None else self._round
            arrays["progress"] = np.array([self.iteration, stage])
            arrays["states"] = np.array([slot.state.save() for slot in self.slots])
            arrays["steps"] = self.slots[0].metropolis.steps
            arrays["move_tallies"] = self.slots[0].metropolis.tallies
            arrays["window_tallies"] = self.window_tallies
            if self.nodes:
                arrays["sweep_statistics"] = self.nodes[0].statistics
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """Collective."""
        self.iteration, stage = arrays["progress"].tolist()
        for slot, saved in zip(self.slots, arrays["states"], strict=True):
            slot.state.load(saved)
            slot.metropolis.steps[:] = arrays["steps"]
        self.slots[0].metropolis.tallies[:] = arrays["move_tallies"]
        self.window_tallies[:] = arrays["window_tallies"]
        if 0 in self.nodes:
            self.nodes[0].statistics[:] = arrays["sweep_statistics"]
        if stage >= 0:
            self._round = stage
            self._cut()
            self._running = self._begin(stage)
            for node in self._running:
                restore_sweep(self.nodes[node], Section(arrays, f"node{node}"))
