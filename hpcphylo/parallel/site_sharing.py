"""Forms site teams, whose ranks each prune a share of the sites of a long alignment.

A team's leader takes part in the run as any rank does, and relays each likelihood to its helpers.
Each stage of warm-up forms the teams that suit its jobs; those formed for sampling stay.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import TypeVar

from hpcphylo._native.pruning import Patterns
from hpcphylo._native.relay import Helper, Relay
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group, is_agreed
from hpcphylo.parallel.site_teams import SitePlan, share_out
from hpcphylo.parallel.stopwatch import stopwatch

T = TypeVar("T")


class SiteSharing:
    """All ranks call its methods together. States must be made from its present `posterior`."""

    def __init__(self, posterior: Posterior, plan: SitePlan, world: Group) -> None:
        self._whole, self._plan, self.world = posterior, plan, world
        self.posterior = posterior  # with this rank's share of the patterns
        self._team = Group()
        self._relay: Relay | None = None
        self._helper: Helper | None = None
        self.sizes = [1] * world.size

    @property
    def led_team(self) -> int | None:
        """The number of the team that this rank leads, if any."""
        leaders = _leaders(self.sizes)
        return leaders.index(self.world.rank) if self.world.rank in leaders else None

    @property
    def last_leaders(self) -> list[int]:
        """The ranks that will sample."""
        return _leaders(self._plan.for_sampling(self.world.size))

    def form_for(self, jobs: int) -> None:
        self._form(self._plan.for_jobs(jobs, self.world.size))

    def _form(self, sizes: list[int]) -> None:
        """Forms teams of consecutive ranks. States of the old teams may not be used again."""
        if sizes == self.sizes:
            return
        self._team.close()
        self.posterior.patterns.free_unused()
        self.sizes, self.posterior, self._relay, self._helper = sizes, self._whole, None, None
        teams = [team for team, size in enumerate(sizes) for _ in range(size)]
        self._team = team = self.world.split(dict(enumerate(teams)).get(self.world.rank))
        if team.size > 1:
            groups, whole = self._whole.groups, self._whole.patterns
            shares = team.on_root(lambda: share_out([group.work for group in groups], team.size))
            self._relay = None if team.rank else Relay(team, whole.partitions)
            patterns = Patterns(groups, whole.path, shares[team.rank], self._relay, team.size)
            self._helper = Helper(patterns) if team.rank else None
            self.posterior = self._whole.with_patterns(patterns)

    def lead(self, work: Callable[[], None]) -> None:
        """Leaders do the `work`, while their helpers prune for them."""
        if self._helper:
            self._helper.serve(self._team)
        elif self.led_team is not None:
            work()
            if self._relay:
                self._relay.dismiss()

    def finish_on_leaders(self, work: Callable[[Group], T]) -> T:
        """Forms the last teams, and gives every rank the result or error of the leaders' `work`."""
        self._form(self._plan.for_sampling(self.world.size))
        if len(self.sizes) == self.world.size:
            return work(self.world)
        leads, outcomes = self.led_team is not None, []
        leaders = self.world.split(0 if leads else None)
        for others in self.world.gather({} if leads else stopwatch.busy_by_phase()):
            for phase, seconds in others.items():
                stopwatch.credit(seconds, phase)
        self.lead(lambda: outcomes.append(_outcome(work, leaders)))
        result, error = self.world.broadcast(outcomes[0] if outcomes else (None, None))
        leaders.close()
        if error:
            raise error
        return result  # type: ignore[return-value]

    def close(self) -> None:
        self._team.close()


def _leaders(sizes: list[int]) -> list[int]:
    return list(accumulate(sizes[:-1], initial=0))


def _outcome(work: Callable[[Group], T], leaders: Group) -> tuple[T | None, Exception | None]:
    try:
        return work(leaders), None
    except Exception as error:
        if not is_agreed(error):
            raise
        return None, error
