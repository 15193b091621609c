"""One pass of all populations along a path, with the particles spread over the ranks.

A particle's random numbers depend on its number and never on its rank, and rank 0 alone draws the
ancestors, so the result is the same on any ranks. A state is sent only to a rank that gets a copy.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive, uniform_at
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.samplers.annealing.particle import Mover, Particle
from hpcphylo.samplers.annealing.path import LEGS, UP, Path
from hpcphylo.samplers.annealing.weights import Weights
from hpcphylo.samplers.evidence import failing_gently
from hpcphylo.store.records import from_arrays, to_arrays

_DRAWING, _MOVING, _RESAMPLING, _STARTING = range(4)
# Of each particle of a rank, once all have ended a leg: its gain, and the log weight of its draw.
_Report = list[tuple[float, float]] | None


class Pass:
    """Its methods are collective.

    Particles are numbered in the order of `Weights.logs`. So a rank has both directions, whose
    steps differ in cost, and most copies stay on their rank.
    """

    def __init__(self, path: Path, key: int, ranks: Group) -> None:
        self._key, self._ranks = key, ranks
        self.path, self.weights = path, Weights.equal(path)
        powers, count = path.powers(), self.weights.logs.size
        self._powers = powers, powers[::-1]
        self._mine = range(*((ranks.rank + end) * count // ranks.size for end in (0, 1)))
        self._particles: dict[int, Particle] = {}

    @property
    def finished(self) -> bool:
        return self.weights.leg == LEGS

    def advance(self, movers: Sequence[Mover], starts: Samples, deadline: float) -> None:
        """Works on the present leg, and ends it if all particles have arrived. There is a mover for
        each direction, and `starts` are samples of the posterior."""
        mine = self._ranks.on_each(lambda: self._move_own(movers, starts, deadline))
        parts = self._ranks.gather(mine)
        if not (ending := self._ranks.on_root(lambda: self._end_leg(parts))):
            return
        self.weights, ancestors = ending
        wanted = {number: int(ancestors[number]) for number in self._mine}
        held = {number: particle.state for number, particle in self._particles.items()}
        states = self._ranks.deliver(held, set(wanted.values()))
        for number, ancestor in wanted.items():
            self._particles[number] = replace(
                self._particles[number], state=states[ancestor], gain=0
            )

    @failing_gently()
    def _move_own(self, movers: Sequence[Mover], starts: Samples, deadline: float) -> _Report:
        stop = (self.weights.leg + 1) * self.path.steps_per_leg
        for number in self._mine:
            mover = movers[number % 2]
            if number not in self._particles:
                self._particles[number] = self._new_particle(mover, starts, number)
            particle, key = self._particles[number], derive(self._key, _MOVING, number)
            powers = self._powers[number % 2]
            if particle.step < stop and not mover.advance(particle, powers, stop, key, deadline):
                return None
        return [(self._particles[n].gain, self._particles[n].drawn_weight) for n in self._mine]

    def _new_particle(self, mover: Mover, starts: Samples, number: int) -> Particle:
        key = derive(self._key, _DRAWING, number)
        if number % 2 == UP:
            return mover.drawn(key)
        # Each population starts from its own stretch of the samples, so they are independent.
        place = number // 2 + uniform_at(derive(self._key, _STARTING, number))
        return mover.sampled(starts, int(place * len(starts) / (self.weights.logs.size // 2)), key)

    def _end_leg(self, parts: list[_Report]) -> tuple[Weights, NDArray[np.intp]] | None:
        if None in parts:
            return None
        weights = self.weights.after_leg(*np.transpose([e for part in parts for e in part or ()]))
        if weights.leg == LEGS:
            return weights, np.arange(weights.logs.size)
        return weights.resampled(derive(self._key, _RESAMPLING, weights.leg))

    def arrivals(self, mover: Mover) -> tuple[list[Samples], list[tuple[int, float]]]:
        """On rank 0: the states of the particles that came up, and each particle's draw."""
        mine = [
            (mover.as_sample(each) if n % 2 == UP else None, (each.attempts, each.drawn_weight))
            for n, each in sorted(self._particles.items())
        ]
        found = [each for part in self._ranks.gather(mine) for each in part]
        return [state for state, _ in found if state], [draw for _, draw in found]

    def save(self) -> dict[str, NDArray]:
        """A rank's particles are one table, whose rows begin with their numbers."""
        rows = [np.append(number, each.row()) for number, each in self._particles.items()]
        arrays = {f"particles{self._mine.start}": np.array(rows)} if rows else {}
        if self._ranks.rank == 0:
            arrays |= under("path", to_arrays(self.path)) | under(
                "weights", to_arrays(self.weights)
            )
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self.weights = from_arrays(Weights, Section(arrays, "weights"))
        rows = (row for name in arrays if name.startswith("particles") for row in arrays[name])
        self._particles = {
            int(row[0]): Particle.of_row(row[1:]) for row in rows if int(row[0]) in self._mine
        }
