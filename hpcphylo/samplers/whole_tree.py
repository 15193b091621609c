"""A guide used as a plain proposal distribution over whole trees.

A sweep with one particle never resamples, so it draws a tree from the guide, or evaluates a given
tree under it. The marginal likelihood's bridge needs just that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.parameter_density import ParameterDensity
from hpcphylo._native.state import State
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.parallel.group import Group


def one_particle(state: State, density: ParameterDensity | None = None) -> Sweep:
    """With a `density`, each draw has new parameters too."""
    return Sweep(
        state, particles=1, group=Group(), rdoup=False, threshold=0, parameter_density=density
    )


class WholeTreeProposal:
    """A log weight is log(posterior / proposal). Several proposals may share one `sweep`."""

    def __init__(self, state: State, guide: Guide, sweep: Sweep) -> None:
        self._base, self._sweep = GuidedBase(Window(state), guide), sweep

    def covers(self) -> bool:
        """Whether the guide can draw the state's topology."""
        self._base.frame_whole()
        return self._sweep.begin(self._base, 0, True)

    def log_density(self) -> float:
        """The log density of the state's tree under the guide. It costs no likelihood."""
        return self._sweep.weigh_reference(False)[1] if self.covers() else -math.inf

    def draw(self, key: int) -> tuple[float, NDArray[np.float64]]:
        """The log weight and the saved state of a new tree. The state itself is not changed."""
        self._base.frame_whole()
        self._sweep.begin(self._base, key, False)
        self._sweep.advance()
        log_weight, _, saved = self._sweep.first_particle()
        return log_weight, saved
