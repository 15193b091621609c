"""How ranks are shared out: over chains first, then SMC nodes, then one node's particles."""

from dataclasses import dataclass, field

from hpcphylo.parallel.group import Group

# With fewer particles per rank, a step's collectives cost about as much as its merges.
EFFICIENT_PARTICLES_PER_RANK = 16
# A sweep this small stays on one rank. Any larger one is split as far as there are ranks for it.
LARGEST_UNSPLIT_SWEEP = 8


@dataclass(frozen=True)
class Team:
    """The ranks of one chain, in groups. Group g runs nodes g, g + group_count, and so on."""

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
class Layout:
    ranks: int
    chains: int
    nodes: int
    particles: int

    @property
    def teams(self) -> list[list[int]]:
        """For each team, the size of each of its groups."""
        most = self.particles if self.particles > LARGEST_UNSPLIT_SWEEP else 1
        return [
            [min(size, most) for size in _even_parts(team, self.nodes)]
            for team in _even_parts(self.ranks, self.chains)
        ]

    @property
    def idle(self) -> int:
        return self.ranks - sum(map(sum, self.teams))

    def warning(self) -> str | None:
        """Where more ranks have stopped helping."""
        remedy = "More --chains, --nodes or --particles would use them better."
        if self.idle:
            return f"{self.idle} of the ranks help only with warm-up. {remedy}"
        widest = max(map(max, self.teams))
        if widest > 1 and self.particles < widest * EFFICIENT_PARTICLES_PER_RANK:
            return f"with so few particles each, the ranks will mostly wait. {remedy}"
        return None

    def join(self, world: Group) -> tuple[Team, range]:
        """Collective. This rank's team, and the chains that it runs: none if it is idle."""
        teams = self.teams
        places = [
            (team, group)
            for team, sizes in enumerate(teams)
            for group, size in enumerate(sizes)
            for _ in range(size)
        ]
        if world.rank >= len(places):
            world.split(None)
            return Team(), range(0)
        team, group = places[world.rank]
        ranks = world.split(team)
        chains = range(team, self.chains, len(teams))
        return Team(ranks, ranks.split(group), group, len(teams[team])), chains

    def describe(self) -> str:
        teams = self.teams
        groups = [size for sizes in teams for size in sizes]
        parts = [f"{_count(self.chains, 'chain')} on {_count(len(teams), 'team')}"]
        if self.nodes > 1:
            parts.append(
                f"{self.nodes} nodes per chain on {_span([len(t) for t in teams], 'group')}"
            )
        parts.append(f"{self.particles} particles per sweep on {_span(groups, 'rank')}")
        return f"{_count(self.ranks, 'rank')}: {'; '.join(parts)}"


def _even_parts(total: int, most_parts: int) -> list[int]:
    parts = min(total, most_parts)
    return [total // parts + (index < total % parts) for index in range(parts)]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _span(numbers: list[int], noun: str) -> str:
    low, high = min(numbers), max(numbers)
    return (f"{low} or " if low < high else "") + _count(high, noun)
