"""An alignment under a model: all that the samplers know of either."""

import os
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.parsimony import Parsimony
from hpcphylo._native.pruning import Patterns, vector_paths
from hpcphylo._native.state import State
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.model.compiled import compile_model
from hpcphylo.model.model import Model
from hpcphylo.model.patterns import require_variable, site_patterns


def vector_path() -> str:
    supported = vector_paths()
    path = os.environ.get("HPCPHYLO_VECTOR_PATH") or supported[0]
    if path not in supported:
        raise InputError(
            f"HPCPHYLO_VECTOR_PATH is {path!r}, but this processor runs {', '.join(supported)}."
        )
    return path


def require_dna(alignment: Alignment) -> None:
    if alignment.alphabet != "dna":
        raise InputError("these are protein sequences; only nucleotide models are offered.")


def require_alphabet(alignment: Alignment, model: Model) -> None:
    for partition, substitution in zip(model.partitions, model.substitutions, strict=True):
        if substitution.alphabet.name != alignment.alphabet:
            where = f" of {partition.name!r}" * (len(model.partitions) > 1)
            if alignment.alphabet == "dna":
                fault = "is a protein model, but these are nucleotides. Try GTR+G"
            else:
                fault = "is a nucleotide model, but these are protein sequences. Try LG+G"
            raise InputError(f"the model {substitution.name}{where} {fault}.")


class Posterior:
    def __init__(self, alignment: Alignment, model: Model, *, prior_only: bool = False) -> None:
        require_alphabet(alignment, model)
        self.model = model
        self.taxa = len(alignment.taxa)
        self.clock = model.clock
        self._alphabet = model.substitutions[0].alphabet
        self._sets = self._alphabet.sets(alignment.cells)
        if prior_only:
            self._sets[:] = self._alphabet.missing
        found = []
        for partition, substitution in zip(model.partitions, model.substitutions, strict=True):
            if substitution.variable_only:
                require_variable(self._sets, partition, substitution)
            found.append(site_patterns(self._sets[:, partition.sites], substitution))
        sets, counts = zip(*found, strict=True)
        self.patterns = Patterns(sets, counts, model.substitutions, vector_path())
        self.compiled, self.logged_values = compile_model(model, self.taxa)
        self.dimension = self.compiled.dimension
        self.columns = (
            "log_likelihood",
            "tree_length",
            *["tree_height"] * self.clock,
            *(c for p in model.parameters if p.free for c in p.columns),
        )

    @cached_property
    def parsimony(self) -> Parsimony:
        variable = np.bitwise_and.reduce(self._sets, axis=0) == 0
        return Parsimony(self._sets[:, variable], len(self._alphabet.states), self.patterns.sites)

    @cached_property
    def start(self) -> NDArray[np.float64]:
        """A plausible position."""
        position = []
        for parameter in self.model.parameters:
            counts = None
            if parameter.kind == "freqs":
                sites = self.model.sites_of(parameter)
                counts = self._alphabet.counts(self._sets[:, sites]).astype(np.float64) + 1
            position += parameter.start(counts)
        if not all(abs(coordinate) < 100 for coordinate in position):
            raise InputError("a prior puts its parameter beyond 1e-43 to 1e43; check --prior.")
        return np.array(position, float)

    def new_state(self) -> State:
        return State(self.patterns, self.compiled, self.start)
