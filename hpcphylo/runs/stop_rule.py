"""When the chains have run long enough."""

import math

from hpcphylo.summary.diagnostics.convergence import ONE_CHAIN, Verdict

FIRST_CHECK = 500
CHECK_GROWTH = 1.12
MOST_SAMPLES = 100_000


def next_check(samples: int) -> int:
    """Checks fall on fixed sample counts, so timing and ranks cannot change where a run ends."""
    check = FIRST_CHECK
    while check <= samples:
        check = math.ceil(check * CHECK_GROWTH)
    return min(check, MOST_SAMPLES)


def may_stop(verdict: Verdict, samples: int) -> bool:
    return set(verdict.missing) <= {ONE_CHAIN} or samples >= MOST_SAMPLES
