"""A retained tree with parameters of its own, and the windows in which it is swept."""

from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.regions import Region
from hpcphylo.samplers.recipe import SweepRecipe


class Slot:
    def __init__(self, posterior: Posterior) -> None:
        self.state = posterior.new_state()
        self._window = Window(self.state)
        self._prior_base = PriorBase(self._window)
        self._guided_base: GuidedBase | None = None
        self._region_base: GuidedBase | None = None
        self._base: GuidedBase | None = None  # of the present cut
        self._tops: list[int] | None = None  # None on the prior base

    def follow(self, recipe: SweepRecipe) -> None:
        if recipe.guide:
            self._guided_base = GuidedBase(self._window, recipe.guide, recipe.look_ahead)
        if recipe.region_guide:
            self._region_base = GuidedBase(self._window, recipe.region_guide)

    def start_from_prior(self, particles: int, key: int) -> None:
        """Takes the tree of one free sweep on the prior base."""
        sweep = Sweep(self.state, particles=particles, group=Group(), rdoup=False, threshold=0.5)
        self._prior_base.frame_whole()
        sweep.begin(self._prior_base, derive(key, 0), False)
        sweep.advance()
        saved = sweep.choose(derive(key, 1))
        if saved is not None:
            self.state.load(saved)

    def cut(self, key: int, shape: int | Region | None) -> int:
        """Into windows of a width, or one about a region, or with None one for the prior base.

        Returns their number.
        """
        if shape is None:
            self._tops = None
            return 1
        self._base = self._region_base if isinstance(shape, Region) else self._guided_base
        assert self._base
        anchors = self._base.anchors
        if isinstance(shape, Region):
            self._tops = anchors.surround(shape.inside, shape.top)
        else:
            self._tops = anchors.cut(key, shape)
        return len(self._tops)

    def frame(self, window: int) -> PriorBase | GuidedBase | None:
        if self._tops is None:
            self._prior_base.frame_whole()
            return self._prior_base
        if window >= len(self._tops):
            return None
        assert self._base
        self._base.anchors.frame(self._tops[window])
        return self._base
