"""A Group on an MPI communicator. Importing this module starts MPI.

Each method pauses the stopwatch, so that waiting for other ranks does not count as work.
"""

import os
import pickle
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import NDArray

from hpcphylo.parallel.group import Group, K, T
from hpcphylo.parallel.stopwatch import stopwatch

# Libraries before MPI 4 count a message's bytes in a C int.
LARGEST_PLAIN_MESSAGE = 2**31 - 1
_LONGEST_NAP = 0.004
# A site team meets thousands of times a second, so its ranks yield this long before they sleep.
_SITE_TEAMS_PATIENCE = 0.02


class MpiGroup(Group):
    """Where ranks are `crowded` on too few cores, those that wait for the others sleep."""

    def __init__(self, communicator: MPI.Intracomm = MPI.COMM_WORLD, crowding: float = 1) -> None:
        self._communicator = pkl5.Intracomm(communicator)  # sends objects of any size
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()
        self.crowding = crowding
        self._passed_at = 0.0  # the stopwatch's path at the last `pass_down`

    def notice_crowding(self) -> None:
        usable = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
        with self._communicating():
            machine = self._communicator.Split_type(MPI.COMM_TYPE_SHARED)
            cores = set().union(*machine.allgather(set(usable(0))))
            self.crowding = max(1, self._communicator.allreduce(machine.size / len(cores), MPI.MAX))
            machine.Free()

    @contextmanager
    def _communicating(self) -> Iterator[None]:
        stopwatch.pause()
        yield
        stopwatch.resume()

    @contextmanager
    def _meeting(self) -> Iterator[None]:
        """For a collective call: the ranks first wait for each other, asleep if crowded."""
        self.maxima()
        yield
        stopwatch.resume()

    def split(self, colour: int | None) -> Group:
        with self._meeting():
            part = self._communicator.Split(MPI.UNDEFINED if colour is None else colour, self.rank)
        if part == MPI.COMM_NULL:
            return Group()
        if part.Get_size() == 1:
            part.Free()
            return Group()
        return MpiGroup(MPI.Intracomm(part), self.crowding)

    def close(self) -> None:
        self._communicator.Free()

    def ranks_on_this_machine(self) -> int:
        with self._meeting():
            machine = self._communicator.Split_type(MPI.COMM_TYPE_SHARED)
        count = machine.Get_size()
        machine.Free()
        return count

    def maxima(self, *values: float) -> Sequence[float]:
        stopwatch.pause()
        array = np.array([*values, stopwatch.path], float)
        if self.crowded:
            _doze(self._communicator.Iallreduce(MPI.IN_PLACE, array, MPI.MAX))
        else:
            self._communicator.Allreduce(MPI.IN_PLACE, array, MPI.MAX)
        *found, path = array.tolist()
        stopwatch.resume(path)
        return found

    def sum_integers(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        total = np.empty_like(values)
        with self._meeting():
            self._communicator.Allreduce(values, total, MPI.SUM)
        return total

    def share_rows(self, table: NDArray[np.int64]) -> None:
        stopwatch.pause()  # a sweep has met in `maxima` just before
        self._communicator.Allgather(MPI.IN_PLACE, table)
        stopwatch.resume()

    def exchange(
        self, messages: Mapping[int, NDArray[np.float64]], sources: Sequence[int]
    ) -> list[NDArray[np.float64]]:
        stopwatch.pause()
        sends = [self._communicator.Isend(message, rank) for rank, message in messages.items()]
        received = []
        status = MPI.Status()
        for source in sources:
            self._communicator.Probe(source, status=status)
            received.append(np.empty(status.Get_count(MPI.DOUBLE)))
            self._communicator.Recv(received[-1], source)
        MPI.Request.Waitall(sends)
        stopwatch.resume()
        return received

    def broadcast_array(self, array: NDArray[np.float64], root: int) -> NDArray[np.float64]:
        stopwatch.pause()
        size = np.array([len(array) if self.rank == root else 0])
        self._communicator.Bcast(size, root)
        if self.rank != root:
            array = np.empty(size[0])
        self._communicator.Bcast(array, root)
        stopwatch.resume()
        return array

    def pass_down(self, words: NDArray[np.uint64]) -> None:
        stopwatch.pause()
        if self.crowded:
            _doze(self._communicator.Ibcast(words), _SITE_TEAMS_PATIENCE)
        else:
            self._communicator.Bcast(words)
        self._passed_at = stopwatch.path
        stopwatch.resume()

    def add_up(self, values: NDArray[np.float64]) -> None:
        stopwatch.pause()
        seconds = values[-self.size :]
        seconds.fill(0)
        seconds[self.rank] = mine = stopwatch.path - self._passed_at
        buffers = (values, None) if self.rank else (MPI.IN_PLACE, values)
        if self.crowded:
            _doze(self._communicator.Ireduce(*buffers), _SITE_TEAMS_PATIENCE)
        else:
            self._communicator.Reduce(*buffers)
        of_helpers = [0.0] if self.rank else seconds.tolist()[1:]
        stopwatch.credit(-mine if self.rank else sum(of_helpers))
        stopwatch.resume(self._passed_at + max(of_helpers))

    def fail(self, error: BaseException) -> None:
        print(f"hpcphylo: error on rank {MPI.COMM_WORLD.rank}: {error!r}", file=sys.stderr)
        abort(1)

    def broadcast(self, value: T, root: int = 0) -> T:
        with self._meeting():
            return self._communicator.bcast(value, root)

    def scatter(self, values: Sequence[T]) -> T:
        with self._meeting():
            return self._communicator.scatter(values)

    def gather(self, value: T, root: int = 0) -> list[T]:
        with self._meeting():
            return self._communicator.gather(value, root) or []

    def gather_everywhere(self, value: T) -> list[T]:
        mine = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        sizes = np.full(self.size, len(mine), np.int64)
        with self._meeting():
            self.share_rows(sizes)
        # pkl5 sends between every pair of ranks, which is too slow for the many small values.
        if sizes.sum() > LARGEST_PLAIN_MESSAGE:
            del mine
            with self._communicating():
                return self._communicator.allgather(value)
        ends = np.cumsum(sizes).tolist()
        whole = memoryview(bytearray(ends[-1]))
        with self._communicating():
            self._communicator.Allgatherv(mine, (whole, sizes.tolist()))
        return [pickle.loads(whole[start:end]) for start, end in pairwise([0, *ends])]

    def deliver(self, held: Mapping[K, T], wanted: Iterable[K]) -> dict[K, T]:
        wanted = list(wanted)
        lists = self.gather_everywhere((list(held), [key for key in wanted if key not in held]))
        holders = {key: rank for rank, (keys, _) in enumerate(lists) for key in keys}
        asked = [(rank, key) for rank, (_, keys) in enumerate(lists) for key in keys if key in held]
        packed = {
            key: pickle.dumps(held[key], pickle.HIGHEST_PROTOCOL) for key in {k for _, k in asked}
        }
        with self._communicating():
            sends = [self._communicator.isend(packed[key], rank) for rank, key in asked]
            got = {key: self._communicator.recv(source=holders[key]) for key in lists[self.rank][1]}
            pkl5.Request.waitall(sends)
        return {key: held[key] if key in held else pickle.loads(got[key]) for key in wanted}

    def gather_in_turn(self, value: T) -> Iterator[T]:
        if self.rank:
            with self._communicating():
                self._communicator.ssend(value, 0)
            return
        yield value
        for source in range(1, self.size):
            with self._communicating():
                value = self._communicator.recv(source=source)
            yield value


def _doze(request: MPI.Request, patience: float = 0) -> None:
    """Waits for a request without keeping the core from the ranks that share it."""
    began = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - began) < patience:
            os.sched_yield()
        else:
            time.sleep(min(_LONGEST_NAP, waited / 16))


def library() -> str:
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def abort(status: int) -> None:
    MPI.COMM_WORLD.Abort(status)
