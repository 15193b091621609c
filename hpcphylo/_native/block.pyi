import numpy as np
from numpy.typing import NDArray

from hpcphylo.proposal.block_proposal import BlockProposal

class Block:
    def __init__(self, law: BlockProposal) -> None: ...

class Masses:
    def __init__(
        self, first: int, shares: NDArray[np.float64], prior: NDArray[np.float64]
    ) -> None: ...
