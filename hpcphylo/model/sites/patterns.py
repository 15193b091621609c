"""Sites as patterns, in the groups that the kernel prunes together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import SYMBOLS, Alignment
from hpcphylo.model.fit import require_fit
from hpcphylo.model.model import Model
from hpcphylo.model.sites.alphabets import DNA, PROTEIN, STANDARD, Alphabet, Sets, state_sets
from hpcphylo.model.sites.characters import Characters, Eigensystem, eigensystem
from hpcphylo.model.sites.nucleotides import relabelled, symmetries
from hpcphylo.model.sites.substitution import Substitution

# Pieces this short stay in a processor's cache, and can be shared out evenly among ranks.
LONGEST_PIECE = 2048
# A branch's transition matrices cost about as much as so many patterns.
_PATTERNS_PER_MATRIX = 30
_FEW_TAXA, _MANY_TAXA = 8, 40


@dataclass(frozen=True)
class PatternGroup:
    """Patterns of one partition that have the same process. `sets` is [taxa, patterns].

    Those with a count of 0 come first, and could not have been observed. Each stands for
    `unseen_copies` that are as likely, and `conditioned` sites are known to be none of them.
    """

    partition: int
    substitution: Substitution
    alphabet: Alphabet
    sets: Sets
    counts: NDArray[np.int64]
    conditioned: int = 0
    unseen_copies: int = 1
    eigensystem: Eigensystem | None = None  # of standard characters
    ordered: bool = False

    def unless(self, unseen: Sets, copies: int, conditioned: int) -> "PatternGroup":
        return replace(
            self,
            sets=np.hstack([unseen.astype(self.sets.dtype), self.sets]),
            counts=np.append(np.zeros(unseen.shape[1], np.int64), self.counts),
            conditioned=conditioned,
            unseen_copies=copies,
        )

    @cached_property
    def sites(self) -> int:
        """Those that are not missing in every taxon."""
        return int(self.counts[(self.sets != self.alphabet.missing).any(axis=0)].sum())

    @cached_property
    def repetitive(self) -> bool:
        """Whether most clades are small, and a few taxa tell few of the patterns apart."""
        if len(self.sets) < _MANY_TAXA:
            return False
        few = self.sets[np.linspace(0, len(self.sets) - 1, _FEW_TAXA).astype(int)]
        return 3 * len(_distinct(np.ascontiguousarray(few.T), 0)[1]) <= len(self.counts)

    @cached_property
    def work(self) -> float:
        """Of one step of pruning, in patterns of DNA with four rate categories."""
        states, categories = len(self.alphabet.states), self.substitution.rate_categories
        each = (states / 4) ** 1.6 * math.ceil(categories / 4)
        if states == 4 and categories == 1:
            each /= 3
        with_data = (self.sets != self.alphabet.missing).any(axis=1).mean()
        return float((len(self.counts) + _PATTERNS_PER_MATRIX) * each * with_data)

    def pieces(self) -> Iterator["PatternGroup"]:
        """The first has all the patterns that could not have been observed."""
        total = len(self.counts)
        count = math.ceil(total / max(LONGEST_PIECE, 2 * int((self.counts == 0).sum())))
        for first, end in pairwise(total * piece // count for piece in range(count + 1)):
            own, sites = slice(first, end), 0 if first else self.conditioned
            yield replace(self, sets=self.sets[:, own], counts=self.counts[own], conditioned=sites)


class Sites:
    """An alignment's sites as a model sees them."""

    def __init__(self, alignment: Alignment, model: Model, *, ignored: bool = False) -> None:
        require_fit(alignment, model.partitions, model.substitutions, ignored=ignored)
        self._alignment, self._model, self._ignored = alignment, model, ignored

    def groups(self) -> list[PatternGroup]:
        found: list[PatternGroup] = []
        for index, substitution in enumerate(self._model.substitutions):
            found += (self._characters if substitution.standard else self._sequences)(index)
        return [piece for group in found for piece in group.pieces()]

    def for_parsimony(self) -> tuple[Sets, int]:
        """The variable sites, and their number of states. Parsimony only steers proposals, so
        the states of a standard character beyond the fourth may count as one."""
        parts = []
        for index, substitution in enumerate(self._model.substitutions):
            if substitution.standard:
                sets = self._observable(index).renumbered(substitution)[0]
                sets = (sets & 7 | (sets > 7) * 8).astype(np.uint8)
            else:
                sets = self._sets(index)
            parts.append(sets[:, np.bitwise_and.reduce(sets, axis=0) == 0])
        protein = any(substitution.matrix for substitution in self._model.substitutions)
        return np.hstack(parts), len((PROTEIN if protein else DNA).states)

    def state_counts(self, partitions: tuple[int, ...]) -> NDArray[np.float64]:
        """Of sequences, where the state is certain."""
        alphabet = self._model.substitutions[partitions[0]].alphabet
        counts = np.sum([alphabet.counts(self._sets(index)) for index in partitions], axis=0)
        return counts + len(self._alignment.taxa) * np.array(self._constant_sites or 0, float)

    @property
    def _constant_sites(self) -> tuple[int, ...]:
        return () if self._ignored else self._alignment.constant_sites

    def _sets(self, index: int) -> Sets:
        sets = state_sets(self._alignment, self._model.partitions[index].sites)
        if self._ignored:
            sets[:] = self._model.substitutions[index].alphabet.missing
        return sets

    def _observable(self, index: int) -> Characters:
        """With nothing known of the others."""
        characters = Characters.of(self._alignment, self._model.partitions[index].sites)
        ruled_out = characters.unobservable(self._model.substitutions[index]) | self._ignored
        sets = np.where(ruled_out, STANDARD.missing, characters.sets)
        return replace(characters, sets=sets.astype(characters.sets.dtype))

    def _sequences(self, index: int) -> Iterator[PatternGroup]:
        substitution, sets = self._model.substitutions[index], self._sets(index)
        alphabet, seen = substitution.alphabet, (sets != substitution.alphabet.missing).any(axis=0)
        constant = np.tile(alphabet.code_sets[: len(alphabet.states)], (len(sets), 1))
        patterns, counts = site_patterns(sets, substitution)
        if (further := np.array(self._constant_sites, np.int64)).any():
            patterns = np.hstack([patterns, constant[:, further > 0]])
            counts = np.append(counts, further[further > 0])
        group = PatternGroup(index, substitution, alphabet, patterns, counts)
        if substitution.variable_only and seen.any():
            group = group.unless(constant, 1, int(seen.sum()))
        yield group

    def _characters(self, index: int) -> Iterator[PatternGroup]:
        substitution, characters = self._model.substitutions[index], self._observable(index)
        taxa, seen = len(characters.sets), (characters.sets != STANDARD.missing).any(axis=0)
        sets, states = characters.renumbered(substitution)
        ordered = characters.ordered & (states > 2)
        conditional = substitution.variable_only and seen.any()
        # A partition needs a group even without data, and MrBayes's condition needs this one.
        binary = (
            {(2, False)} if not seen.any() or conditional and substitution.as_mrbayes else set()
        )
        kinds = set(zip(states[seen].tolist(), ordered[seen].tolist(), strict=True))
        for count, order in sorted(kinds | binary):
            own = seen & (states == count) & (ordered == order)
            patterns, counts = _distinct(np.ascontiguousarray(sets[:, own].T), (1 << count) - 1)
            alphabet = Alphabet("standard", SYMBOLS[:count], {}, np.unique(patterns).tolist())
            group = PatternGroup(
                *(index, substitution, alphabet, patterns.astype(alphabet.code_sets.dtype), counts),
                eigensystem=eigensystem(count, order),
                ordered=order,
            )
            unseen = np.tile(alphabet.code_sets[: count if order else 1], (taxa, 1))
            if substitution.informative_only:
                unseen = np.hstack([unseen, 1 + np.eye(taxa, dtype=unseen.dtype)])
            if conditional and (count == 2 or not substitution.as_mrbayes):
                sites = (seen if substitution.as_mrbayes else own).sum()
                group = group.unless(unseen, 1 if order else count, int(sites))
            yield group


def site_patterns(sets: Sets, substitution: Substitution) -> tuple[Sets, NDArray[np.int64]]:
    """The distinct columns that hold data, and their counts; never none.

    Columns that the model cannot tell apart count as one.
    """
    missing = substitution.alphabet.missing
    columns = np.ascontiguousarray(sets[:, (sets != missing).any(axis=0)].T)
    patterns, counts = _distinct(columns, missing)
    if len(columns) and len(orders := symmetries(substitution)) > 1:
        # Relabelling takes 200 bytes a column, so it gets only the distinct ones.
        columns = relabelled(np.ascontiguousarray(patterns.T), np.array(orders))
        _, first, kind = np.unique(_as_items(columns), return_index=True, return_inverse=True)
        patterns, counts = columns[first].T, np.bincount(kind, counts).astype(np.int64)
    return patterns, counts


def _distinct(columns: Sets, missing: int) -> tuple[Sets, NDArray[np.int64]]:
    taxa = columns.shape[1]
    if not len(columns):
        return np.full((taxa, 1), missing, columns.dtype), np.ones(1, np.int64)
    _, first, counts = np.unique(_as_items(columns), return_index=True, return_counts=True)
    return columns[first].T, counts


def _as_items(columns: Sets) -> NDArray[np.void]:
    """Each column as one item that sorts."""
    return columns.view(f"V{columns.shape[1] * columns.itemsize}").ravel()
