"""A run on the leaders of site teams, while their helpers prune."""

from collections.abc import Callable
from typing import TypeVar

from hpcphylo._native.pruning import Patterns
from hpcphylo._native.relay import Helper, Relay
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group, is_shared
from hpcphylo.parallel.site_teams import share_out
from hpcphylo.parallel.stopwatch import stopwatch
from hpcphylo.runs.analysis import Analysis

T = TypeVar("T")


def on_leaders(analysis: Analysis, world: Group, work: Callable[[Group], T]) -> T:
    """Collective. Every rank gets the result of `work`, or the error that the leaders agreed on."""
    sizes = analysis.site_teams(world.size)
    if len(sizes) == world.size:
        return work(world)
    teams = [team for team, size in enumerate(sizes) for _ in range(size)]
    has_part = world.rank < len(teams)
    team = world.split(teams[world.rank] if has_part else None)
    leads = has_part and team.rank == 0
    leaders, outcome = world.split(0 if leads else None), (None, None)
    relay = Relay(team, analysis.posterior.patterns.partitions) if leads and team.size > 1 else None
    if team.size > 1:
        _take_share(analysis.posterior, team, relay)
    stopwatch.credit(sum(team.gather(stopwatch.busy)[1:]))
    if leads:
        outcome = _lead(work, leaders, relay)
    elif has_part:
        Helper(analysis.posterior.patterns).serve(team)
    result, error = world.broadcast(outcome)
    team.close()
    leaders.close()
    if error:
        raise error
    return result  # type: ignore[return-value]


def _take_share(posterior: Posterior, team: Group, relay: Relay | None) -> None:
    groups, path = posterior.groups, posterior.patterns.path
    shares = team.on_root(lambda: share_out([group.work for group in groups], team.size))
    posterior.patterns = Patterns(groups, path, shares[team.rank], relay, team.size)


def _lead(work: Callable[[Group], T], leaders: Group, relay: Relay | None) -> tuple:
    try:
        outcome: tuple = work(leaders), None
    except Exception as error:
        if not is_shared(error):
            raise
        outcome = None, error
    if relay:
        relay.dismiss()
    return outcome
