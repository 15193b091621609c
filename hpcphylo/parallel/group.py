"""The interface by which ranks communicate, and its trivial form for a single process.

Unless a method says otherwise it is collective: every rank of the group must call it.
mpi_group.py implements it with MPI.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError, RunError, Stopped

K = TypeVar("K")
T = TypeVar("T")


class Group:
    """A group of one process, which needs no MPI."""

    rank = 0
    size = 1
    crowding = 1.0  # ranks per core, on the machine that has most

    @property
    def crowded(self) -> bool:
        return self.crowding > 1

    def split(self, colour: int | None) -> "Group":
        """The group of the ranks that give this colour; with None, this rank alone."""
        return Group()

    def close(self) -> None:
        """Release a group that came from `split`."""

    def ranks_on_this_machine(self) -> int:
        return 1

    def maxima(self, *values: float) -> Sequence[float]:
        """For each of the values, the largest on any rank."""
        return values

    def sum_integers(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        return values

    def share_rows(self, table: NDArray[np.int64]) -> None:
        """Fill each rank's row of `table` from that rank."""

    def exchange(
        self, messages: Mapping[int, NDArray[np.float64]], sources: Sequence[int]
    ) -> list[NDArray[np.float64]]:
        """Send to some other ranks, and receive from `sources`; only those take part."""
        return []

    def broadcast_array(self, array: NDArray[np.float64], root: int) -> NDArray[np.float64]:
        return array

    def pass_down(self, words: NDArray[np.uint64]) -> None:
        """For a site team: fill `words` from its leader, rank 0, which does not wait."""

    def add_up(self, values: NDArray[np.float64]) -> None:
        """After `pass_down`: sum `values` on rank 0. Their last `size` entries carry timings."""

    def fail(self, error: BaseException) -> None:
        """End the job, for compiled code that cannot raise its error. Not collective."""
        raise error

    def broadcast(self, value: T, root: int = 0) -> T:
        return value

    def scatter(self, values: Sequence[T]) -> T:
        """Each rank gets its own of rank 0's `values`."""
        return values[0]

    def gather(self, value: T, root: int = 0) -> list[T]:
        """Every rank's value on the root; elsewhere nothing."""
        return [value]

    def gather_everywhere(self, value: T) -> list[T]:
        return [value]

    def deliver(self, held: Mapping[K, T], wanted: Iterable[K]) -> dict[K, T]:
        """The values that this rank wants, each from the one rank that holds it."""
        return {key: held[key] for key in wanted}

    def gather_in_turn(self, value: T) -> Iterator[T]:
        """Like `gather`, but rank 0 holds one value at a time. It must read to the end."""
        yield value

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on rank 0, and give all ranks its result or its error."""
        result, error = self.broadcast(_attempt(action) if self.rank == 0 else (None, None))
        if error:
            raise agreed(error)
        return result  # type: ignore[return-value]

    def on_each(self, action: Callable[[], T]) -> T:
        """Do something on every rank, apart from the rest. If any fails, all raise its error."""
        result, mine = _attempt(action)
        for error in self.gather_everywhere(mine):
            if error:
                raise agreed(error)
        return result  # type: ignore[return-value]


def _attempt(action: Callable[[], T]) -> tuple[T | None, Exception | None]:
    try:
        return action(), None
    except (InputError, RunError) as error:
        return None, error


def agreed(error: Exception) -> Exception:
    """Marks an error that every rank is about to raise, so that none aborts the job."""
    vars(error)["_on_all_ranks"] = True
    return error


def is_agreed(error: BaseException) -> bool:
    return isinstance(error, Stopped) or "_on_all_ranks" in vars(error)
