"""The path of annealing: the powers of the posterior through which a particle passes."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

# Particles meet, and may be resampled, after each leg.
LEGS = 24
# The populations of one pass, in each direction. Their scatter gives the error.
POPULATIONS = 8
UP, DOWN = range(2)
FEWEST_PARTICLES, MOST_PARTICLES = 8, 64
# Longer paths cross more between peaks, so particles are added only to paths of so many steps.
_STEPS_PER_PARTICLE = 200
# Each end of the path has tails that the other lacks, so steps crowd towards both.
_CROWDING_AT_REFERENCE, _CROWDING_AT_POSTERIOR = 3, 2
# The share of the steps that is spread evenly, whatever an earlier pass has shown.
_EVEN_SHARE = 0.15


@dataclass(frozen=True)
class Path:
    """`knots` are the ends of the legs, on a scale from 0 to 1 that rises with the power. A step is
    a rise or fall in the power, and then one iteration of Metropolis moves."""

    knots: NDArray[np.float64] = field(default_factory=lambda: np.linspace(0, 1, LEGS + 1))
    steps_per_leg: int = 1
    particles: int = FEWEST_PARTICLES  # in each population

    @property
    def steps(self) -> int:
        return self.steps_per_leg * LEGS

    @property
    def iterations(self) -> int:
        """Of all particles in one pass."""
        return self.steps * self.particles * 2 * POPULATIONS

    def powers(self) -> NDArray[np.float64]:
        """From 0 to 1, before the first step and after each."""
        legs = np.arange(self.steps + 1) / self.steps_per_leg
        place = np.interp(legs, np.arange(LEGS + 1), self.knots)
        rising = place**_CROWDING_AT_REFERENCE
        return rising / (rising + (1 - place) ** _CROWDING_AT_POSTERIOR)

    def evened(self, variances: NDArray[np.float64]) -> "Path":
        """With legs that would add equally to the variance of a log weight, if these legs added
        such `variances`. That makes their sum least (Syed et al. 2024)."""
        lengths = np.sqrt(variances) + 1e-9
        ends = np.append(0, np.cumsum(lengths + _EVEN_SHARE * lengths.mean()))
        return replace(self, knots=np.interp(np.linspace(0, ends[-1], LEGS + 1), ends, self.knots))

    def lengthened(self, factor: float) -> "Path":
        """With at least `factor` times the iterations."""
        particles, steps = self.particles, self.steps * factor
        while particles < MOST_PARTICLES and steps >= 2 * particles * _STEPS_PER_PARTICLE:
            particles, steps = 2 * particles, steps / 2
        return replace(self, steps_per_leg=int(np.ceil(steps / LEGS)), particles=particles)
