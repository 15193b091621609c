"""Shares the ranks out for sampling: over chains and walkers, then SMC nodes, then particles.

A crew is the ranks of some chains. It divides into teams, each with some of those chains' walkers.
A team divides into groups, each of which runs one sweep at a time, with its particles split.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

from hpcphylo.parallel.group import Group

# With fewer particles per rank, a step's collectives cost about as much as its merges.
EFFICIENT_PARTICLES_PER_RANK = 16
# A sweep this small stays on one rank. Any larger one is split as far as there are ranks for it.
LARGEST_UNSPLIT_SWEEP = 8


@dataclass(frozen=True)
class Team:
    """The ranks that run one walker. Group g runs SMC nodes g, g + group_count, and so on."""

    ranks: Group = field(default_factory=Group)
    sweep_group: Group = field(default_factory=Group)
    group_index: int = 0
    group_count: int = 1

    def runs(self, node: int) -> bool:
        return node % self.group_count == self.group_index

    def close(self) -> None:
        self.sweep_group.close()
        self.ranks.close()


@dataclass(frozen=True)
class Place:
    """This rank's team and crew. The team runs the same `walkers` of each of the `chains`."""

    team: Team = field(default_factory=Team)
    crew: Group = field(default_factory=Group)
    chains: range = range(0)
    walkers: range = range(0)

    def close(self) -> None:
        self.team.close()
        self.crew.close()


@dataclass(frozen=True)
class Layout:
    """A short run leaves some walkers `unused`, which then need no ranks of their own."""

    ranks: int
    chains: int
    nodes: int
    particles: int
    walkers: int = 1
    unused: int = 0

    @cached_property
    def crews(self) -> list[list[list[int]]]:
        """For each team of each crew, the size of each of its groups."""

        def turns(crews: int) -> tuple[int, int]:
            """How many walkers the busiest team would run in turn, and a figure to break ties."""
            each = math.ceil(self.chains / crews) * math.ceil(self.walkers / (self.ranks // crews))
            # Chains differ in cost, which evens out where every rank has some of each.
            return each, crews if self.ranks <= self.walkers else -crews

        count = min(range(1, min(self.ranks, self.chains) + 1), key=turns)
        most = self.particles if self.particles > LARGEST_UNSPLIT_SWEEP else 1
        return [
            [
                [min(size, most) for size in even_parts(team, self.nodes)]
                for team in even_parts(crew, self.walkers)
            ]
            for crew in even_parts(self.ranks, count)
        ]

    @property
    def teams(self) -> list[list[int]]:
        return [team for crew in self.crews for team in crew]

    @property
    def useful_ranks(self) -> int:
        """The most that sampling can keep busy."""
        per_sweep = max(1, self.particles // EFFICIENT_PARTICLES_PER_RANK)
        return self.chains * self.walkers * self.nodes * per_sweep

    @property
    def idle(self) -> int:
        return self.ranks - sum(map(sum, self.teams))

    def warning(self, left_over: int = 0) -> str | None:
        """Says so if some ranks are wasted. `left_over` is the number that are in no site team."""
        remedy = "More --walkers, --nodes or --particles would use them better."
        if idle := self.idle + left_over:
            return f"{idle} of the ranks have no part in sampling. {remedy}"
        widest = max(map(max, self.teams))
        if widest > 1 and self.particles < widest * EFFICIENT_PARTICLES_PER_RANK:
            return f"with so few particles each, the ranks will mostly wait. {remedy}"
        return None

    def join(self, world: Group) -> Place:
        """All ranks call this together, and each gets its place. An idle rank gets no chains."""
        places = [
            (crew, team, group)
            for crew, teams in enumerate(self.crews)
            for team, sizes in enumerate(teams)
            for group, size in enumerate(sizes)
            for _ in range(size)
        ]
        if world.rank >= len(places):
            world.split(None)
            return Place()
        crew, team, group = places[world.rank]
        teams, crew_ranks = self.crews[crew], world.split(crew)
        ranks = crew_ranks.split(team)
        first, last = (self.walkers * at // len(teams) for at in (team, team + 1))
        return Place(
            Team(ranks, ranks.split(group), group, len(teams[team])),
            crew_ranks,
            range(crew, self.chains, len(self.crews)),
            range(first, last + self.unused if last == self.walkers else last),
        )

    def describe(self, site_teams: list[int], ranks: int) -> str:
        """The layout in words. `site_teams` are the sizes of those teams, of `ranks` in all."""
        teams = self.teams
        groups = [size for sizes in teams for size in sizes]
        walkers = f" of {self.walkers} walkers" if self.walkers > 1 else ""
        parts = [f"{_count(self.chains, 'chain')}{walkers} on {_count(len(teams), 'team')}"]
        if self.nodes > 1:
            parts.append(f"{self.nodes} nodes on {_span([len(t) for t in teams], 'group')}")
        parts.append(f"{self.particles} particles per sweep on {_span(groups, 'rank')}")
        if max(site_teams) > 1:
            parts.append(f"each of those shares its sites among {_span(site_teams, 'rank')}")
        return f"{_count(ranks, 'rank')}: {'; '.join(parts)}"


def even_parts(total: int, most_parts: int) -> list[int]:
    """Sizes that sum to `total`, as nearly equal as can be, and none of them zero."""
    parts = min(total, most_parts)
    return [total // parts + (index < total % parts) for index in range(parts)]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _span(numbers: list[int], noun: str) -> str:
    low, high = min(numbers), max(numbers)
    return (f"{low} or " if low < high else "") + _count(high, noun)
