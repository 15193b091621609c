"""Decides which ranks share the sites of a long alignment, and which sites each takes.

The site patterns come in segments, and each rank of a site team prunes some of them.
site_sharing.py puts the teams to work; layout.py then deals only with their leaders.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpcphylo.parallel.layout import even_parts

# With less work per likelihood, counted in patterns of DNA, a rank would mostly wait for messages.
LEAST_WORK = 1000
# Partials beyond this are worth sharing out even while walkers could use the ranks.
SMALL_MEMORY = 64 << 20
# What a team cannot share: the leader's part of a job, and messages, as a fraction of LEAST_WORK.
_LEADERS_SHARE, _MESSAGE_WORK = 0.06, 0.5


@dataclass(frozen=True)
class SitePlan:
    """A team has up to `most` ranks. Without teams, sampling can keep `useful` ranks busy, each
    with `memory` bytes of partials."""

    useful: int = 1
    most: int = 1
    memory: int = 0

    def for_sampling(self, ranks: int) -> list[int]:
        """The sizes of the teams that sample."""
        size = min(self.most, max(self.least(ranks), ranks // self.useful))
        return self._teams(ranks, ranks // size)

    def for_jobs(self, jobs: int, ranks: int) -> list[int]:
        """The sizes of the teams that would finish this many equal jobs of warm-up soonest."""

        def time(count: int) -> float:
            size = min(self.most, ranks // count)
            unshared = _LEADERS_SHARE + _MESSAGE_WORK / self.most if size > 1 else 0
            return math.ceil(jobs / count) * (1 / size + unshared)

        return self._teams(ranks, min(range(ranks // self.least(ranks), 0, -1), key=time))

    def least(self, ranks: int) -> int:
        """The least size of a team that memory calls for: a power of two, as walkers are."""
        wanted = max(1, min(self.most, math.isqrt(ranks), self.memory // SMALL_MEMORY))
        return 2 ** int(math.log2(wanted))

    def _teams(self, ranks: int, count: int) -> list[int]:
        return [min(each, self.most) for each in even_parts(ranks, count)]


def most_site_ranks(works: Sequence[float]) -> int:
    """The most ranks that segments with this much work each can keep busy."""
    return max(1, int(sum(works) / max(LEAST_WORK, *works) + 0.5))


def share_out(works: Sequence[float], ranks: int) -> list[list[int]]:
    """Each rank's segments. The largest one left goes to the rank with the least work so far."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = [(0.0, 0, rank) for rank in range(ranks)]
    for segment in sorted(range(len(works)), key=lambda segment: -works[segment]):
        load, count, rank = loads[0]
        heapq.heapreplace(loads, (load + works[segment], count + 1, rank))
        shares[rank].append(segment)
    return [sorted(share) for share in shares]
