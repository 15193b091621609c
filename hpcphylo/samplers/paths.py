"""Paths between a reference law and the posterior, whose work measures the marginal likelihood.

A path passes through the laws posterior ** b * reference ** (1 - b), and its work is the sum over
steps in b of the step times log(posterior / reference). With no steps between the two ends, that is
the log ratio at one draw or sample. A path back takes the same reversible moves in the opposite
order, so the works of the two directions can be bridged like plain ratios (Crooks 2000).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.block import Block
from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.parameter_density import ParameterDensity
from hpcphylo._native.parameter_moves import ParameterMoves
from hpcphylo._native.streams import derive, uniform_at
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import GuideTables
from hpcphylo.proposal.parameter_density import ParameterLaw

# Steps take these widths of window in turn.
WIDTHS = (4, 7, 4, 14)
# The reference has the heavier tails, so the steps are shortest at its end.
_CROWDING = 1.6
_DRAWING, _CUTTING, _PROPOSING, _JUDGING, _UPDATING = range(5)


@dataclass(frozen=True)
class Reference:
    """A normalised law. No length of its guide may depend on a partition's own parameters."""

    guide: GuideTables
    parameters: ParameterLaw | None


class Paths:
    def __init__(self, space: Coordinates, reference: Reference) -> None:
        posterior, guide, law = space.posterior, Guide(reference.guide), reference.parameters
        self._state, self._copy = posterior.new_state(), posterior.new_state()
        self._base = GuidedBase(Window(self._state), guide)
        self._whole = GuidedBase(Window(self._copy), guide)
        self._density = law.density(space) if law else None
        self._blocks = [Block(each) for each in law.blocks if each.partition >= 0] if law else []
        self._moves = ParameterMoves(self._state, space.masses, self._density)
        self._one, self._first = self._one_particle(None), self._one_particle(self._density)
        self._row = Samples.blank(posterior, 1, values=False)

    def _one_particle(self, density: ParameterDensity | None) -> Sweep:
        return Sweep(
            self._state,
            particles=1,
            group=Group(),
            rdoup=False,
            threshold=0,
            parameter_density=density,
        )

    def covers(self, samples: Samples) -> NDArray[np.bool_]:
        """Whether the reference can draw each tree."""
        covered = np.empty(len(samples), bool)
        for row in range(len(samples)):
            self._copy.set_tree(samples.parents[row], samples.lengths[row])
            self._whole.frame_whole()
            covered[row] = self._one.begin(self._whole, 0, True)
        return covered

    def forward(self, key: int, steps: int) -> float:
        """The work from a draw of the reference."""
        self._base.frame_whole()
        self._first.begin(self._base, derive(key, _DRAWING), False)
        self._first.advance()
        ratio, _, saved = self._first.first_particle()
        if not steps or ratio == -math.inf:
            return ratio
        self._state.load(saved)
        return self._work(key, steps, backward=False)

    def backward(self, samples: Samples, row: int, key: int, steps: int) -> float:
        """The work back from a sample of the posterior that the reference covers."""
        samples.load(row, self._state)
        return self._work(key, steps, backward=True)

    def _work(self, key: int, steps: int, *, backward: bool) -> float:
        powers = np.linspace(0, 1, steps + 2) ** _CROWDING
        order = range(steps + 1, -1, -1) if backward else range(steps + 2)
        self._log_guide, work = self._log_guide_at(self._state.save()), 0.0
        for last, step in zip(order, order[1:], strict=False):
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
        self._whole.frame_whole()
        if not self._one.begin(self._whole, 0, True):
            return -math.inf
        return self._one.weigh_reference(False)[1]

    def _move(self, key: int, step: int, power: float, backward: bool) -> None:
        if backward:
            self._move_parameters(key, power)
        tops = self._base.anchors.cut(derive(key, _CUTTING), WIDTHS[step % len(WIDTHS)])
        for window, top in enumerate(tops[::-1] if backward else tops):
            self._move_window(derive(key, _PROPOSING, window), top, power)
        if not backward:
            self._move_parameters(key, power)

    def _move_parameters(self, key: int, power: float) -> None:
        """Given all else the partitions are independent, so their order does not matter."""
        if self._blocks:
            steps = np.zeros(len(self._blocks))
            self._moves.update(derive(key, _UPDATING), self._blocks, steps, 0, power)

    def _move_window(self, key: int, top: int, power: float) -> None:
        self._base.anchors.frame(top)
        if not self._one.begin(self._base, 0, True):
            return
        old_score, old_proposal = self._one.weigh_reference()
        self._one.begin(self._base, key, False)
        self._one.advance()
        score, proposal, saved = self._one.first_particle()
        if score == -math.inf:
            return
        log_guide = self._log_guide_at(saved)
        toward_guide = log_guide - self._log_guide - (proposal - old_proposal)
        log_ratio = power * (score - old_score) + (1 - power) * toward_guide
        if math.log(uniform_at(derive(key, _JUDGING))) < log_ratio:
            self._state.load(saved)
            self._log_guide = log_guide
