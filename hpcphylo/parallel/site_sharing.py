"""Site teams at work: their leaders run, while their helpers prune."""

from collections.abc import Callable
from itertools import accumulate
from typing import TypeVar

from hpcphylo._native.pruning import Patterns
from hpcphylo._native.relay import Helper, Relay
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group, is_shared
from hpcphylo.parallel.site_teams import SitePlan, share_out
from hpcphylo.parallel.stopwatch import stopwatch

T = TypeVar("T")


class SiteSharing:
    """Its methods are collective over the `world`. Each stage of warm-up forms the teams that suit
    its jobs; then those for sampling are formed, and stay."""

    def __init__(self, posterior: Posterior, plan: SitePlan, world: Group) -> None:
        self._posterior, self._plan, self.world = posterior, plan, world
        self._team = Group()
        self._relay: Relay | None = None
        self._helper: Helper | None = None
        self.sizes = [1] * world.size

    @property
    def led_team(self) -> int | None:
        """The one that this rank leads."""
        leaders = _leaders(self.sizes)
        return leaders.index(self.world.rank) if self.world.rank in leaders else None

    @property
    def last_leaders(self) -> list[int]:
        """The ranks that will sample."""
        return _leaders(self._plan.for_sampling(self.world.size))

    def form_for(self, jobs: int) -> None:
        self._form(self._plan.for_jobs(jobs, self.world.size))

    def _form(self, sizes: list[int]) -> None:
        """No state that was made before may be used again."""
        if sizes == self.sizes:
            return
        teams = [team for team, size in enumerate(sizes) for _ in range(size)]
        self._team.close()
        self.sizes, self._relay, self._helper = sizes, None, None
        self._team = self.world.split(dict(enumerate(teams)).get(self.world.rank))
        team, posterior = self._team, self._posterior
        groups, old = posterior.groups, posterior.patterns
        old.free_unused()
        shares = team.on_root(lambda: share_out([group.work for group in groups], team.size))
        if team.size > 1 and not team.rank:
            self._relay = Relay(team, old.partitions)
        posterior.patterns = Patterns(groups, old.path, shares[team.rank], self._relay, team.size)
        if team.rank:
            self._helper = Helper(posterior.patterns)

    def lead(self, work: Callable[[], None]) -> None:
        """Only leaders do the `work`."""
        if self._helper:
            self._helper.serve(self._team)
        elif self.led_team is not None:
            work()
            if self._relay:
                self._relay.dismiss()

    def finish_on_leaders(self, work: Callable[[Group], T]) -> T:
        """Every rank gets the result of `work`, or the error that the leaders agreed on."""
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
        if not is_shared(error):
            raise
        return None, error
