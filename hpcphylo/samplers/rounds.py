"""The order in which the samples of a chain's walkers become the rows of its files.

A chain is several independent Markov sequences, its walkers, which ranks can run side by side.
They are written in rounds: a block of rows from the first walker, then from the second, and so on.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.samplers.logged_slots import MOST_LOGGED_SLOTS, LoggedSlots
from hpcphylo.settings import DEFAULT_PRECISION, Settings

# Iterations of one walker in one round. A block must be longer than the autocorrelation time, or
# other programs would take the rows for independent; but rows wait in memory for those before them.
SHORTEST_BLOCK, LONGEST_BLOCK = 16, 256
GROWTH = 0.12  # a block's share of the iterations before it
# The walkers of all chains together. With fewer cells in the alignment than the third figure, a run
# is so short that more ranks would gain nothing.
MANY_WALKERS, FEW_WALKERS, SMALL_ALIGNMENT = 64, 16, 100_000
_PLAIN_PARTICLES = 8


def default_walkers(settings: Settings, cells: int) -> int:
    """The number per chain. Each must run far longer than its burn-in, so slow samplers and rough
    runs get fewer; so do those with many particles or SMC nodes, which can use ranks otherwise."""
    if settings.sampler == "smc" or settings.base == "prior" or not settings.tree_moves:
        return 1
    total: float = MANY_WALKERS if cells >= SMALL_ALIGNMENT else FEW_WALKERS
    total *= min(1, DEFAULT_PRECISION / settings.precision)
    total /= max(1, (settings.particles or 0) / _PLAIN_PARTICLES)
    total /= settings.nodes if settings.sampler == "ipmcmc" else 1
    return 2 ** max(0, round(math.log2(total / settings.chains)))


@dataclass(frozen=True)
class Rounds:
    """In each round, each walker in turn gives a block of rows, one for `every` iterations.

    A chain's iterations are numbered in that order too, whatever the order in which ranks do them.
    """

    walkers: int = 1
    every: int = 1

    @cached_property
    def _growing(self) -> NDArray[np.int64]:
        """A walker's number of rows before each round, until the blocks have their full length."""
        shortest, longest = (math.ceil(n / self.every) for n in (SHORTEST_BLOCK, LONGEST_BLOCK))
        rows, block = [0], 0
        while block < longest:
            block = min(longest, max(shortest, math.ceil(GROWTH * rows[-1])))
            rows.append(rows[-1] + block)
        return np.array(rows)

    def _rows_before(self, rounds: NDArray[np.int64]) -> NDArray[np.int64]:
        table = self._growing
        listed = np.minimum(rounds, len(table) - 1)
        return table[listed] + (rounds - listed) * (table[-1] - table[-2])

    def _rounds_of(self, rows: NDArray[np.integer]) -> NDArray[np.int64]:
        table, own = self._growing, rows // self.walkers
        beyond = np.maximum(own - table[-1], 0) // (table[-1] - table[-2])
        return np.searchsorted(table, own, side="right") - 1 + beyond

    def own_iterations(self, number: int) -> range:
        """A round's iterations, as each walker numbers its own."""
        return range(*(self._rows_before(np.array([number, number + 1])) * self.every).tolist())

    def iterations(self, number: int) -> range:
        """A round's iterations, as the chain numbers them."""
        own = self.own_iterations(number)
        return range(own.start * self.walkers, own.stop * self.walkers)

    def offset(self, number: int, walker: int) -> int:
        """The chain's number of an iteration in this round, less the walker's own number of it."""
        own = self.own_iterations(number)
        return own.start * (self.walkers - 1) + walker * len(own)

    def round_of(self, iteration: int) -> int:
        return int(self._rounds_of(np.array(iteration // self.every)))

    def walkers_of(self, rows: NDArray[np.integer]) -> NDArray[np.intp]:
        rounds = self._rounds_of(rows)
        start, stop = self._rows_before(rounds), self._rows_before(rounds + 1)
        return (rows - start * self.walkers) // (stop - start)

    def walkers_within(self, iterations: int | None) -> int:
        """How many walkers contribute to a chain of this length."""
        first = len(self.own_iterations(0))
        return min(self.walkers, math.ceil(iterations / first)) if iterations else self.walkers

    def unbroken(self, number: int, done: NDArray[np.int64]) -> int:
        """The chain's iterations before the first missing one, given each walker's count."""
        own = self.own_iterations(number)
        walker = int(np.argmax(done < own.stop)) if done.min() < own.stop else self.walkers - 1
        return self.offset(number, walker) + int(done[walker])


@dataclass(frozen=True)
class Sequences:
    """Numbers the Markov sequences in a chain's rows: each logged slot of each walker."""

    rounds: Rounds
    slots: LoggedSlots

    @property
    def count(self) -> int:
        return self.rounds.walkers * min(self.slots.slots, MOST_LOGGED_SLOTS)

    def of_rows(self, rows: NDArray[np.integer]) -> NDArray[np.intp]:
        return self.slots.of_rows(rows) * self.rounds.walkers + self.rounds.walkers_of(rows)
