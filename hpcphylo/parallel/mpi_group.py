"""A group on an MPI communicator. Importing this module starts MPI."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import NDArray

from hpcphylo.parallel.group import Group, T

# Libraries before MPI 4 count a message's bytes in a C int.
LARGEST_PLAIN_MESSAGE = 2**31 - 1


class MpiGroup(Group):
    def __init__(self, communicator: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        self._communicator = pkl5.Intracomm(communicator)  # sends objects of any size
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()

    def split(self, colour: int | None) -> Group:
        part = self._communicator.Split(MPI.UNDEFINED if colour is None else colour, self.rank)
        if part == MPI.COMM_NULL:
            return Group()
        if part.Get_size() == 1:
            part.Free()
            return Group()
        return MpiGroup(MPI.Intracomm(part))

    def close(self) -> None:
        self._communicator.Free()

    def ranks_on_this_machine(self) -> int:
        machine = self._communicator.Split_type(MPI.COMM_TYPE_SHARED)
        count = machine.Get_size()
        machine.Free()
        return count

    def maxima(self, *values: float) -> Sequence[float]:
        array = np.array(values, float)
        self._communicator.Allreduce(MPI.IN_PLACE, array, MPI.MAX)
        return array.tolist()

    def sum_integers(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        total = np.empty_like(values)
        self._communicator.Allreduce(values, total, MPI.SUM)
        return total

    def share_rows(self, table: NDArray[np.int64]) -> None:
        self._communicator.Allgather(MPI.IN_PLACE, table)

    def exchange(
        self, messages: Mapping[int, NDArray[np.float64]], sources: Sequence[int]
    ) -> list[NDArray[np.float64]]:
        sends = [self._communicator.Isend(message, rank) for rank, message in messages.items()]
        received = []
        status = MPI.Status()
        for source in sources:
            self._communicator.Probe(source, status=status)
            received.append(np.empty(status.Get_count(MPI.DOUBLE)))
            self._communicator.Recv(received[-1], source)
        MPI.Request.Waitall(sends)
        return received

    def broadcast_array(self, array: NDArray[np.float64], root: int) -> NDArray[np.float64]:
        size = np.array([len(array) if self.rank == root else 0])
        self._communicator.Bcast(size, root)
        if self.rank != root:
            array = np.empty(size[0])
        self._communicator.Bcast(array, root)
        return array

    def broadcast(self, value: T) -> T:
        return self._communicator.bcast(value)

    def scatter(self, values: Sequence[T]) -> T:
        return self._communicator.scatter(values)

    def gather(self, value: T) -> list[T]:
        return self._communicator.gather(value) or []

    def gather_everywhere(self, value: T) -> list[T]:
        mine = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        sizes = np.full(self.size, len(mine), np.int64)
        self.share_rows(sizes)
        # pkl5 sends between every pair of ranks, which is too slow for the many small values.
        if sizes.sum() > LARGEST_PLAIN_MESSAGE:
            del mine
            return self._communicator.allgather(value)
        ends = np.cumsum(sizes).tolist()
        whole = memoryview(bytearray(ends[-1]))
        self._communicator.Allgatherv(mine, (whole, sizes.tolist()))
        return [pickle.loads(whole[start:end]) for start, end in pairwise([0, *ends])]

    def gather_in_turn(self, value: T) -> Iterator[T]:
        if self.rank:
            self._communicator.ssend(value, 0)
            return
        yield value
        for source in range(1, self.size):
            yield self._communicator.recv(source=source)


def library() -> str:
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def abort(status: int) -> None:
    MPI.COMM_WORLD.Abort(status)
