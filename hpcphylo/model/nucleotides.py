"""Nucleotides as sets of states, and sites as patterns."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.substitution import Substitution

BASES = "ACGT"
MISSING = 15

# The letter of each non-empty set of bases, with A as the lowest bit.
_LETTERS = "ACMGRSVTWYHKDB"
_SETS = np.full(256, MISSING, np.uint8)
_SETS[list(_LETTERS.encode())] = np.arange(1, MISSING)


def state_sets(cells: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return _SETS[cells]


@cache
def symmetries(substitution: Substitution) -> list[tuple[int, ...]]:
    """The orders of the bases that the model cannot tell apart, whatever its parameters."""
    orders = list(permutations(range(len(BASES))))
    if substitution.free_frequencies:
        return orders[:1]
    digits = dict(zip(map(frozenset, combinations(orders[0], 2)), substitution.code, strict=True))
    return [
        order
        for order in orders
        if all(digits[frozenset(order[base] for base in pair)] == digits[pair] for pair in digits)
    ]


def site_patterns(
    sets: NDArray[np.uint8], orders: Sequence[tuple[int, ...]] = ()
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The distinct columns that hold data, and their counts; never none.

    Columns that differ only by one of the `orders` of the bases count as one.
    """
    columns = np.ascontiguousarray(sets[:, (sets != MISSING).any(axis=0)].T)
    if not len(columns):
        return np.full((len(sets), 1), MISSING, np.uint8), np.ones(1, np.int64)
    if len(orders) > 1:
        columns = _relabelled(columns, np.array(orders))
    whole = columns.view(f"V{len(sets)}").ravel()
    _, first, counts = np.unique(whole, return_index=True, return_counts=True)
    return columns[first].T, counts


def _relabelled(columns: NDArray[np.uint8], orders: NDArray[np.intp]) -> NDArray[np.uint8]:
    """Each column in the order that brings its bases nearest to appearing as A, C, G, T."""
    bases = np.arange(len(BASES))
    # An extra taxon with every base puts the absent ones last.
    appearances = [
        np.column_stack([columns == 1 << base, np.ones(len(columns), bool)]).argmax(axis=1)
        for base in bases
    ]
    ranks = np.argsort(appearances, axis=0, kind="stable").argsort(axis=0)
    digits = len(BASES) ** bases[::-1]
    _, example, kind = np.unique(digits @ ranks, return_index=True, return_inverse=True)
    best = orders[(ranks[:, example].T[:, orders] @ digits).argmin(axis=1)]
    tables = ((np.arange(MISSING + 1)[:, None] >> best[:, None] & 1) << bases).sum(axis=2)
    return tables.astype(np.uint8)[kind[:, None], columns]


def base_counts(sets: NDArray[np.uint8]) -> NDArray[np.int64]:
    return np.bincount(sets.ravel(), minlength=MISSING + 1)[[1, 2, 4, 8]]
