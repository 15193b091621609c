"""A tree as flat arrays, so that no operation on it needs recursion."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Tree:
    """Node `i < len(taxa)` is the tip `taxa[i]`; children precede parents; the root is last.

    `parent[root]` is -1 and `length[i]` is the branch above node i (0 at the root, NaN where a
    file gave none). A node may have any number of children.
    """

    taxa: tuple[str, ...]
    parent: NDArray[np.int32]
    length: NDArray[np.float64]
    rooted: bool
