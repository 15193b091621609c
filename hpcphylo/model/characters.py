"""Standard characters under the Mk models: how many states each has, and how they change."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.alphabets import STANDARD, Sets
from hpcphylo.model.substitution import Substitution

Eigensystem = tuple[list[float], list[float], list[float]]

_MOST_WITH_EIGENSYSTEM = 4  # beyond, the kernel has formulas of its own


def shown_states(sets: Sets) -> NDArray[np.bool_]:
    """[state, character], up to the highest state of any, and at least two."""
    shown = np.bitwise_or.reduce(np.where(sets == STANDARD.missing, 0, sets), axis=0)
    count = max(2, int(shown.max(initial=0)).bit_length())
    return (shown >> np.arange(count, dtype=shown.dtype)[:, None] & 1).astype(bool)


def renumbered(
    sets: Sets, ordered: NDArray[np.bool_], substitution: Substitution
) -> tuple[Sets, NDArray[np.intp]]:
    """The sets within each character's own states, and the number of those.

    Unordered states are numbered as they appear, so that characters that differ only by their
    symbols become equal.
    """
    shown, known = shown_states(sets), sets != STANDARD.missing
    lowest, highest = shown.argmax(axis=0), len(shown) - 1 - shown[::-1].argmax(axis=0)
    if substitution.states:
        lowest, counts = 0 * lowest, np.full(len(lowest), substitution.states)
    elif substitution.as_mrbayes:
        lowest, counts = 0 * lowest, highest + 1
    else:
        counts = np.where(ordered, highest - lowest + 1, shown.sum(axis=0))
    counts = np.where(shown.any(axis=0), np.maximum(counts, 2), 2)
    having = [known & (sets >> state & 1 == 1) for state in range(len(shown))]
    appearance = np.where(shown, [each.argmax(axis=0) for each in having], len(sets))
    places = appearance.argsort(axis=0, kind="stable").argsort(axis=0)
    places = np.where(ordered, np.maximum(np.arange(len(shown))[:, None] - lowest, 0), places)
    found = np.where(known, 0, (1 << counts) - 1)
    for each, place in zip(having, places, strict=True):
        found |= each << place
    return found.astype(sets.dtype), counts


def unobservable(
    sets: Sets, ordered: NDArray[np.bool_], substitution: Substitution
) -> NDArray[np.bool_]:
    """The characters with data that the model's condition rules out."""
    shared = np.bitwise_and.reduce(sets, axis=0)
    ruled_out = (shared != 0) & substitution.variable_only
    if substitution.informative_only:
        ruled_out |= ~_informative(sets, ordered)
    return ruled_out & (shared != STANDARD.missing)


def _informative(sets: Sets, ordered: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """As MrBayes judges it. Two states must each be in two taxa, or lie between others along an
    order; a polymorphism that leaves out some state also suffices."""
    shown = shown_states(sets)
    taxa = np.array([(sets == 1 << state).sum(axis=0) for state in range(len(shown))])
    rank = np.cumsum(taxa > 0, axis=0)
    inner = ordered & (taxa > 0) & (rank > 1) & (rank < rank[-1])
    members = sum(sets >> state & 1 for state in range(len(shown)))
    states = len(shown) - shown[::-1].argmax(axis=0)
    return ((inner | (taxa > 1)).sum(axis=0) > 1) | ((members > 1) & (members < states)).any(axis=0)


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
