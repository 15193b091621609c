"""The clades that a user names: topological constraints, calibrated nodes, and how they nest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.model.time.calibration import Calibration, calibration_of
from hpcphylo.model.time.dating import Dating
from hpcphylo.settings import ModelSettings


@dataclass(frozen=True)
class Clade:
    """Taxa that every tree must have as a clade; or, if `mrca`, just their common ancestor.

    Its age, which `age` calibrates, is its height in the tree plus `origin_age`.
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
        """A height in the calibration's bulk; above 0, even if that is younger than every tip."""
        assert self.age
        return max(self.age.centre - self.origin_age, self.age.centre / 1000)

    def describe(self, dating: Dating | None = None) -> str:
        """Its line in the description of the model."""
        line = f"Clade {self.name}: {'the ancestor of ' * self.mrca}{len(self.taxa)} taxa"
        if not self.age:
            return line
        origin = dating.origin if dating and dating.dates and not dating.in_ages else None
        line += f", aged {self.age}"
        if self.age.is_open:
            dated = "" if origin is None else f"; dated {origin - self.heights[0]:g} or earlier"
            return line + dated
        ages = [self.age.quantile(share) for share in (0.5, 0.025, 0.975)]
        width = ages[2] - ages[1]
        line += "; median {}, 95% from {} to {}".format(*(rounded(age, width) for age in ages))
        if origin is not None:
            median, last, first = (rounded(origin - age, width) for age in ages)
            line += f"; as a date {median}, 95% from {first} to {last}"
        return line


def rounded(value: float, width: float) -> str:
    """The value to three digits, or to as many as show an interval of this width."""
    ratio = abs(value) / width if width > 0 else 1
    digits = 3 + min(max(math.floor(math.log10(ratio or 1)), 0), 9)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def clades_of(settings: ModelSettings, *, forbidden: bool = False) -> tuple[Clade, ...]:
    """Either the clades of the negative constraints, or all others."""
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
        if entry.get("forbidden", False) == forbidden
    )


def members(clade: Clade, taxa: Sequence[str], *, rooted: bool) -> frozenset[int]:
    """The clade's tips. On an unrooted tree, the side of its split that lacks the first taxon."""
    names = set(clade.taxa)
    inside = rooted or taxa[0] not in names
    return frozenset(index for index, name in enumerate(taxa) if (name in names) == inside)


class Nesting:
    """How the required clades nest. Raises InputError if two are incompatible.

    The groups are those clades and the whole tree, the smallest first. Each has its `members`, the
    group `above` it, a number of `children` (tips and groups), and the index of its `clade`, which
    is -1 for a whole tree that is none of them.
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
        within = [group for group in self.group_of_tip + self.above if group >= 0]
        self.children = np.bincount(within, minlength=len(self.members))


def _crossing(first: Clade, second: Clade) -> InputError:
    shared = [name for name in first.taxa if name in second.taxa]
    return InputError(
        f"the clades {shown(first.name)} and {shown(second.name)} conflict: they share "
        f"{listed_names(shared)}, but neither holds the other, so no tree has both. Change one."
    )
