"""Particle Gibbs. PGAS is an option of its sweeps, and IPMCMC runs several of them at once."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import Sweep
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.regions import Region
from hpcphylo.samplers.ipmcmc import choose_smc_nodes
from hpcphylo.samplers.jumping import Jumping
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.samplers.saved_sweep import restore_sweep, save_sweep
from hpcphylo.samplers.slot import Slot
from hpcphylo.samplers.tallies import Tallies

PARTIALS_BYTES, JUMP_BYTES = 256 << 20, 16 << 20
TALLIED = (*MOVE_KINDS, "sweep", "switch")
_MOVING, _CUTTING, _SWEEPING, _DRAWING, _CHOOSING, _JUMPING = range(6)


class ParticleGibbs:
    """Every rank of the team holds every slot's state, and only its own SMC nodes' particles.

    An iteration is Metropolis moves, then a few cuts of the tree, with a sweep per SMC node in each
    window of each. It can be left, saved and taken up again between any two steps of a sweep.
    Whatever rests on rounding is decided by one rank and sent to the rest, whose processors may
    differ.
    """

    def __init__(
        self,
        space: Coordinates,
        moves: MoveRecipe,
        sweeps: SweepRecipe | None,
        key: int,
        team: Team,
    ) -> None:
        self._space, self._key, self._team = space, key, team
        self.slots = [Slot(space.posterior) for _ in range(sweeps.retained if sweeps else 1)]
        self.iteration = 0
        self._cut = -1  # until this iteration's moves are made
        self._window = 0
        self._windows: int | None = None  # once the cut is made
        self._running: list[int] | None = None  # this rank's SMC nodes in this window, once begun
        self.sweeps = {} if sweeps is None else self._make_sweeps(sweeps)
        # Tallies are of the first slot.
        self.tallies = Tallies(TALLIED)
        self.follow(moves, sweeps)

    def follow(self, moves: MoveRecipe, sweeps: SweepRecipe | None) -> None:
        """Between iterations: takes other proposals for the same sampler."""
        self._recipe = sweeps
        self.moves = [Metropolis(self._space, slot.state, moves) for slot in self.slots]
        self.width_tallies = Tallies(sorted(sweeps.widths) if sweeps else ())
        for slot in self.slots:
            if sweeps:
                slot.follow(sweeps)
        self._jumping = [
            Jumping(slot.state, self._one_particle, sweeps.jumps)
            for slot in self.slots
            if sweeps and sweeps.jumps
        ]

    @cached_property
    def _one_particle(self) -> Sweep:
        state = self.slots[0].state
        return Sweep(state, particles=1, group=Group(), rdoup=False, threshold=0, memory=JUMP_BYTES)

    def _make_sweeps(self, recipe: SweepRecipe) -> dict[int, Sweep]:
        mine = [smc_node for smc_node in range(recipe.smc_nodes) if self._team.runs(smc_node)]
        return {
            smc_node: Sweep(
                self.slots[0].state,
                particles=recipe.particles,
                group=self._team.sweep_group,
                rdoup=recipe.rdoup,
                threshold=recipe.threshold,
                ancestor_sampling=recipe.ancestor_sampling,
                memory=PARTIALS_BYTES // len(mine),
            )
            for smc_node in mine
        }

    def advance(self, deadline: float = math.inf, adaptation: float = 0) -> bool:
        """Collective. Works on the present iteration; True once it is finished."""
        if self._cut < 0:
            self._move(adaptation)
            self._cut = 0
        shapes = self._shapes()
        while self._cut < len(shapes):
            if self._windows is None:
                self._windows = self._make_cut(shapes[self._cut])
            while self._window < self._windows:
                if not self._sweep(shapes[self._cut], deadline):
                    return False
                self._window += 1
            self._cut, self._window, self._windows = self._cut + 1, 0, None
        self._cut = -1
        self.iteration += 1
        return True

    def _move(self, adaptation: float) -> None:
        moved = {}
        for index, slot in enumerate(self.slots):
            if self._team.runs(index) and self._team.sweep_group.rank == 0:
                key = derive(self._key, self.iteration, _MOVING, index)
                tallies = Tallies(MOVE_KINDS) if index else self.tallies
                self.moves[index].move(key, self.iteration, tallies, adaptation)
                if self._jumping:
                    self._jumping[index].attempt(derive(self._key, self.iteration, _JUMPING, index))
                if self._team.ranks.size > 1:
                    moved[index] = slot.state.save()
        for index, saved in self._share(moved).items():
            self.slots[index].state.load(saved)

    def _share(self, mine: dict) -> dict:
        """Unites what the first rank of each of the team's groups has found."""
        if self._team.ranks.size == 1:
            return mine
        parts = self._team.ranks.gather_everywhere(mine if self._team.sweep_group.rank == 0 else {})
        return {name: value for part in parts for name, value in part.items()}

    def _shapes(self) -> tuple[int | Region | None, ...]:
        recipe = self._recipe
        if recipe is None:
            return ()
        if not recipe.guide or (recipe.prior_every and self.iteration % recipe.prior_every == 0):
            return (None,)
        regions = [each for each in recipe.regions for _ in range(each.sweeps(self.iteration))]
        width = recipe.widths[self.iteration % len(recipe.widths)]
        return (width, *regions) if width else tuple(regions)

    def _make_cut(self, shape: int | Region | None) -> int:
        key = derive(self._key, self.iteration, _CUTTING)
        return max([slot.cut(key, shape) for slot in self.slots])

    def _key_of(self, purpose: int, smc_node: int = 0) -> int:
        return derive(self._key, self.iteration, purpose, self._cut, self._window, smc_node)

    def _begin(self) -> list[int]:
        retained, running = len(self.slots), []
        hosted = {smc_node % retained for smc_node in self.sweeps}
        bases = {index: self.slots[index].frame(self._window) for index in hosted}
        for smc_node, sweep in self.sweeps.items():
            base = bases[smc_node % retained]
            if base and sweep.begin(base, self._key_of(_SWEEPING, smc_node), smc_node < retained):
                running.append(smc_node)
        return running

    def _sweep(self, shape: int | Region | None, deadline: float) -> bool:
        assert self._recipe
        if self._running is None:
            self._running = self._begin()
        alone = self._recipe.smc_nodes == 1
        outcomes: dict[int, tuple[float, NDArray | None] | None] = {}
        for smc_node in self._running:
            sweep, outcomes[smc_node] = self.sweeps[smc_node], None
            if not sweep.advance(deadline):
                break
            saved = sweep.choose(self._key_of(_DRAWING, smc_node), alone)
            outcomes[smc_node] = sweep.log_evidence, saved
        outcomes = outcomes if alone else self._share(outcomes)
        finished = {smc_node: outcome for smc_node, outcome in outcomes.items() if outcome}
        if len(finished) < len(outcomes):
            return False
        self._running = None

        # A slot whose contents the guide lacks has no conditional SMC node, and stays as it is.
        chosen = {index: index for index in range(len(self.slots)) if index in finished}
        if not alone:
            chosen = self._interact({n: outcome[0] for n, outcome in finished.items()}, shape)
        changed = False
        for index, smc_node in chosen.items():
            saved = finished[smc_node][1]
            if saved is not None:
                self.slots[index].state.load(saved)
                changed |= index == 0
        self.tallies.add("sweep", 1, changed)
        self.tallies.add("switch", 1, chosen.get(0, 0) != 0)
        if isinstance(shape, int):
            self.width_tallies.add(shape, 1, changed)
        return True

    def _interact(self, log_evidence: dict[int, float], shape: object) -> dict[int, int]:
        posterior = self._space.posterior
        whole = shape is None or (isinstance(shape, int) and shape >= posterior.taxa)
        chosen = choose_smc_nodes(
            log_evidence,
            [index for index in range(len(self.slots)) if index in log_evidence],
            len(self.slots),
            shared_target=whole and not posterior.dimension,
            key=self._key_of(_CHOOSING),
        )
        return self._team.ranks.broadcast(chosen)

    def save_states(self) -> dict[str, NDArray]:
        """All but the particles; the statistics are on the team's first rank alone."""
        arrays = {
            "iteration": np.array(self.iteration),
            "states": np.array([slot.state.save() for slot in self.slots]),
            "tallies": self.tallies.table.copy(),
        }
        if self._cut >= 0:
            arrays["cut"], arrays["window"] = np.array(self._cut), np.array(self._window)
        if 0 in self.sweeps:
            arrays["sweep_statistics"] = self.sweeps[0].statistics.copy()
        return arrays

    def save_sweeps(self) -> dict[str, NDArray]:
        """This rank's particles."""
        arrays: dict[str, NDArray] = {}
        for smc_node in self._running or ():
            arrays |= under(f"smc_node{smc_node}", save_sweep(self.sweeps[smc_node]))
        return arrays

    def take_up(self, key: int, saved: Arrays) -> None:
        """Collective. Within an iteration, the proposals must be those that it began with.

        A new walker has `states` alone.
        """
        self._key, self.iteration = key, int(saved.get("iteration", 0))
        for slot, state in zip(self.slots, saved["states"], strict=True):
            slot.state.load(state)
        self.tallies.table[:] = saved.get("tallies", 0)
        if 0 in self.sweeps:
            self.sweeps[0].statistics[:] = saved.get("sweep_statistics", 0)
        self._cut, self._window = int(saved.get("cut", -1)), int(saved.get("window", 0))
        self._windows = self._running = None
        if self._cut >= 0:
            self._windows = self._make_cut(self._shapes()[self._cut])
            self._running = self._begin()
            for smc_node in self._running:
                restore_sweep(self.sweeps[smc_node], Section(saved, f"smc_node{smc_node}"))
