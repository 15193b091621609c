"""Morphology: standard characters under the Mk models of Lewis (2001).

Characters differ in their number of states and may be ordered, so a partition has a group of
patterns for each such kind.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import SYMBOLS, Alignment
from hpcphylo.formats.text.faults import shown
from hpcphylo.model.sites.alphabets import STANDARD, Alphabet, Sets, state_sets
from hpcphylo.model.sites.groups import Eigensystem, PatternGroup, distinct_columns
from hpcphylo.model.sites.site_model import Indices, SiteModel

_MOST_WITH_EIGENSYSTEM = 4  # for more states, the kernel has formulas of its own
_MOST_FIXED_STATES = 20


@dataclass(frozen=True)
class MkModel(SiteModel):
    states: int = 0  # the number that every character has, or 0 if each has its own
    as_mrbayes: bool = False  # whether states are counted, and +ASC applied, as MrBayes does it

    names = ("Mk",)
    alias = "(?P<name>MK)(?P<ASC>V)"
    default = suggested = "Mk+ASC+G"
    datatype, kind, data_noun = "standard", "morphological", "standard characters"
    bytes_per_cell, parsimony_states = 56, 4

    @classmethod
    def named(cls, head: str, text: str) -> SiteModel | None:
        if head in ("MK", "MKMB"):
            return cls(as_mrbayes=head == "MKMB")
        # Mk3, IQ-TREE's JC2, and RAxML-NG's MULTI4_MK.
        if not (found := re.fullmatch("MK([0-9]{1,3})|JC(2)|MULTI([0-9]{1,3})_(?:MK|JC)", head)):
            return None
        if not 2 <= (states := int("".join(found.groups("")))) <= _MOST_FIXED_STATES:
            raise InputError(
                f"model {text!r}: Mk takes 2 to {_MOST_FIXED_STATES} states, or no number."
            )
        return cls(states)

    @property
    def alphabet(self) -> Alphabet:
        """The states that are simulated. In the likelihood, each group of patterns has its own."""
        return Alphabet("standard", SYMBOLS[: self.states or 2], {})

    @property
    def process_name(self) -> str:
        return "MkMB" if self.as_mrbayes else f"Mk{self.states or ''}"

    def with_own_suffix(self, suffix: str, text: str) -> SiteModel | None:
        if suffix in ("F", "FO", "FC"):
            raise InputError(
                f"model {text!r}: under Mk all states are equally frequent; leave out +F."
            )
        if suffix == "ASC_INF" and self.as_mrbayes:
            return replace(self, variable_only=True, informative_only=True)
        return None

    def check_data(
        self, alignment: Alignment, sites: Indices, numbers: Indices, where: str
    ) -> None:
        if self.states:
            sets = state_sets(alignment, sites)
            for taxon, site in np.argwhere((sets != STANDARD.missing) & (sets >> self.states > 0)):
                raise InputError(
                    f"{self.name} has the states 0-{SYMBOLS[self.states - 1]}, but "
                    f"{shown(alignment.taxa[taxon])} has a higher one at site "
                    f"{numbers[sites[site]]}. Plain Mk takes each character's own."
                )

    def left_out(self, alignment: Alignment, sites: Indices) -> NDArray[np.bool_]:
        return Characters.of(alignment, sites).unobservable(self)

    def parsimony_sets(self, alignment: Alignment, sites: Indices) -> Sets:
        """Parsimony only steers proposals, so the states from the fourth on may count as one."""
        sets, _ = self._observable(alignment, sites).renumbered(self)
        return (sets & 7 | (sets > 7) * 8).astype(np.uint8)

    def pattern_groups(self, alignment: Alignment, sites: Indices) -> Iterator[PatternGroup]:
        characters = self._observable(alignment, sites)
        taxa, seen = len(characters.sets), (characters.sets != STANDARD.missing).any(axis=0)
        sets, states = characters.renumbered(self)
        ordered = characters.ordered & (states > 2)
        conditional = self.variable_only and seen.any()
        kinds = set(zip(states[seen].tolist(), ordered[seen].tolist(), strict=True))
        # A partition needs a group even without data, and MrBayes conditions on the binary one.
        if not kinds or (conditional and self.as_mrbayes):
            kinds.add((2, False))
        for count, order in sorted(kinds):
            own = seen & (states == count) & (ordered == order)
            patterns, counts = distinct_columns(sets[:, own], (1 << count) - 1)
            alphabet = Alphabet("standard", SYMBOLS[:count], {}, np.unique(patterns).tolist())
            patterns, given = patterns.astype(alphabet.code_sets.dtype), _eigensystem(count, order)
            group = PatternGroup(self, alphabet, patterns, counts, eigensystem=given, ordered=order)
            # Without an order all constant patterns are equally likely, so one stands for all.
            unseen = np.tile(alphabet.code_sets[: count if order else 1], (taxa, 1))
            if self.informative_only:
                unseen = np.hstack([unseen, 1 + np.eye(taxa, dtype=unseen.dtype)])
            if conditional and (count == 2 or not self.as_mrbayes):
                conditioned = (seen if self.as_mrbayes else own).sum()
                group = group.unless(unseen, 1 if order else count, int(conditioned))
            yield group

    def _observable(self, alignment: Alignment, sites: Indices) -> "Characters":
        """The characters, with missing data in place of those that +ASC rules out."""
        characters = Characters.of(alignment, sites)
        sets = np.where(characters.unobservable(self), STANDARD.missing, characters.sets)
        return replace(characters, sets=sets.astype(characters.sets.dtype))


@dataclass(frozen=True)
class Characters:
    """Standard characters; `sets` is [taxa, characters]. MrBayes counts excluded taxa's states
    too."""

    sets: Sets
    ordered: NDArray[np.bool_] | bool = False
    highest_excluded: NDArray[np.uint8] | int = 0

    @classmethod
    def of(cls, alignment: Alignment, sites: NDArray[np.intp]) -> "Characters":
        highest = 0 if alignment.highest_excluded is None else alignment.highest_excluded[sites]
        return cls(state_sets(alignment, sites), alignment.ordered_among(sites), highest)

    @cached_property
    def _shown(self) -> NDArray[np.bool_]:
        """Whether each character shows each state, as [state, character], for two states or
        more."""
        shown = np.bitwise_or.reduce(np.where(self.sets == STANDARD.missing, 0, self.sets), axis=0)
        count = max(2, int(shown.max(initial=0)).bit_length())
        return (shown >> np.arange(count, dtype=shown.dtype)[:, None] & 1).astype(bool)

    @cached_property
    def highest(self) -> NDArray[np.intp]:
        return (self._shown * np.arange(len(self._shown))[:, None]).max(axis=0)

    @property
    def _states_in_mrbayes(self) -> NDArray[np.intp]:
        return np.maximum(self.highest, self.highest_excluded) + 1

    def renumbered(self, model: MkModel) -> tuple[Sets, NDArray[np.intp]]:
        """The sets with each character's states numbered from 0, and how many states each has.

        Unordered states are numbered as they appear, so that characters that differ only by their
        symbols become equal.
        """
        sets, shown, known = self.sets, self._shown, self.sets != STANDARD.missing
        lowest = shown.argmax(axis=0)
        if model.states:
            lowest, counts = 0 * lowest, np.full(len(lowest), model.states)
        elif model.as_mrbayes:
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

    def unobservable(self, model: SiteModel) -> NDArray[np.bool_]:
        """Which characters hold data that +ASC or +ASC_INF says could not have been observed."""
        shared = np.bitwise_and.reduce(self.sets, axis=0)
        ruled_out = (shared != 0) & model.variable_only
        if model.informative_only:
            ruled_out |= ~self._informative()
        return ruled_out & (shared != STANDARD.missing)

    def _informative(self) -> NDArray[np.bool_]:
        """Which characters MrBayes takes for parsimony-informative: two states are each in two
        taxa or lie between others along an order, or a polymorphism leaves out some state."""
        states = range(len(self._shown))
        taxa = np.array([(self.sets == 1 << state).sum(axis=0) for state in states])
        rank = np.cumsum(taxa > 0, axis=0)
        inner = self.ordered & (taxa > 0) & (rank > 1) & (rank < rank[-1])
        members = sum(self.sets >> state & 1 for state in states) * (self.sets != STANDARD.missing)
        partial = (members > 1) & (members < self._states_in_mrbayes)
        return ((inner | (taxa > 1)).sum(axis=0) > 1) | partial.any(axis=0)


def highest_states(alignment: Alignment) -> NDArray[np.uint8] | None:
    """The highest state at each site, or None if there are no standard characters."""
    if (sites := alignment.by_alphabet().get("standard")) is None:
        return None
    highest = np.zeros(alignment.cells.shape[1], np.uint8)
    highest[sites] = Characters.of(alignment, sites).highest
    return highest


def _eigensystem(states: int, ordered: bool) -> Eigensystem:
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
