import numpy as np
from numpy.typing import NDArray

from hpcphylo.parallel.group import Group

def share(count: int, rank: int, size: int) -> tuple[int, int]: ...

class Resampler:
    reference: int
    def __init__(self, total_count: int, group: Group) -> None: ...
    total_count: int
    first: int
    count: int
    ess: float
    log_mean: float
    def resample(self, log_weights: NDArray[np.float64], key: int) -> NDArray[np.int64]: ...
