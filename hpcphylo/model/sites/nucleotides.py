"""The relabellings of nucleotides that a model cannot see."""

from functools import cache
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.sites.alphabets import DNA, Sets
from hpcphylo.model.sites.substitution import Substitution

BASES, MISSING = DNA.states, DNA.missing


@cache
def symmetries(substitution: Substitution) -> list[tuple[int, ...]]:
    """The orders of the bases that the model cannot tell apart, whatever its parameters."""
    orders = list(permutations(range(len(BASES))))
    if substitution.free_frequencies or substitution.alphabet is not DNA:
        return orders[:1]
    digits = dict(zip(map(frozenset, combinations(orders[0], 2)), substitution.code, strict=True))
    return [
        order
        for order in orders
        if all(digits[frozenset(order[base] for base in pair)] == digits[pair] for pair in digits)
    ]


def relabelled(columns: Sets, orders: NDArray[np.intp]) -> Sets:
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
