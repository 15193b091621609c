from typing import final

import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.block_proposal import BlockProposal

@final
class Block:
    def __init__(self, law: BlockProposal) -> None: ...

@final
class Masses:
    def __init__(
        self, first: int, shares: NDArray[np.float64], prior: NDArray[np.float64]
    ) -> None: ...
