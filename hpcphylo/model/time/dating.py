"""What makes a rooted tree a dated one: its clock, and the dates or ages of its tips."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.clock import Clock
from hpcphylo.model.parameters import Parameter
from hpcphylo.model.time.parameters import Signed
from hpcphylo.parts import clock_named
from hpcphylo.settings import ModelSettings

CLOCK_RATE = Parameter.number("clock_rate", "fixed", 1)


def column_word(name: str) -> str:
    """A name as part of a column's, where a full stop would mark a partition."""
    return "".join(c if c.isprintable() and not c.isspace() and c != "." else "_" for c in name)


def share_a_date(dates: Mapping[str, Sequence[float]]) -> bool:
    """Whether one date lies in every range. Such dates say nothing about the rate."""
    firsts, lasts = zip(*dates.values(), strict=True) if dates else ([0], [0])
    return max(firsts) <= min(lasts)


@dataclass(frozen=True)
class Dating:
    """`dates` has each taxon's earliest and latest, or is empty if all tips are of one date.

    Tips that were given by their ages (`in_ages`) have the negated ages as dates, so that the
    present is the date 0. Either way, heights count back from the date `origin`.
    """

    clock: Clock
    dates: Mapping[str, Sequence[float]]
    in_ages: bool = False

    @classmethod
    def of(cls, settings: ModelSettings) -> "Dating | None":
        if not settings.clock:
            return None
        ages = settings.ages or {}
        dates = {name: (-oldest, -youngest) for name, (youngest, oldest) in ages.items()}
        return cls(clock_named(settings.clock), settings.dates or dates, bool(ages))

    @property
    def relaxed(self) -> bool:
        return self.clock.relaxed

    @cached_property
    def origin(self) -> float:
        """The date at height 0: the latest that any tip can have."""
        return max((latest for _, latest in self.dates.values()), default=0.0)

    @property
    def origin_age(self) -> float:
        """The age at height 0. Ages count from the present if `in_ages`, and else from there."""
        return 0.0 - self.origin if self.in_ages else 0.0

    def time_at(self, height: Any) -> Any:
        """The age at a height if `in_ages`, and else the date. It takes a number or an array."""
        return self.origin_age + height if self.in_ages else self.origin - height

    @property
    def time_word(self) -> str:
        return "age" if self.in_ages else "date"

    @cached_property
    def span(self) -> float:
        """The time between the first and last tips, or 0 if they could all be of one date."""
        if share_a_date(self.dates):
            return 0.0
        return float(np.ptp(np.mean(list(self.dates.values()), axis=1)))

    def tip_heights(self, taxa: Sequence[str]) -> NDArray[np.float64]:
        """Each tip's least and greatest height, as [taxa, 2]."""
        if not self.dates:
            return np.zeros((len(taxa), 2))
        return self.origin - np.array([self.dates[name][::-1] for name in taxa], float)

    @cached_property
    def date_columns(self) -> dict[str, str]:
        """The log's column for each taxon whose date is sampled. Under `in_ages` it is negated."""
        words = {
            name: column_word(name)
            for name, (earliest, latest) in self.dates.items()
            if earliest < latest
        }
        counts, kind = Counter(words.values()), "tip_age" if self.in_ages else "date"
        return {
            name: f"{kind}_{word}" + f"#{number}" * (counts[word] > 1)
            for number, (name, word) in enumerate(words.items(), 1)
        }

    @property
    def root_columns(self) -> list[str]:
        return [f"root_{self.time_word}"] * bool(self.dates)

    def date_parameters(self) -> list[Parameter]:
        return [
            replace(Signed.number(column, "uniform", *self.dates[name]), implied=True)
            for name, column in self.date_columns.items()
        ]

    def describe(self) -> list[str]:
        lines = [f"Clock: {self.clock.description}"]
        if self.dates:
            first = min(earliest for earliest, _ in self.dates.values())
            extent = f"Dates: {first:.7g} to {self.origin:.7g}"
            if self.in_ages:
                extent = f"Ages: {self.origin_age:.7g} to {0.0 - first:.7g} before the present"
            lines.append(
                f"{extent}; {len(self.date_columns)} of {len(self.dates)} are sampled within "
                "their ranges"
            )
        return lines


# An undated clock tree has a strict clock of rate 1, and all its tips at height 0.
UNDATED = Dating(clock_named("strict"), {})
