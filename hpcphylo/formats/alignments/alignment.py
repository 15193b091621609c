"""An alignment as every reader returns it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Alignment:
    """`cells` is taxa x sites of upper-case ASCII: IUPAC letters (T for U), `-` and `?`."""

    taxa: tuple[str, ...]
    cells: NDArray[np.uint8]
    alphabet: Literal["dna", "protein"] = "dna"
    format: str = "FASTA"
    warnings: tuple[str, ...] = ()
