"""The interface that every family of site models implements.

The base class has what all families share: variation of rates among sites, the correction for
ascertainment bias, and how an alphabet with a fixed number of states becomes site patterns.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import Differences
from hpcphylo.formats.text.faults import listed
from hpcphylo.model.parameters import DEFAULTS, Parameter, free_rates
from hpcphylo.model.sites.alphabets import (
    Alphabet,
    Sets,
    common_states,
    could_be_constant,
    state_sets,
)
from hpcphylo.model.sites.groups import PatternGroup, distinct_columns

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Matrix:
    """Exchange rates and frequencies that are given, not estimated."""

    name: str
    exchange: tuple[float, ...] = field(repr=False)  # of pairs i < j, by rows
    frequencies: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class SiteModel(ABC):
    """A substitution process with its modifiers, such as GTR+I+G4. It holds no estimates."""

    datatype: ClassVar[str]  # what an alignment calls the alphabet of such data
    names: ClassVar[Sequence[str]]  # offered when a name is mistyped
    # Other programs' names: the group `name` is ours, and any other group is a suffix of its name.
    alias: ClassVar[str]
    default: ClassVar[str]  # the model of such data, unless the user names one
    suggested: ClassVar[str]  # offered when another family's model is given for such data
    kind: ClassVar[str]  # in messages: "a nucleotide model"
    data_noun: ClassVar[str]  # in messages: "these are nucleotides"
    bytes_per_cell: ClassVar[int]  # the most that it takes to compress sites to patterns

    matrix: Matrix | None = None
    free_frequencies: bool = False  # +F
    invariable: bool = False  # +I
    rate_categories: int = 1  # +G or +R
    free_rates: bool = False  # +R rather than +G
    variable_only: bool = False  # +ASC: constant sites could not have been observed
    informative_only: bool = False  # +ASC_INF: nor could parsimony-uninformative ones

    @classmethod
    @abstractmethod
    def named(cls, head: str, text: str) -> "SiteModel | None":
        """The model that the family calls `head`, in capitals. `text` is all that was typed."""

    @property
    @abstractmethod
    def alphabet(self) -> Alphabet:
        """The states that the process moves among."""

    @property
    @abstractmethod
    def process_name(self) -> str:
        """The name without +ASC, +I, +G or +R, in a form that parses back to the same process."""

    @property
    def rates_vary(self) -> bool:
        return self.invariable or self.rate_categories > 1

    def with_own_suffix(self, suffix: str, text: str) -> "SiteModel | None":
        """The model with a suffix that means something special in this family, or else None."""
        return None

    @property
    def process_parameters(self) -> list[Parameter]:
        """The exchange rates and frequencies that are estimated, with their default priors."""
        return []

    @property
    def exchange(self) -> tuple[tuple[str, int] | None, ...]:
        """For each pair of bases, the parameter and its entry that give the rate; None means 1."""
        return (None,) * 6

    def exchange_rates(self, values: Mapping[str, Sequence[float]]) -> Sequence[float] | float:
        """The rate of each pair of states, or one for all, at these values of the parameters."""
        return self.matrix.exchange if self.matrix else 1

    @property
    def name(self) -> str:
        name = self.process_name + "+ASC" * self.variable_only + "_INF" * self.informative_only
        rates = f"+{'R' if self.free_rates else 'G'}{self.rate_categories}"
        return name + "+I" * self.invariable + (rates if self.rate_categories > 1 else "")

    @property
    def categories(self) -> int:
        return self.rate_categories + self.invariable

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All parameters of the model, with their default priors."""
        found = self.process_parameters
        if self.rate_categories > 1:
            found += free_rates(self.rate_categories) if self.free_rates else [DEFAULTS["alpha"]]
        return (*found, DEFAULTS["pinv"]) if self.invariable else tuple(found)

    def check_data(
        self, alignment: Alignment, sites: Indices, numbers: Indices, where: str
    ) -> None:
        """Refuses data that the model rules out. Errors cite sites by `numbers`, and `where`."""
        if self.variable_only and (is_constant := could_be_constant(alignment, sites)).any():
            constant = numbers[sites[is_constant]]
            raise InputError(
                f"{self.name} is for variable sites only, but {len(constant)} of the sites"
                f"{where} are constant, or could be through gaps and ambiguity codes: "
                f"{listed(list(map(str, constant)), 10)}. Leave them out with --exclude-sites "
                "constant, or leave out +ASC if constant sites were never filtered out."
            )

    def left_out(self, alignment: Alignment, sites: Indices) -> NDArray[np.bool_]:
        """Which of these sites the model rules out, and drops with a warning, not an error."""
        return np.zeros(len(sites), bool)

    @property
    def parsimony_states(self) -> int:
        return len(self.alphabet.states)

    def parsimony_sets(self, alignment: Alignment, sites: Indices) -> Sets:
        """The sites as sets of the `parsimony_states`. Constant ones may be left out."""
        if isinstance(alignment.cells, Differences):
            sites = sites[common_states(alignment, sites) == 0]
        return state_sets(alignment, sites)

    def site_patterns(
        self, sets: Sets, copies: NDArray[np.int64] | None = None
    ) -> tuple[Sets, NDArray[np.int64]]:
        """The patterns of the columns that hold data, and their counts."""
        missing = self.alphabet.missing
        has_data = (sets != missing).any(axis=0)
        copies = None if copies is None else copies[has_data]
        return distinct_columns(sets[:, has_data], missing, copies)

    def pattern_groups(self, alignment: Alignment, sites: Indices) -> Iterator["PatternGroup"]:
        """The sites as the likelihood kernel takes them: at least one group."""
        copies = None
        if isinstance(alignment.cells, Differences):  # which may be too many to write out
            first, copies = alignment.cells.columns(sites).distinct_columns()
            sites = sites[first]
        sets, alphabet = state_sets(alignment, sites), self.alphabet
        constant = np.tile(alphabet.code_sets[: len(alphabet.states)], (len(sets), 1))
        patterns, counts = self.site_patterns(sets, copies)
        if (further := np.array(alignment.constant_sites, np.int64)).any():
            patterns = np.hstack([patterns, constant[:, further > 0]])
            counts = np.append(counts, further[further > 0])
        group = PatternGroup(self, alphabet, patterns, counts)
        is_conditioned = self.variable_only and group.sites
        yield group.unless(constant, 1, group.sites) if is_conditioned else group
