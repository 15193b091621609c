"""An alignment under a model: all that the samplers know of either."""

import copy
import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.pruning import Patterns
from hpcphylo._native.segments import vector_paths
from hpcphylo._native.state import State
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.model.change_weights import change_weights
from hpcphylo.model.clade_keys import key_of_clade
from hpcphylo.model.clades import Nesting, members
from hpcphylo.model.compiled import compile_model
from hpcphylo.model.model import Model
from hpcphylo.model.prior_mass import log_prior_mass
from hpcphylo.model.sites.alphabets import Sets
from hpcphylo.model.sites.patterns import Sites
from hpcphylo.model.starts import Resolution, Starts
from hpcphylo.model.states import StateMaker
from hpcphylo.model.time.dating import share_a_date
from hpcphylo.model.time.polytomies import polytomies
from hpcphylo.model.tree_walks import Floats, Parents, bit_set

# An outbreak has more taxa than the first figure, and fewer substitutions for each than the second.
OUTBREAK_TAXA, OUTBREAK_CHANGES = 50, 3


def vector_path() -> str:
    supported = vector_paths()
    path = os.environ.get("HPCPHYLO_VECTOR_PATH") or supported[0]
    if path not in supported:
        raise InputError(
            f"HPCPHYLO_VECTOR_PATH is {path!r}, but this processor runs {', '.join(supported)}."
        )
    return path


class Posterior:
    def __init__(self, alignment: Alignment, model: Model, *, prior_only: bool = False) -> None:
        self.model = model
        self.taxa = len(alignment.taxa)
        self.rooted = model.rooted
        self._sites = Sites(alignment, model, ignored=prior_only)
        self.groups = self._sites.groups()
        self.patterns = Patterns(self.groups, vector_path())
        self.compiled, logged = compile_model(model)
        self.dimension = self.compiled.dimension
        self._names = alignment.taxa
        self._new_state = StateMaker(model, self.compiled, alignment.taxa)
        self.relaxed = bool(model.dating and model.dating.relaxed)
        # A sample's values are the model's, and then the ages of a rooted tree's clades.
        aged = model.clades * self.rooted
        self.value_count = self.compiled.value_count + len(aged)
        self.logged_values = np.append(
            logged, np.arange(self.compiled.value_count, self.value_count)
        )
        self.columns = (
            "log_likelihood",
            "tree_length",
            *["tree_height"] * self.rooted,
            *(model.dating.root_columns if model.dating else ()),
            *(c for p in model.parameters if p.free for c in p.columns),
            *(f"age_{clade.name}" for clade in aged),
        )

    @cached_property
    def _parsimony_with_tree(self) -> tuple[Parsimony, tuple[Parents, Floats]]:
        arrange = self.starts if self.model.has_clades or self.rooted else None
        (sets, states), sites = self.parsimony_sets, self.patterns.sites
        parsimony = Parsimony(sets, states, sites, arrange, self.patterns.path)
        first, *others = self.model.substitutions
        rates_vary = bool(others or first.rates_vary)
        parents, lengths = parsimony.tree(0, 0, False)
        parsimony.lay_out(sets, change_weights(sets, states, parents, sites, rates_vary=rates_vary))
        return parsimony, (parents, lengths * sites)

    @property
    def parsimony(self) -> Parsimony:
        return self._parsimony_with_tree[0]

    @property
    def parsimony_sets(self) -> tuple[Sets, int]:
        return self._sites.for_parsimony()

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.model, self._names, self.start)

    @cached_property
    def changes(self) -> float:
        """About how many substitutions the data show."""
        return float(self._parsimony_with_tree[1][1].sum())

    @cached_property
    def is_outbreak(self) -> bool:
        """Whether the tree is large and dated by its tips, and consists mostly of polytomies."""
        if not self.model.dating or share_a_date(self.model.dating.dates):
            return False
        return self.taxa > OUTBREAK_TAXA and self.changes < OUTBREAK_CHANGES * self.taxa

    @cached_property
    def polytomies(self) -> NDArray[np.intp]:
        """For each tip, the number of the one that it belongs to in a parsimony tree."""
        tops = polytomies(*self._parsimony_with_tree[1])[: self.taxa]
        return np.unique(tops, return_inverse=True)[1]

    def start_tree(self, state: State, key: int, rounds: int) -> None:
        """Gives the state a new tree, as `Parsimony.start` describes."""
        if self.is_outbreak and rounds >= 0:
            tree, sites = self.parsimony.tree(key, rounds, False), max(self.patterns.sites, 1)
            self.starts(state, *tree, Resolution(sites, np.random.default_rng(key)))
        else:
            self.parsimony.start(state, key, rounds)

    @cached_property
    def required_keys(self) -> frozenset[int]:
        """The keys of the clades that every tree must have."""
        required = Nesting(self.model.clades, self._names, rooted=self.rooted).members
        return frozenset(key_of_clade(tips, self.taxa, rooted=self.rooted) for tips in required)

    def least_heights(self, tip_sets: Sequence[int]) -> NDArray[np.float64]:
        """Those that the calibrations allow clades with these tips, which are given as bits."""
        heights = np.zeros(len(tip_sets))
        for clade in (each for each in self.model.clades if each.age):
            own = bit_set(members(clade, self._names, rooted=True))
            holds = np.array([tips & own == own for tips in tip_sets])
            heights = np.maximum(heights, holds * clade.heights[0])
        return heights

    @cached_property
    def log_prior_mass(self) -> tuple[float, float]:
        """The log of what clades leave of the prior, and the standard error of that."""
        return log_prior_mass(self.model, self._names)

    @cached_property
    def start(self) -> NDArray[np.float64]:
        """Plausible values of the free parameters, as unconstrained coordinates."""
        position = []
        for parameter in self.model.parameters:
            counts = None
            if parameter.kind == "freqs":
                counts = self._sites.state_counts(parameter.partitions) + 1
            position += parameter.start(counts)
        if not all(abs(coordinate) < 100 for coordinate in position):
            raise InputError("a prior puts its parameter beyond 1e-43 to 1e43; check --prior.")
        return np.array(position, float)

    def new_state(self) -> State:
        return self._new_state(self.patterns, self.start)

    def with_patterns(self, patterns: Patterns) -> "Posterior":
        """A copy whose states prune these patterns: one rank's share of the sites."""
        other = copy.copy(self)
        other.patterns = patterns
        return other
