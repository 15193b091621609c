"""Particle Gibbs: Metropolis moves, and then conditional SMC sweeps over windows of the tree.

PGAS is an option of the sweeps. IPMCMC runs several sweeps, its SMC nodes, on each window at once.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window_loop import WindowLoop
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.ipmcmc import choose_smc_nodes
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.samplers.saved_sweep import restore_sweep, save_sweep
from hpcphylo.samplers.slot import Shape, Slot, Unguided
from hpcphylo.samplers.tallies import Tallies

PARTIALS_BYTES = 256 << 20
TALLIED = (*MOVE_KINDS, "sweep", "switch")
_MOVING, _CUTTING, _SWEEPING, _DRAWING, _CHOOSING, _JUMPING, _CATEGORISING = range(7)


class ParticleGibbs:
    """Every rank of the team holds every slot's state, and only its own SMC nodes' particles.

    An iteration can be left, saved and taken up again between any two steps of a sweep. Whatever
    rests on rounding is decided by one rank and sent to the rest, whose processors may differ.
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
        self._cut = -1  # which of this iteration's cuts into windows; -1 until its moves are made
        self._loop: WindowLoop | None = None  # over the windows of that cut
        self.sweeps = {} if sweeps is None else self._make_sweeps(sweeps)
        # Tallies are of the first slot.
        self.tallies = Tallies(TALLIED)
        self.follow(moves, sweeps)

    def follow(self, moves: MoveRecipe, sweeps: SweepRecipe | None) -> None:
        """Between iterations: takes other proposals for the same sampler."""
        self._recipe, self._draws_categories = sweeps, moves.draws_categories
        self.moves = [Metropolis(self._space, slot.state, moves) for slot in self.slots]
        self.width_tallies = Tallies(sorted(sweeps.widths) if sweeps else ())
        for slot in self.slots:
            if moves.draws_categories:
                slot.state.expect_draws()
            if sweeps:
                slot.follow(sweeps)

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
        for shape in self._shapes()[self._cut :]:
            self._loop = self._loop or self._new_loop(shape)
            finished = self._loop.advance(deadline)
            swept, changed, switched, *by_merges = self._loop.take_counts()
            self.tallies.add("sweep", swept, changed)
            self.tallies.add("switch", swept, switched)
            if isinstance(shape, int):
                self.width_tallies.add(shape, *by_merges)
            if not finished:
                return False
            self._cut, self._loop = self._cut + 1, None
        for slot in self.slots:
            slot.sum_categories()
        self._cut = -1
        self.iteration += 1
        return True

    def _move(self, adaptation: float) -> None:
        moved = {}
        for index, (slot, moves) in enumerate(zip(self.slots, self.moves, strict=True)):
            if not self._team.runs(index) or self._team.sweep_group.rank:
                continue
            key = derive(self._key, self.iteration, _MOVING, index)
            tallies = Tallies(MOVE_KINDS) if index else self.tallies
            moves.move_parameters(key, tallies, adaptation)
            if self._draws_categories:
                slot.draw_categories(self._categories_key(index))
            moves.move_tree(key, self.iteration, tallies, adaptation)
            slot.jump(derive(self._key, self.iteration, _JUMPING, index), self.iteration)
            if self._sweeps_sum_categories():
                slot.sum_categories()
            if self._team.ranks.size > 1:
                moved[index] = slot.state.save(), slot.drawn_at
        for index, (saved, drawn_at) in self._share(moved).items():
            if index not in moved:
                self.slots[index].load(saved, drawn_at, self._categories_key(index))

    def _categories_key(self, index: int) -> int:
        return derive(self._key, self.iteration, _CATEGORISING, index)

    def _sweeps_sum_categories(self) -> bool:
        """Look-aheads do, and slots that compete for a whole tree's sweeps need one target."""
        recipe = self._recipe
        needs_sum = recipe is not None and (recipe.look_ahead or recipe.smc_nodes > 1)
        return bool(needs_sum) and any(map(self._is_whole, self._shapes()))

    def _is_whole(self, shape: Shape) -> bool:
        taxa = self._space.posterior.taxa
        return shape is Unguided.PRIOR or (isinstance(shape, int) and shape >= taxa)

    def _share(self, mine: dict) -> dict:
        """Unites what the first rank of each of the team's groups has found."""
        if self._team.ranks.size == 1:
            return mine
        parts = self._team.ranks.gather_everywhere(mine if self._team.sweep_group.rank == 0 else {})
        return {name: value for part in parts for name, value in part.items()}

    def _shapes(self) -> tuple[Shape, ...]:
        recipe = self._recipe
        if recipe is None:
            return ()
        if recipe.unguided_every and self.iteration % recipe.unguided_every == 0:
            return (Unguided.PRIOR if self._space.posterior.rooted else Unguided.STEPWISE,)
        if not recipe.guide:
            return (Unguided.PRIOR,)
        width = recipe.widths[self.iteration % len(recipe.widths)]
        return (width,) if width else ()

    def _new_loop(self, shape: Shape, window: int = 0) -> WindowLoop:
        assert self._recipe
        cutting = derive(self._key, self.iteration, _CUTTING)
        bases, tops = zip(*(slot.cut(cutting, shape) for slot in self.slots), strict=True)
        return WindowLoop(
            self.sweeps,
            list(bases),
            list(tops),
            derive(self._key, self.iteration, _SWEEPING, self._cut),
            derive(self._key, self.iteration, _DRAWING, self._cut),
            partial(self._interact, shape) if self._recipe.smc_nodes > 1 else None,
            window,
        )

    def _interact(self, shape: Shape, window: int, outcomes: dict) -> dict | None:
        """Collective. Lets each slot choose among the SMC nodes' outcomes; see WindowLoop."""
        outcomes, posterior = self._share(outcomes), self._space.posterior
        if None in outcomes.values():
            return None
        chosen = choose_smc_nodes(
            {smc_node: log_evidence for smc_node, (log_evidence, _) in outcomes.items()},
            # A slot whose contents the guide lacks has no conditional SMC node, and stays as it is.
            [index for index in range(len(self.slots)) if index in outcomes],
            len(self.slots),
            shared_target=self._is_whole(shape) and not posterior.dimension,
            key=derive(self._key, self.iteration, _CHOOSING, self._cut, window, 0),
        )
        chosen = self._team.ranks.broadcast(chosen)
        return {index: (smc_node, outcomes[smc_node][1]) for index, smc_node in chosen.items()}

    def save_states(self) -> dict[str, NDArray]:
        """All but the particles; the statistics are on the team's first rank alone."""
        arrays = {
            "iteration": np.array(self.iteration),
            "states": np.array([slot.state.save() for slot in self.slots]),
            "tallies": self.tallies.table.copy(),
        }
        if self._loop:
            arrays["cut"], arrays["window"] = np.array(self._cut), np.array(self._loop.window)
        if self.slots[0].drawn_at is not None:
            arrays["drawn_at"] = np.array([slot.drawn_at for slot in self.slots])
        if 0 in self.sweeps:
            arrays["sweep_statistics"] = self.sweeps[0].statistics.copy()
        return arrays

    def save_sweeps(self) -> dict[str, NDArray]:
        """This rank's particles."""
        arrays: dict[str, NDArray] = {}
        for smc_node in self._loop.running if self._loop else ():
            arrays |= under(f"smc_node{smc_node}", save_sweep(self.sweeps[smc_node]))
        return arrays

    def take_up(self, key: int, saved: Arrays) -> None:
        """Collective. Within an iteration, the proposals must be those that it began with.

        A new walker has `states` alone.
        """
        self._key, self.iteration = key, int(saved.get("iteration", 0))
        for index, (slot, state) in enumerate(zip(self.slots, saved["states"], strict=True)):
            drawn_at = saved["drawn_at"][index] if "drawn_at" in saved else None
            slot.load(state, drawn_at, self._categories_key(index))
        self.tallies.table[:] = saved.get("tallies", 0)
        if 0 in self.sweeps:
            self.sweeps[0].statistics[:] = saved.get("sweep_statistics", 0)
        self._cut, self._loop = int(saved.get("cut", -1)), None
        if self._cut >= 0:
            self._loop = self._new_loop(self._shapes()[self._cut], int(saved["window"]))
            self._loop.begin_window()
            for smc_node in self._loop.running:
                restore_sweep(self.sweeps[smc_node], Section(saved, f"smc_node{smc_node}"))
