"""Standard characters under the Mk models: how many states each has, and how they change."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.model.sites.alphabets import STANDARD, Sets, state_sets
from hpcphylo.model.sites.substitution import Substitution

Eigensystem = tuple[list[float], list[float], list[float]]

_MOST_WITH_EIGENSYSTEM = 4  # beyond, the kernel has formulas of its own


@dataclass(frozen=True)
class Characters:
    """`sets` is [taxa, characters]. MrBayes also counts the states of taxa that were excluded."""

    sets: Sets
    ordered: NDArray[np.bool_] | bool = False
    highest_excluded: NDArray[np.uint8] | int = 0

    @classmethod
    def of(cls, alignment: Alignment, sites: NDArray[np.intp]) -> "Characters":
        highest = 0 if alignment.highest_excluded is None else alignment.highest_excluded[sites]
        return cls(state_sets(alignment, sites), alignment.ordered_among(sites), highest)

    @cached_property
    def _shown(self) -> NDArray[np.bool_]:
        """[state, character], up to the highest state of any, and at least two."""
        shown = np.bitwise_or.reduce(np.where(self.sets == STANDARD.missing, 0, self.sets), axis=0)
        count = max(2, int(shown.max(initial=0)).bit_length())
        return (shown >> np.arange(count, dtype=shown.dtype)[:, None] & 1).astype(bool)

    @cached_property
    def highest(self) -> NDArray[np.intp]:
        return (self._shown * np.arange(len(self._shown))[:, None]).max(axis=0)

    @property
    def _states_in_mrbayes(self) -> NDArray[np.intp]:
        return np.maximum(self.highest, self.highest_excluded) + 1

    def renumbered(self, substitution: Substitution) -> tuple[Sets, NDArray[np.intp]]:
        """The sets within each character's own states, and the number of those.

        Unordered states are numbered as they appear, so that characters that differ only by their
        symbols become equal.
        """
        sets, shown, known = self.sets, self._shown, self.sets != STANDARD.missing
        lowest = shown.argmax(axis=0)
        if substitution.states:
            lowest, counts = 0 * lowest, np.full(len(lowest), substitution.states)
        elif substitution.as_mrbayes:
            lowest, counts = 0 * lowest, self._states_in_mrbayes
        else:
            counts = np.where(self.ordered, self.highest - lowest + 1, shown.sum(axis=0))
        counts = np.maximum(counts, 2)
        having = [known & (sets >> state & 1 == 1) for state in range(len(shown))]
        appearance = np.where(shown, [each.argmax(axis=0) for each in having], len(sets))
        by_appearance = appearance.argsort(axis=0, kind="stable").argsort(axis=0)
        along_order = np.maximum(np.arange(len(shown))[:, None] - lowest, 0)
        found = np.where(known, 0, (1 << counts) - 1)
        places = np.where(self.ordered, along_order, by_appearance)
        for each, place in zip(having, places, strict=True):
            found |= each << place
        return found.astype(sets.dtype), counts

    def unobservable(self, substitution: Substitution) -> NDArray[np.bool_]:
        """Those with data that the model's condition rules out."""
        shared = np.bitwise_and.reduce(self.sets, axis=0)
        ruled_out = (shared != 0) & substitution.variable_only
        if substitution.informative_only:
            ruled_out |= ~self._informative()
        return ruled_out & (shared != STANDARD.missing)

    def _informative(self) -> NDArray[np.bool_]:
        """As MrBayes judges it. Two states must each be in two taxa, or lie between others along
        an order; a polymorphism that leaves out some state also suffices."""
        states = range(len(self._shown))
        taxa = np.array([(self.sets == 1 << state).sum(axis=0) for state in states])
        rank = np.cumsum(taxa > 0, axis=0)
        inner = self.ordered & (taxa > 0) & (rank > 1) & (rank < rank[-1])
        members = sum(self.sets >> state & 1 for state in states) * (self.sets != STANDARD.missing)
        partial = (members > 1) & (members < self._states_in_mrbayes)
        return ((inner | (taxa > 1)).sum(axis=0) > 1) | partial.any(axis=0)


def highest_states(alignment: Alignment) -> NDArray[np.uint8] | None:
    """Of each site, if there are standard characters."""
    if (sites := alignment.by_alphabet().get("standard")) is None:
        return None
    highest = np.zeros(alignment.cells.shape[1], np.uint8)
    highest[sites] = Characters.of(alignment, sites).highest
    return highest


def eigensystem(states: int, ordered: bool) -> Eigensystem:
    """Frequencies, eigenvalues and projectors, as the kernel takes them, at a mean rate of 1."""
    frequencies = [1 / states] * states
    if states > _MOST_WITH_EIGENSYSTEM:
        return frequencies, [0], [0]
    # These cosines are the eigenvectors whether the states are ordered or not.
    angles = [math.pi * mode / states for mode in range(1, states)]
    rates = [states / (states - 1) * (1 - ordered * math.cos(angle)) for angle in angles]
    projectors = [
        2 * math.cos(angle * (i + 0.5)) * math.cos(angle * (j + 0.5))
        for i, j in combinations(range(states), 2)
        for angle in angles
    ]
    return frequencies, [-rate for rate in rates], projectors
