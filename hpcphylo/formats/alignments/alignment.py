"""An alignment as every reader returns it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.text.statements import Statement


@dataclass(frozen=True, eq=False)
class Alignment:
    """`cells` is taxa x sites of upper-case ASCII: IUPAC letters (T for U), `-` and `?`."""

    taxa: tuple[str, ...]
    cells: NDArray[np.uint8]
    alphabet: Literal["dna", "protein"] = "dna"
    format: str = "FASTA"
    warnings: tuple[str, ...] = ()
    # What else the source held: a NEXUS file's commands, or a folder's loci with their lengths.
    statements: tuple[Statement, ...] = field(default=(), repr=False, kw_only=True)
    loci: tuple[tuple[str, int], ...] = field(default=(), repr=False, kw_only=True)
    path: str = field(default="", repr=False, kw_only=True)
