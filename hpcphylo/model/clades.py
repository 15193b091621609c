"""Clades that every tree must have, how they nest, and common ancestors that constrain nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.model.time.calibration import Calibration, calibration_of
from hpcphylo.model.time.dating import Dating
from hpcphylo.settings import ModelSettings


@dataclass(frozen=True)
class Clade:
    """If `mrca`, it is the taxa's most recent common ancestor, whatever else descends from that.

    Its `age` is its height in the tree plus `origin_age`.
    """

    name: str
    taxa: tuple[str, ...]
    age: Calibration | None = None
    mrca: bool = False
    origin_age: float = 0

    @property
    def heights(self) -> tuple[float, float]:
        """The least and greatest height that it can have."""
        least, most = self.age.support if self.age else (0, math.inf)
        return max(least - self.origin_age, 0), most - self.origin_age

    @property
    def typical_height(self) -> float:
        """Above 0, even if the calibration's bulk is younger than every tip."""
        assert self.age
        return max(self.age.centre - self.origin_age, self.age.centre / 1000)

    def describe(self, dating: Dating | None = None) -> str:
        line = f"Clade {self.name}: {'the ancestor of ' * self.mrca}{len(self.taxa)} taxa"
        if not self.age:
            return line
        origin = dating.origin if dating and dating.dates and not dating.in_ages else None
        line += f", aged {self.age}"
        if self.age.is_open:
            return (
                line if origin is None else f"{line}; dated {origin - self.heights[0]:g} or earlier"
            )
        ages = [self.age.quantile(share) for share in (0.5, 0.025, 0.975)]
        width = ages[2] - ages[1]
        line += "; median {}, 95% from {} to {}".format(*(rounded(age, width) for age in ages))
        if origin is not None:
            median, last, first = (rounded(origin - age, width) for age in ages)
            line += f"; as a date {median}, 95% from {first} to {last}"
        return line


def rounded(value: float, width: float) -> str:
    """To three digits, or to as many as show an interval of this width."""
    ratio = abs(value) / width if width > 0 else 1
    digits = 3 + min(max(math.floor(math.log10(ratio or 1)), 0), 9)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def clades_of(settings: ModelSettings) -> tuple[Clade, ...]:
    dating = Dating.of(settings) if settings.clades else None
    return tuple(
        Clade(
            entry["name"],
            tuple(entry["taxa"]),
            calibration_of(
                entry.get("age"), entry.get("min_age"), entry.get("max_age"), entry["name"]
            ),
            entry.get("mrca", False),
            dating.origin_age if dating else 0,
        )
        for entry in settings.clades
    )


def members(clade: Clade, taxa: Sequence[str], *, rooted: bool) -> frozenset[int]:
    """On an unrooted tree, the side of its branch that lacks the first taxon."""
    names = set(clade.taxa)
    inside = rooted or taxa[0] not in names
    return frozenset(index for index, name in enumerate(taxa) if (name in names) == inside)


class Nesting:
    """Groups are the required clades and the whole tree, the smallest first. Raises if two cross.

    `clade[group]` is its place among the clades, or -1 for a whole tree that is none of them.
    """

    def __init__(self, clades: Sequence[Clade], taxa: Sequence[str], *, rooted: bool) -> None:
        sets = [members(clade, taxa, rooted=rooted) for clade in clades]
        required = [index for index, clade in enumerate(clades) if not clade.mrca]
        self.clade = sorted(required, key=lambda index: len(sets[index]))
        self.members = [sets[index] for index in self.clade]
        if (whole := frozenset(range(not rooted, len(taxa)))) not in self.members:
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
