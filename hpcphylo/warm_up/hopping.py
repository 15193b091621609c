"""Basin hopping, for the further searches: heats and cools again and again, keeping the best peak.

Slow cooling alone ends on the widest peak. Judging each peak at its top also finds narrow ones.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.climbing import Climber
from hpcphylo._native.state import State
from hpcphylo.arrays import Arrays
from hpcphylo.model.posterior import Posterior

# At the first heat, a chain crosses valleys that are a hundred log units deep.
FIRST_HEAT, LAST_HEAT = 20, 2
# Iterations of one hop. Some landscapes yield to many short hops and others to a few long ones,
# so each search takes one of these.
HOP_LENGTHS = (4, 4, 10)


class Hopping:
    def __init__(self, posterior: Posterior, state: State, iterations: int, key: int) -> None:
        self._posterior, self._state, self._iterations = posterior, state, iterations
        self._heats = np.geomspace(FIRST_HEAT, LAST_HEAT, HOP_LENGTHS[key % len(HOP_LENGTHS)])
        self._best, self._log_likelihood = state.save(), -math.inf

    def heat(self, iteration: int) -> float:
        """After its hops, a search samples the peak that it has kept."""
        return self._heats[iteration % len(self._heats)] if iteration < self._iterations else 1

    def judge(self, iteration: int) -> None:
        """Call before each iteration. After a hop, it goes back to the best peak so far."""
        if iteration % len(self._heats) or iteration > self._iterations:
            return
        if not self._posterior.rooted:
            Climber(self._state).climb()
        if (reached := self._state.log_likelihood()) > self._log_likelihood:
            self._best, self._log_likelihood = self._state.save(), reached
        self._state.load(self._best)

    def save(self) -> dict[str, NDArray]:
        return {"best": self._best, "height": np.array(self._log_likelihood)}

    def restore(self, arrays: Arrays) -> None:
        self._best, self._log_likelihood = arrays["best"], float(arrays["height"])
