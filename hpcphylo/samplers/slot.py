"""A slot holds a tree that particle Gibbs retains, and its parameters. Only IPMCMC has several."""

from enum import Enum, auto
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.base import Base
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.stepwise_base import StepwiseBase
from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.samplers.jumping import JumpSchedule, jump_sweep
from hpcphylo.samplers.recipe import SweepRecipe


class Unguided(Enum):
    PRIOR = auto()  # the whole tree, on the prior base
    STEPWISE = auto()  # small windows anywhere, on the stepwise base


# A number stands for guided windows of about that width.
Shape = int | Unguided


class Slot:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self.state = posterior, posterior.new_state()
        self.drawn_at: NDArray[np.float64] | None = None  # the state, when categories were drawn
        self._window = Window(self.state)
        self._prior_base = PriorBase(self._window)
        self._guided_base: GuidedBase | None = None
        self._jumps: JumpSchedule | None = None

    @cached_property
    def _stepwise_base(self) -> StepwiseBase:
        return StepwiseBase(self._window, self._posterior.parsimony)

    @cached_property
    def _jump_sweep(self) -> Sweep:
        return jump_sweep(self.state)

    def follow(self, recipe: SweepRecipe) -> None:
        self._jumps = None
        if recipe.guide:
            self._guided_base = GuidedBase(self._window, recipe.guide, recipe.look_ahead)
        if recipe.guide and recipe.jumps:
            # A look-ahead scores the whole tree against the main peak, so jumps do without.
            base = GuidedBase(self._window, recipe.guide)
            self._jumps = JumpSchedule(base, self._jump_sweep, recipe.jumps)

    def jump(self, key: int, iteration: int) -> None:
        if self._jumps:
            self._jumps.attempt(key, iteration)

    def draw_categories(self, key: int) -> None:
        self.drawn_at = self.state.save()
        self.state.draw_categories(key)

    def sum_categories(self) -> None:
        self.drawn_at = None
        self.state.sum_categories()

    def load(self, saved: NDArray, drawn_at: NDArray | None, key: int) -> None:
        """Takes a state. If it had categories, draws the same ones again."""
        self.sum_categories()
        if drawn_at is not None:
            self.state.load(drawn_at)
            self.draw_categories(key)
        self.state.load(saved)

    def start_from_prior(self, particles: int, key: int) -> None:
        """Takes the tree of one free sweep on the prior base."""
        sweep = Sweep(self.state, particles=particles, group=Group(), rdoup=False, threshold=0.5)
        self._prior_base.frame_whole()
        sweep.begin(self._prior_base, derive(key, 0), False)
        sweep.advance()
        saved = sweep.choose(derive(key, 1))
        if saved is not None:
            self.state.load(saved)

    def cut(self, key: int, shape: Shape) -> tuple[Base, list[int]]:
        """The base for the windows of this shape, and their top nodes."""
        if shape is Unguided.PRIOR:
            return self._prior_base, [0]
        if shape is Unguided.STEPWISE:
            return self._stepwise_base, self._stepwise_base.cut(key)
        assert self._guided_base
        return self._guided_base, self._guided_base.anchors.cut(key, shape)
