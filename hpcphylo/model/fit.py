"""Whether the partitions' models can be models of their data."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import SYMBOLS, Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed, shown
from hpcphylo.model.sites.alphabets import STANDARD, could_be_constant, state_sets
from hpcphylo.model.sites.substitution import Substitution

_TO_TRY = {"dna": "GTR+G", "protein": "LG+G", "standard": "Mk+ASC+G"}
_DATA_KINDS = {
    "dna": "nucleotides",
    "protein": "protein sequences",
    "standard": "standard characters",
}
_MODEL_KINDS = {"dna": "nucleotide", "protein": "protein", "standard": "morphological"}


def require_fit(
    alignment: Alignment,
    partitions: Sequence[Partition],
    substitutions: Sequence[Substitution],
    *,
    ignored: bool = False,
    numbers: NDArray[np.intp] | None = None,
) -> None:
    """`numbers` are the sites' own in the file. If the data are `ignored`, no site is at fault."""
    numbers = np.arange(alignment.cells.shape[1]) + 1 if numbers is None else numbers
    for partition, model in zip(partitions, substitutions, strict=True):
        where = f" of {shown(partition.name)}" * (len(partitions) > 1)
        for alphabet, sites in alignment.by_alphabet(partition.sites).items():
            if alphabet != model.alphabet.name:
                raise InputError(
                    f"the model {model.name}{where} is a {_MODEL_KINDS[model.alphabet.name]} "
                    f"model, but from site {numbers[sites[0]]} these are {_DATA_KINDS[alphabet]}. "
                    f"Try {_TO_TRY[alphabet]}."
                )
        if model.variable_only and any(alignment.constant_sites):
            raise InputError("--constant-sites takes the place of +ASC. Give one of the two.")
        if model.states and not ignored:
            sets = state_sets(alignment, partition.sites)
            for taxon, site in np.argwhere((sets != STANDARD.missing) & (sets >> model.states > 0)):
                raise InputError(
                    f"{model.name} has the states 0-{SYMBOLS[model.states - 1]}, but "
                    f"{shown(alignment.taxa[taxon])} has a higher one at site "
                    f"{numbers[partition.sites[site]]}. Plain Mk takes each character's own."
                )
        if model.variable_only and not model.standard and not ignored:
            constant = numbers[partition.sites[could_be_constant(alignment, partition.sites)]]
            if len(constant):
                raise InputError(
                    f"{model.name} is for variable sites only, but {len(constant)} of the sites"
                    f"{where} are constant, or could be through gaps and ambiguity codes: "
                    f"{listed(list(map(str, constant)), 10)}. Leave them out with --exclude-sites "
                    "constant, or leave out +ASC if constant sites were never filtered out."
                )
