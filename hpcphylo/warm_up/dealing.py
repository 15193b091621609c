"""Balances the jobs of a stage over the ranks. Who runs a job never changes what it finds."""

import heapq
from collections.abc import Mapping
from typing import TypeVar

Name = TypeVar("Name")


def deal(left: Mapping[Name, int], begun: Mapping[Name, int], ranks: int) -> dict[Name, int]:
    """Each job's rank, given the iterations `left` in each, and the ranks of those `begun`.

    A rank's new jobs are neighbours in `left`, so that it needs the briefs of few chains.
    """
    loads = [0] * ranks
    for name, rank in begun.items():
        loads[rank] += left[name]
    waiting, takers = [name for name in left if name not in begun], []
    queue = sorted((load, rank) for rank, load in enumerate(loads))
    for name in waiting:
        load, rank = queue[0]
        heapq.heapreplace(queue, (load + left[name], rank))
        takers.append(rank)
    return {**begun, **dict(zip(waiting, sorted(takers), strict=True))}
