"""Counts what one rank computes and communicates.

Each rank keeps a clock that advances by its own CPU time outside MPI. At every collective, the
clocks of the group jump to the latest among them. The clock thus shows the time that the run would
take with a core per rank and a free network, however few cores there really are.
"""

import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcphylo.parallel.group import Group, K, T

OUTSIDE = "set-up and summary"
WARM_UP = "warm-up"


@dataclass
class Account:
    """`clock` is this rank's `work`, and its waiting for others. `traffic` is bytes in and out."""

    collectives: int = 0
    traffic: int = 0
    work: float = 0
    clock: float = 0


class Ledger:
    def __init__(self) -> None:
        self.accounts: dict[str, Account] = defaultdict(Account)
        self._phase, self._clock, self._mark = OUTSIDE, 0.0, time.thread_time()

    def charge_work(self) -> None:
        work = time.thread_time() - self._mark
        self._mark += work
        self.accounts[self._phase].work += work
        self._advance(work)

    def _advance(self, seconds: float) -> None:
        self._clock += seconds
        self.accounts[self._phase].clock += seconds

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self.charge_work()
        outer = self._phase
        self._phase = outer if outer == WARM_UP else name
        yield
        self.charge_work()
        self._phase = outer

    def collective(
        self, group: Group, call: Callable[[], T], traffic: Callable[[T], int] = lambda result: 0
    ) -> T:
        self.charge_work()
        self._advance(group.maxima(self._clock)[0] - self._clock)
        result = call()
        self.accounts[self._phase].collectives += 1
        self.accounts[self._phase].traffic += traffic(result)
        self._mark = time.thread_time()
        return result


def _size(value: Any) -> int:
    return value.nbytes if isinstance(value, np.ndarray) else len(pickle.dumps(value))


def counted(group: Group, ledger: Ledger) -> Group:
    return _CountedGroup(group, ledger) if group.size > 1 else group


class _CountedGroup(Group):
    """Counts its calls, and the bytes that this rank gives and gets, without MPI's own relaying."""

    def __init__(self, group: Group, ledger: Ledger) -> None:
        self._group, self._ledger = group, ledger
        self.rank, self.size = group.rank, group.size

    def _count(self, name: str, traffic: Callable[[Any], int], *arguments: Any) -> Any:
        method = getattr(self._group, name)
        return self._ledger.collective(self._group, lambda: method(*arguments), traffic)

    def split(self, colour: int | None) -> Group:
        return counted(self._count("split", lambda _: 0, colour), self._ledger)

    def close(self) -> None:
        self._group.close()

    def ranks_on_this_machine(self) -> int:
        return self._count("ranks_on_this_machine", lambda _: 0)

    def maxima(self, *values: float) -> Sequence[float]:
        return self._count("maxima", lambda _: 16 * len(values), *values)

    def sum_integers(self, values: Any) -> Any:
        return self._count("sum_integers", lambda _: 2 * values.nbytes, values)

    def share_rows(self, table: Any) -> None:
        self._count("share_rows", lambda _: table.nbytes, table)

    def exchange(self, messages: Mapping[int, Any], sources: Sequence[int]) -> list[Any]:
        sent = sum(map(_size, messages.values()))
        return self._count("exchange", lambda got: sent + sum(map(_size, got)), messages, sources)

    def broadcast_array(self, array: Any, root: int) -> Any:
        self._ledger.collective(self._group, lambda: None)  # its size goes first
        return self._count("broadcast_array", _size, array, root)

    def broadcast(self, value: T, root: int = 0) -> T:
        return self._count("broadcast", _size, value, root)

    def scatter(self, values: Sequence[T]) -> T:
        return self._count("scatter", lambda got: _size(got if self.rank else values[1:]), values)

    def gather(self, value: T, root: int = 0) -> list[T]:
        return self._count("gather", lambda got: _size(got[1:] if got else value), value, root)

    def gather_everywhere(self, value: T) -> list[T]:
        return self._count("gather_everywhere", _size, value)

    def deliver(self, held: Mapping[K, T], wanted: Iterable[K]) -> dict[K, T]:
        def traffic(got: dict[K, T]) -> int:
            return sum(_size(value) for key, value in got.items() if key not in held)

        return self._count("deliver", traffic, held, wanted)

    def gather_in_turn(self, value: T) -> Iterator[T]:
        # The same bytes reach rank 0; only its memory differs, and that is not measured here.
        return iter(self.gather(value))
