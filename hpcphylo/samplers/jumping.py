"""Makes a state's jumps between peaks at their rates, and tries jumps out for a fit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.jumping import Jumping
from hpcphylo._native.state import State
from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.disputes import Jump
from hpcphylo.proposal.jump_trials import Trials
from hpcphylo.proposal.jumps import attempts_at

# More particles cross more often, but not in proportion to their cost.
JUMP_PARTICLES, JUMP_BYTES = 2, 16 << 20


def jump_sweep(state: State) -> Sweep:
    """It can serve any state of the same posterior."""
    return Sweep(
        state, particles=JUMP_PARTICLES, group=Group(), rdoup=False, threshold=0, memory=JUMP_BYTES
    )


class JumpSchedule:
    def __init__(self, base: GuidedBase, sweep: Sweep, jumps: Sequence[Jump]) -> None:
        self._jumping, self._jumps = Jumping(base, sweep), jumps
        self._rates = np.array([jump.rate for jump in jumps])

    def attempt(self, key: int, iteration: int) -> None:
        attempts = attempts_at(self._rates, iteration)
        for turn in np.flatnonzero(attempts).tolist():
            self._jumping.attempt(derive(key, turn), self._jumps[turn], attempts[turn])


def try_out(
    posterior: Posterior, guide: Guide, trials: Trials, rows: range, *, draws_categories: bool
) -> NDArray[np.float64]:
    """The chance and the merges of each trial on these of the trees, as [rows, jumps, 2]."""
    results, state = np.zeros((len(rows), len(trials.jumps), 2)), posterior.new_state()
    jumping = Jumping(GuidedBase(Window(state), guide), jump_sweep(state))
    for row, found in zip(rows, results, strict=True):
        state.sum_categories()
        trials.trees.load(row, state)
        if draws_categories:
            state.draw_categories(derive(row))
        for turn in np.flatnonzero(trials.is_wanted[row]).tolist():
            found[turn] = jumping.probe(derive(row, turn), trials.jumps[turn])
    return results
