"""When the chains have run long enough."""

import math

from hpcphylo.summary.diagnostics.chain_history import MOST_BATCHES
from hpcphylo.summary.diagnostics.convergence import ONE_CHAIN, Verdict
from hpcphylo.summary.diagnostics.limits import effort

# Samples per chain, at the default precision.
FIRST_CHECK = 500
MOST_SAMPLES = 100_000
CHECK_GROWTH = 1.12


def next_check(samples: int, precision: float) -> int:
    """Checks fall on fixed sample counts, so timing and ranks cannot change where a run ends."""
    check = max(round(FIRST_CHECK * effort(precision)), MOST_BATCHES)
    while check <= samples:
        check = math.ceil(check * CHECK_GROWTH)
    return min(check, _most_samples(precision))


def may_stop(verdict: Verdict, samples: int, precision: float) -> bool:
    return set(verdict.missing) <= {ONE_CHAIN} or samples >= _most_samples(precision)


def _most_samples(precision: float) -> int:
    """A coarse precision is asked of hard data, so it does not make a run give up sooner."""
    return round(MOST_SAMPLES * max(effort(precision), 1))
