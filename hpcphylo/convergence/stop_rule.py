"""When sampling asks for a verdict, and when it stops or gives up."""

import math

from hpcphylo.convergence.chain_history import MOST_BATCHES
from hpcphylo.convergence.limits import effort
from hpcphylo.convergence.monitor import ONE_CHAIN, Verdict
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.settings import Settings

FIRST_CHECK = 1000  # samples of all chains together, at the default precision
MOST_SAMPLES = 100_000  # of each chain
CHECK_GROWTH = 1.12


def is_due(rows: range, settings: Settings) -> bool:
    """Whether to judge the chains after the round that gives each these rows.

    Checks fall on fixed sample counts, so timing and ranks cannot change where a run ends.
    """
    return _check_after(rows.start, settings) <= rows.stop


def end_after(rows: int, settings: Settings, rounds: Rounds) -> int:
    """A chain's iterations when it is first judged with more than so many rows, or gives up."""
    return rounds.iterations(rounds.round_of(_check_after(rows, settings) * rounds.every - 1)).stop


def _check_after(rows: int, settings: Settings) -> int:
    first = FIRST_CHECK * effort(settings.precision) / max(2, settings.chains)
    return min(next_check(rows, first), _most_samples(settings.precision))


def next_check(rows: int, first: float = 0) -> int:
    """The first sample count above `rows` in a series that grows from `first`."""
    check = max(round(first), MOST_BATCHES)
    while check <= rows:
        check = math.ceil(check * CHECK_GROWTH)
    return check


def may_stop(verdict: Verdict, samples: int, precision: float) -> bool:
    return set(verdict.missing) <= {ONE_CHAIN} or gives_up(samples, precision)


def gives_up(samples: int, precision: float) -> bool:
    return samples >= _most_samples(precision)


def goal(settings: Settings) -> str:
    """What ends sampling. A finished run goes on if it is resumed with another goal."""
    return "iterations" if settings.iterations else settings.until


def _most_samples(precision: float) -> int:
    """Where a run gives up. A coarse precision does not lower it, as it is used on hard data."""
    return round(MOST_SAMPLES * max(effort(precision), 1))
