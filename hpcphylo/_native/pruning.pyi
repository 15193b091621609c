from collections.abc import Sequence
from typing import final

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.alphabets import Sets
from hpcphylo.model.substitution import Substitution

def vector_paths() -> list[str]: ...

@final
class Patterns:
    def __init__(
        self,
        sets: Sequence[Sets],
        counts: Sequence[NDArray[np.int64]],
        substitutions: Sequence[Substitution],
        path: str,
    ) -> None: ...
    @property
    def taxa(self) -> int: ...
    @property
    def partitions(self) -> int: ...
    @property
    def partial_size(self) -> int: ...
    @property
    def working_bytes(self) -> int: ...
    @property
    def sites(self) -> float: ...
    @property
    def path(self) -> str: ...
