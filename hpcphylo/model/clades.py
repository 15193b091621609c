"""Clades that every tree must have, and how they nest."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.model.priors import Prior, parse_prior
from hpcphylo.settings import Settings


@dataclass(frozen=True)
class Clade:
    name: str
    taxa: tuple[str, ...]
    age: Prior | None = None

    def describe(self) -> str:
        aged = f", aged {self.age}" if self.age else ""
        return f"Clade {self.name}: {len(self.taxa)} taxa{aged}"


def clades_of(settings: Settings) -> tuple[Clade, ...]:
    """Of settings that have been through `with_dating`."""
    assert isinstance(settings.clades, list | tuple)
    return tuple(
        Clade(entry["name"], tuple(entry["taxa"]), parse_age(entry.get("age"), entry["name"]))
        for entry in settings.clades
    )


def parse_age(text: str | None, place: str) -> Prior | None:
    if text is None:
        return None
    prior = parse_prior(text, place)
    if prior.family == "dirichlet":
        raise InputError(f"{place}: an age takes a normal, lognormal, gamma or uniform law.")
    if prior.family == "normal" and prior.arguments[0] <= 0:
        raise InputError(f"{place}: an age counts back from the present, so its mean is above 0.")
    return prior


def members(clade: Clade, taxa: Sequence[str], *, rooted: bool) -> frozenset[int]:
    """On an unrooted tree, the side of its branch that lacks the first taxon."""
    names = set(clade.taxa)
    inside = rooted or taxa[0] not in names
    return frozenset(index for index, name in enumerate(taxa) if (name in names) == inside)


class Nesting:
    """Groups are the clades and the whole tree, the smallest first. Raises if two clades cross.

    `clade[group]` is its place among the clades, or -1 for a whole tree that is none of them.
    """

    def __init__(self, clades: Sequence[Clade], taxa: Sequence[str], *, rooted: bool) -> None:
        sets = [members(clade, taxa, rooted=rooted) for clade in clades]
        self.clade = sorted(range(len(sets)), key=lambda index: len(sets[index]))
        self.members = [sets[index] for index in self.clade]
        if (whole := frozenset(range(not rooted, len(taxa)))) not in sets:
            self.clade.append(-1)
            self.members.append(whole)
        self.above = [-1] * len(self.members)
        self.group_of_tip = [-1] * len(taxa)
        for group in reversed(range(len(self.members))):
            holders = {self.group_of_tip[tip] for tip in self.members[group]}
            if len(holders) > 1:
                other = next(h for h in sorted(holders) if self.members[group] - self.members[h])
                raise _crossing(clades[self.clade[group]], clades[self.clade[other]])
            self.above[group] = holders.pop()
            for tip in self.members[group]:
                self.group_of_tip[tip] = group

    def children(self, group: int) -> int:
        """How many tips and groups are just within it."""
        return self.group_of_tip.count(group) + self.above.count(group)


def _crossing(first: Clade, second: Clade) -> InputError:
    shared = [name for name in first.taxa if name in second.taxa]
    return InputError(
        f"the clades {shown(first.name)} and {shown(second.name)} conflict: they share "
        f"{listed_names(shared)}, but neither holds the other, so no tree has both. Change one."
    )
