"""Draws the times of a birth-death skyline's forks, given those of its samples.

Draw a tree with its tips from left to right, and one fork lies between each two neighbours. Given
that order, the forks are independent, each with the density birth_rate * q above the older
neighbour. So an order has the weight of the product of those densities' integrals.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError

Floats = NDArray[np.float64]


def draw_infections(
    epochs: Sequence[Mapping[str, float]],
    epoch_length: float,
    tips: Floats,
    origin: float,
    generator: np.random.Generator,
) -> Floats:
    """The forks' times, ascending. The `epochs` are as pyx/tree_priors/skyline.pyx has them."""
    if not tips.max() < origin:
        raise InputError("the origin must lie before the first sample. Give a greater one.")
    forks, tips = _ForkDensity(epochs, epoch_length, origin), np.sort(tips)
    masses = forks.mass_above(tips)
    below = masses.repeat(_younger_neighbours(np.log(masses), generator))
    return np.sort(forks.time_with_mass(below * (1 - generator.random(len(below)))))


class _ForkDensity:
    """birth_rate * q up to the origin, whose integral has a closed form within each epoch."""

    def __init__(self, epochs: Sequence[Mapping[str, float]], length: float, origin: float) -> None:
        edges = np.arange(len(epochs)) * length
        self._edges: Floats = edges[edges < origin].astype(float)
        birth, self._a, self._b, log_q = (
            np.array([epoch[name] for epoch in epochs[: len(self._edges)]])
            for name in ("birth_rate", "A", "B", "log_q_at_edge")
        )
        self._scale = 4 * birth * np.exp(log_q) / (self._a * (1 + self._b))
        each = np.arange(len(self._edges))
        self._beyond = self._tail(each, np.append(self._edges[1:], origin))
        within = self._tail(each, self._edges) - self._beyond
        self._older = np.append(np.cumsum(within[:0:-1])[::-1], 0)  # the mass of the older epochs

    def _tail(self, epoch: NDArray[np.intp], times: Floats) -> Floats:
        """The mass above these times, if their epochs never ended."""
        x, b = np.exp(-self._a[epoch] * (times - self._edges[epoch])), self._b[epoch]
        return self._scale[epoch] * x / (1 + b + (1 - b) * x)

    def mass_above(self, times: Floats) -> Floats:
        epoch = np.searchsorted(self._edges, times, side="right") - 1
        return self._tail(epoch, times) - self._beyond[epoch] + self._older[epoch]

    def time_with_mass(self, masses: Floats) -> Floats:
        epoch = np.searchsorted(-self._older, -masses, side="right")
        share = (masses - self._older[epoch] + self._beyond[epoch]) / self._scale[epoch]
        b = self._b[epoch]
        return self._edges[epoch] - np.log(share * (1 + b) / (1 - share * (1 - b))) / self._a[epoch]


def _younger_neighbours(log_masses: Floats, generator: np.random.Generator) -> NDArray[np.intp]:
    """For each tip, youngest first, how many of its neighbours in a random order are younger.

    As tips are added, those so far form some stretches of the order. A new tip begins another
    stretch, lengthens one, or joins two.
    """
    tables = [np.array([-np.inf, 0])]  # the log weight of each number of stretches

    def ways(before: Floats, stretches: NDArray[np.intp], log_mass: float) -> Floats:
        """The log weight of coming to so many stretches, with 0, 1 or 2 younger neighbours."""
        padded = np.concatenate([[-np.inf], before, [-np.inf] * 3])
        with np.errstate(divide="ignore"):
            places = np.log([stretches, 2 * stretches, stretches])
        return np.array([padded[stretches + k] + k * log_mass for k in range(3)]) + places

    for tip, log_mass in enumerate(log_masses[1:].tolist(), 1):
        most = min(tip + 1, len(log_masses) - tip)  # the later tips must join them all
        tables.append(np.logaddexp.reduce(ways(tables[-1], np.arange(most + 1), log_mass)))
    neighbours, stretches = np.zeros(len(log_masses), np.intp), 1
    for tip in range(len(log_masses) - 1, 0, -1):
        logs = ways(tables[tip - 1], np.array([stretches]), log_masses[tip])[:, 0]
        neighbours[tip] = np.argmax(logs + generator.gumbel(size=3))
        stretches += neighbours[tip] - 1
    return neighbours
