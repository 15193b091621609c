"""Moves annealed particles along their path, one at a time, on a single state."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.slices import is_over
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.focal_reference import FocalReference
from hpcphylo.proposal.focal_tree import draw_topology
from hpcphylo.samplers.evidence import EvidenceError
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.samplers.tallies import Tallies

_MOST_ATTEMPTS = 20_000
# Parameters are few beside branches, and dear to move, so they move at one step in so many.
PARAMETER_PERIOD = 3


@dataclass
class Particle:
    """`gain` is the log weight that it has gained on the present leg. Each makes one weighted draw
    of its reference, which takes so many `attempts` to meet the prior's constraints."""

    state: NDArray[np.float64]
    step: int = 0
    gain: float = 0
    attempts: int = 0
    drawn_weight: float = 0

    def row(self) -> NDArray[np.float64]:
        return np.append([self.step, self.gain, self.attempts, self.drawn_weight], self.state)

    @classmethod
    def of_row(cls, row: NDArray[np.float64]) -> "Particle":
        return cls(row[4:].copy(), int(row[0]), row[1], int(row[2]), row[3])


class Mover:
    """Several may share the `state`."""

    def __init__(
        self, space: Coordinates, state: State, reference: FocalReference, moves: MoveRecipe
    ) -> None:
        self._posterior, self._state, self._focal = space.posterior, state, reference.focal
        self._tempering = reference.tempering(space, self._state)
        self._moves = Metropolis(space, self._state, moves, self._tempering)
        self._tallies = Tallies(MOVE_KINDS)

    def drawn(self, key: int) -> Particle:
        generator, count = np.random.default_rng(key), self._tempering.focal.log_resolutions
        for attempt in range(1, _MOST_ATTEMPTS):
            parents, log_weight = draw_topology(self._focal, count, generator)
            if self._tempering.draw(parents, derive(key, attempt)):
                return Particle(self._state.save(), attempts=attempt, drawn_weight=log_weight)
        raise EvidenceError("hardly a draw of the reference meets all clades and calibrations")

    def sampled(self, samples: Samples, row: int, key: int) -> Particle:
        """Its draw serves only to measure the reference's normalising constant."""
        drawn = self.drawn(key)
        samples.load(row, self._state)
        return replace(drawn, state=self._state.save())

    def advance(
        self, particle: Particle, powers: NDArray[np.float64], stop: int, key: int, deadline: float
    ) -> bool:
        """Takes the steps before `stop` along these `powers`. False if the time ran out."""
        in_time = True
        self._state.load(particle.state)
        while in_time and particle.step < stop:
            step = particle.step
            gain = (powers[step + 1] - powers[step]) * self._tempering.log_ratio()
            particle.gain += gain if math.isfinite(gain) else -math.inf
            self._tempering.power = powers[step + 1]
            if step % PARAMETER_PERIOD == 0:
                self._moves.move_parameters(derive(key, step), self._tallies)
                self._moves.move_time_scale(derive(key, step))
            self._moves.move_nodes(derive(key, step), step, self._tallies)
            particle.step, in_time = step + 1, not is_over(deadline)
        particle.state = self._state.save()
        return in_time

    def as_sample(self, particle: Particle) -> Samples:
        self._state.load(particle.state)
        sample = Samples.blank(self._posterior, 1, values=False)
        sample.record(0, self._state)
        return sample
