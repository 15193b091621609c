"""Annealed importance sampling between a reference distribution and the posterior, for log Z.

A path passes through the distributions posterior ** b * reference ** (1 - b). Its log weight, or
"work", is the sum over the steps in b of the step times log(posterior / reference). With no steps
between the two ends, that is the log ratio at one draw or sample. A backward path makes the same
reversible moves in the opposite order, so bridge sampling can treat the works of the two
directions like plain ratios (Crooks 2000). bridging.py decides how many paths to take.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.streams import derive, uniform_at
from hpcphylo._native.window import Window
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.parameter_density import ParameterFit
from hpcphylo.samplers.whole_tree import WholeTreeProposal, one_particle

# Successive steps redraw the tree in windows of about this many leaves.
WIDTHS = (4, 7, 4, 14)
# The exponent that spaces b. The reference has the heavier tails, so steps are shortest near it.
_CROWDING = 1.6
_DRAWING, _CUTTING, _PROPOSING, _JUDGING, _UPDATING = range(5)


@dataclass(frozen=True)
class Reference:
    """A normalised distribution of trees and parameters.

    Its branch lengths must not depend on a partition's own parameters, which paths move alone.
    """

    guide: GuideTables
    parameters: ParameterFit | None


class Paths:
    def __init__(self, space: Coordinates, reference: Reference) -> None:
        posterior, guide, fit = space.posterior, Guide(reference.guide), reference.parameters
        self._state = state = posterior.new_state()
        self._density = fit.density(space) if fit else None
        self._blocks = [Block(each) for each in fit.blocks if each.partition >= 0] if fit else []
        self._moves = ParameterMoves(state, space.masses, self._density)
        self._base, self._sweep = GuidedBase(Window(state), guide), one_particle(state)
        self._reference = WholeTreeProposal(state, guide, one_particle(state, self._density))
        # Trees are evaluated under the guide on a second state, so the first keeps its partials.
        self._copy = posterior.new_state()
        self._guide = WholeTreeProposal(self._copy, guide, self._sweep)
        self._row = Samples.blank(posterior, 1, values=False)

    def covers(self, samples: Samples) -> NDArray[np.bool_]:
        """Whether the reference can draw each tree."""
        covered = np.empty(len(samples), bool)
        for row in range(len(samples)):
            self._copy.set_tree(samples.parents[row], samples.lengths[row])
            covered[row] = self._guide.covers()
        return covered

    def forward(self, key: int, steps: int) -> float:
        """The work of a path that starts from a draw of the reference."""
        log_ratio, saved = self._reference.draw(derive(key, _DRAWING))
        if not steps or log_ratio == -math.inf:
            return log_ratio
        self._state.load(saved)
        return self._work(key, steps, backward=False)

    def backward(self, samples: Samples, row: int, key: int, steps: int) -> float:
        """The work of a path that starts from a posterior sample, which the reference covers."""
        samples.load(row, self._state)
        return self._work(key, steps, backward=True)

    def _work(self, key: int, steps: int, *, backward: bool) -> float:
        powers = np.linspace(0, 1, steps + 2) ** _CROWDING
        order = range(steps + 1, -1, -1) if backward else range(steps + 2)
        self._log_guide, work = self._log_guide_at(self._state.save()), 0.0
        for last, step in pairwise(order):
            work += abs(powers[step] - powers[last]) * self._log_ratio()
            if 0 < step <= steps:
                self._move(derive(key, _PROPOSING, step), step, powers[step], backward)
        return work

    def _log_ratio(self) -> float:
        row = self._row
        row.record(0, self._state)
        ratio = row.log_likelihood[0] + row.log_prior[0] - self._log_guide
        return ratio - self._density.log_density(row.positions[0]) if self._density else ratio

    def _log_guide_at(self, saved: NDArray[np.float64]) -> float:
        self._copy.load(saved)
        return self._guide.log_density()

    def _move(self, key: int, step: int, power: float, backward: bool) -> None:
        if backward:
            self._move_parameters(key, power)
        tops = self._base.anchors.cut(derive(key, _CUTTING), WIDTHS[step % len(WIDTHS)])
        for window, top in enumerate(tops[::-1] if backward else tops):
            self._move_window(derive(key, _PROPOSING, window), top, power)
        if not backward:
            self._move_parameters(key, power)

    def _move_parameters(self, key: int, power: float) -> None:
        """Given all else, the partitions are independent, so their order does not matter."""
        if self._blocks:
            steps = np.zeros(len(self._blocks))
            self._moves.update(derive(key, _UPDATING), self._blocks, steps, 0, power)

    def _move_window(self, key: int, top: int, power: float) -> None:
        """Redraws one window from the guide, in a Metropolis-Hastings step at this `power`."""
        self._base.frame(top)
        if not self._sweep.begin(self._base, 0, True):
            return
        old_score, old_proposal = self._sweep.weigh_reference()
        self._sweep.begin(self._base, key, False)
        self._sweep.advance()
        score, proposal, saved = self._sweep.first_particle()
        if score == -math.inf:
            return
        log_guide = self._log_guide_at(saved)
        toward_guide = log_guide - self._log_guide - (proposal - old_proposal)
        log_ratio = power * (score - old_score) + (1 - power) * toward_guide
        if math.log(uniform_at(derive(key, _JUDGING))) < log_ratio:
            self._state.load(saved)
            self._log_guide = log_guide
