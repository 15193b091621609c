"""Sites as patterns."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.alphabets import Sets
from hpcphylo.model.nucleotides import relabelled, symmetries
from hpcphylo.model.substitution import Substitution


def site_patterns(sets: Sets, substitution: Substitution) -> tuple[Sets, NDArray[np.int64]]:
    """The distinct columns that hold data, and their counts; never none.

    Columns that the model cannot tell apart count as one.
    """
    missing = substitution.alphabet.missing
    columns = np.ascontiguousarray(sets[:, (sets != missing).any(axis=0)].T)
    if not len(columns):
        return np.full((len(sets), 1), missing, sets.dtype), np.ones(1, np.int64)
    if len(orders := symmetries(substitution)) > 1:
        columns = relabelled(columns, np.array(orders))
    whole = columns.view(f"V{len(sets) * sets.itemsize}").ravel()
    _, first, counts = np.unique(whole, return_index=True, return_counts=True)
    return columns[first].T, counts


def require_variable(sets: Sets, partition: Partition, substitution: Substitution) -> None:
    """A site in which all taxa may have the same state is impossible under +ASC."""
    shared = np.bitwise_and.reduce(sets[:, partition.sites], axis=0)
    sites = partition.sites[(shared != 0) & (shared != substitution.alphabet.missing)] + 1
    if len(sites):
        listed = ", ".join(map(str, sites[:10])) + ", …" * (len(sites) > 10)
        raise InputError(
            f"{substitution.name} is for variable sites only, but {len(sites)} of the sites of "
            f"{partition.name!r} are constant, or could be through gaps and ambiguity codes: "
            f"{listed}. Remove them, or leave out +ASC if constant sites were never filtered out."
        )
