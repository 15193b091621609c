"""Which ranks share the sites of a long alignment, and which sites each takes.

A site team has a leader, which takes part in the run as any rank does, and helpers, which only
prune. All other layouts are of the leaders.
"""

import heapq
import math
from collections.abc import Sequence

from hpcphylo.parallel.layout import even_parts

# With less work in a step, in patterns of DNA, a rank would mostly wait for messages.
LEAST_WORK = 1000
# Partials beyond this are worth sharing out even while walkers could use the ranks.
SMALL_MEMORY = 64 << 20


def most_site_ranks(works: Sequence[float]) -> int:
    """For segments with this work."""
    return max(1, int(sum(works) / max(LEAST_WORK, *works) + 0.5))


def site_teams(ranks: int, *, useful: int, most: int, memory: int) -> list[int]:
    """Their sizes. Without them, sampling can keep `useful` ranks busy, each with `memory` bytes.

    Teams also let the few, long jobs of such an alignment's warm-up use more ranks.
    """
    size = max(min(math.isqrt(ranks), memory // SMALL_MEMORY), ranks // useful, 1)
    return [min(each, most) for each in even_parts(ranks, ranks // min(size, most))]


def share_out(works: Sequence[float], ranks: int) -> list[list[int]]:
    """Each rank's segments, in order: the largest left goes to the rank with the least."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = [(0.0, 0, rank) for rank in range(ranks)]
    for segment in sorted(range(len(works)), key=lambda segment: -works[segment]):
        load, count, rank = loads[0]
        heapq.heapreplace(loads, (load + works[segment], count + 1, rank))
        shares[rank].append(segment)
    return [sorted(share) for share in shares]
