"""The check that each partition's site model can be a model of that partition's data."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import shown
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.substitution import FAMILIES


def require_fit(
    alignment: Alignment,
    partitions: Sequence[Partition],
    substitutions: Sequence[SiteModel],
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
                fitting = next(family for family in FAMILIES if family.datatype == alphabet)
                raise InputError(
                    f"the model {model.name}{where} is a {model.kind} model, but from site "
                    f"{numbers[sites[0]]} these are {fitting.data_noun}. Try {fitting.suggested}."
                )
        if model.variable_only and any(alignment.constant_sites):
            raise InputError("--constant-sites takes the place of +ASC. Give one of the two.")
        if not ignored:
            model.check_data(alignment, partition.sites, numbers, where)
