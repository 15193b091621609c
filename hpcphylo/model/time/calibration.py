"""Node calibrations: the prior on a clade's age, perhaps truncated by min_age and max_age."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.priors import Prior, parse_prior
from hpcphylo.model.tails import Tails

# Where bounds leave less of a distribution than this, they contradict it.
_LEAST_MASS = 1e-6
_OLDEST = 1e30
_KNOTS = 201  # at which the distribution function is interpolated, to draw from it


@dataclass(frozen=True)
class Calibration(Prior):
    """A least age alone is an open calibration: a uniform up to infinity, which is only a bound."""

    least: float = 0
    most: float = math.inf

    def __str__(self) -> str:
        if self.is_open:
            return f"at least {self.arguments[0]:g}"
        bounds = [f"at least {self.least:g}"] * bool(self.least)
        bounds += [f"at most {self.most:g}"] * (self.most < math.inf)
        return ", ".join([super().__str__(), *bounds])

    @property
    def is_open(self) -> bool:
        return self.arguments[-1] == math.inf

    @property
    def is_truncated(self) -> bool:
        return self.least > 0 or self.most < math.inf

    @property
    def support(self) -> tuple[float, float]:
        low, high = super().support
        return max(low, self.least), min(high, self.most)

    @property
    def centre(self) -> float:
        if self.is_open:
            return 1.25 * self.arguments[0]
        return self.quantile(0.5) if self.is_truncated else super().centre

    @property
    def mass(self) -> float:
        """The probability that the untruncated distribution has between the bounds."""
        return self._between(self.least, self.most)

    def tails(self, value: float) -> Tails:
        value = min(max(value, self.least), self.most)
        mass = self.mass
        return self._between(self.least, value) / mass, self._between(value, self.most) / mass

    def _between(self, low: float, high: float) -> float:
        """The untruncated probability of this range, from the tail that keeps more digits."""
        (below_low, above_low), (below_high, above_high) = map(super().tails, (low, high))
        return below_high - below_low if below_high < above_low else above_low - above_high

    def quantile(self, share: float) -> float:
        """The age with this share below it. Its log is bisected, since it may be of any size."""
        low, high = max(self.support[0], 1 / _OLDEST), min(self.support[1], _OLDEST**2)
        for _ in range(52):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.tails(middle)[0] < share else (low, middle)
        return high

    def numbers(self, generator: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Draws for figures and warnings: approximate if truncated, and the least age if open."""
        if self.is_open:
            return np.full(count, self.arguments[0])
        if not self.is_truncated:
            return super().numbers(generator, count)
        ages = np.linspace(self.quantile(1e-6), self.quantile(1 - 1e-6), _KNOTS)
        return np.interp(generator.random(count), [self.tails(age)[0] for age in ages], ages)

    def densities(self, edges: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean density between each two `edges`. An open one is drawn as ending at the last."""
        if self.is_open:
            below = np.interp(edges, [self.arguments[0], edges[-1]], [0, 1])
        else:
            below = np.array([self.tails(edge)[0] for edge in edges.tolist()])
        return np.diff(below) / np.diff(edges)


def calibration_of(
    text: str | None, least: float | None, most: float | None, place: str
) -> Calibration | None:
    """The calibration from a typed distribution and bounds, any of which may be missing."""
    if text is None and not least and most is None:
        return None
    least, most = least or 0.0, math.inf if most is None else most
    if least >= most:
        raise InputError(
            f"{place}: min_age must be below max_age, as ages count back in time, and no age is "
            f"exact. They are {least:g} and {most:g}."
        )
    found = Calibration("uniform", (least, most))
    if text is not None:
        typed = parse_prior(text, place)
        if typed.family == "dirichlet":
            raise InputError(f"{place}: an age is normal, lognormal, gamma or uniform.")
        if typed.family == "normal" and typed.arguments[0] <= 0:
            raise InputError(
                f"{place}: an age counts back from the present, so its mean is above 0. For a "
                "date, head the column 'date'."
            )
        found = Calibration(typed.family, typed.arguments, typed.offset, least, most)
        if not found.mass > _LEAST_MASS:
            raise InputError(f"{place}: hardly any of {typed} lies between min_age and max_age.")
    if not 1 / _OLDEST < found.centre < _OLDEST:
        hint = " A lognormal takes the mean of the age's log." * (found.family == "lognormal")
        raise InputError(f"{place}: {found} puts the age beyond 1e-30 to 1e30.{hint}")
    return found
