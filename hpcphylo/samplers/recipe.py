"""What one iteration of a chain consists of."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.parameter_moves import Block

FIRST_LENGTH_STEP = 2.5


def regrafts_per_iteration(taxa: int) -> int:
    return round(2 * math.sqrt(taxa))


@dataclass(frozen=True)
class MoveRecipe:
    """The Metropolis half. `steps` has the size of length moves, then each block's."""

    blocks: list[Block]
    steps: NDArray[np.float64]
    tours: int = 0
    regrafts: int = 0
    tree_period: int = 1  # the tours and regrafts come at one iteration in so many
    heat: float = 1  # of changes of topology; only warm-up may raise it


@dataclass(frozen=True)
class SweepRecipe:
    """The particle half: `nodes` sweeps per window, of which `retained` are conditional.

    Without a guide the base is the prior. With one, iterations take the window `widths` in turn,
    and with `prior_every` one in so many uses the prior base, which can reach every tree.
    """

    particles: int
    rdoup: bool = False
    threshold: float = 0.5
    ancestor_sampling: bool = False
    nodes: int = 1
    retained: int = 1
    guide: Guide | None = None
    widths: tuple[int, ...] = ()
    prior_every: int = 0
