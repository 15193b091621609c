"""The clock, the tips' dates, and the parameters that they and a dated tree's prior bring."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.parameters import Parameter, Value
from hpcphylo.model.priors import Prior, parse_numbers, parse_prior
from hpcphylo.settings import Settings

# Each prior's level, shape and extra parameter, as pyx/model/timeline.pxd has them.
TIME_PRIORS = {
    "constant": ("pop_size",),
    "growth": ("pop_size", "growth_rate"),
    "skygrid": ("pop_size", "skygrid_sd", "skygrid_span"),
    "yule": ("birth_rate",),
    "birth-death": ("birth_rate", "turnover", "sampled_share"),
}
SKYGRID_EPOCHS = 12
WALK = Prior("walk", (0, 0))


class Signed(Parameter):
    """May be 0 or below."""

    def fixed_at(self, value: Value) -> Parameter:
        return replace(self, prior=Prior("fixed", _one_number(value, self.name)))

    def with_prior(self, text: str) -> Parameter:
        prior = parse_prior(text, f"--prior {self.name}", signed=True)
        if prior.family == "dirichlet":
            raise InputError(f"--prior {self.name}: a dirichlet is for vectors such as freqs.")
        return replace(self, prior=prior)


class Share(Parameter):
    """Lies between 0 and 1, and may be fixed at the end where its default is."""

    def fixed_at(self, value: Value) -> Parameter:
        (number,), end = _one_number(value, self.name), round(self.typical[0])
        if not (0 < number < 1 or number == end):
            raise InputError(f"--fix {self.name} must be between 0 and 1, or {end}.")
        return replace(self, prior=Prior("fixed", (number,)))

    def with_prior(self, text: str) -> Parameter:
        prior = parse_prior(text, f"--prior {self.name}")
        is_beta = prior.family == "dirichlet" and len(prior.arguments) == 2
        if not (is_beta or (prior.family == "uniform" and prior.arguments[1] <= 1)):
            raise InputError(f"--prior {self.name} takes a uniform within 0 and 1, or beta(a, b).")
        return replace(self, prior=prior)


class Span(Parameter):
    def with_prior(self, text: str) -> Parameter:
        raise InputError(f"{self.name} is not sampled. Set it with --fix {self.name}=TIME.")


def _one_number(value: Value, name: str) -> tuple[float, ...]:
    numbers = parse_numbers(value, f"--fix {name}")
    if len(numbers) != 1:
        raise InputError(f"--fix {name} takes one value.")
    return numbers


def _number(sort: type[Parameter], kind: str, prior: Prior, typical: float) -> Parameter:
    return sort(kind, prior, (typical,), (kind,))


# Those that have a unit get priors that suit the data; see analysis/dating.py.
_DEFAULTS = {
    parameter.kind: parameter
    for parameter in (
        _number(Parameter, "clock_rate", Prior("fixed", (1,)), 1),
        _number(Parameter, "clock_sd", Prior("exponential", (3,)), 0.3),
        _number(Parameter, "pop_size", Prior("lognormal", (0, 3)), 1),
        _number(Signed, "growth_rate", Prior("normal", (0, 10)), 0),
        _number(Parameter, "skygrid_sd", Prior("exponential", (2,)), 0.3),
        _number(Span, "skygrid_span", Prior("fixed", (1,)), 1),
        _number(Parameter, "birth_rate", Prior("lognormal", (0, 2)), 1),
        _number(Share, "turnover", Prior("uniform", (0, 1)), 0.3),
        _number(Share, "sampled_share", Prior("fixed", (1,)), 0.7),
    )
}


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

    clock: str
    tree_prior: str
    dates: Mapping[str, Sequence[float]]
    epochs: int
    in_ages: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "Dating | None":
        """Of settings that have been through `with_dating`."""
        if not settings.clock:
            return None
        assert settings.tree_prior
        dates = settings.dates if isinstance(settings.dates, Mapping) else {}
        ages = settings.ages if isinstance(settings.ages, Mapping) else {}
        dates = dates or {name: (-oldest, -youngest) for name, (youngest, oldest) in ages.items()}
        epochs = (settings.epochs or SKYGRID_EPOCHS) if settings.tree_prior == "skygrid" else 1
        return cls(settings.clock, settings.tree_prior, dates, epochs, bool(ages))

    @property
    def relaxed(self) -> bool:
        return self.clock == "lognormal"

    @cached_property
    def origin(self) -> float:
        """The date at height 0: the latest that any tip can have."""
        return max((latest for _, latest in self.dates.values()), default=0.0)

    @property
    def origin_age(self) -> float:
        """The age at height 0. Ages count from the present if `in_ages`, and else from there."""
        return 0.0 - self.origin if self.in_ages else 0.0

    def time_at(self, height: Any) -> Any:
        """Of a number or an array: the age if `in_ages`, and else the date."""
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
        """Each tip's least and greatest, as [taxa, 2]."""
        if not self.dates:
            return np.zeros((len(taxa), 2))
        return self.origin - np.array([self.dates[name][::-1] for name in taxa], float)

    @cached_property
    def date_columns(self) -> dict[str, str]:
        """Of the taxa whose dates are sampled. If `in_ages`, the log negates their values."""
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

    @property
    def size_columns(self) -> list[str]:
        """Of a skygrid's epochs after the first, whose size is `pop_size`."""
        return [f"pop_size_{epoch}" for epoch in range(2, self.epochs + 1)]

    def parameters(self) -> list[Parameter]:
        """Those that --fix and --prior can name."""
        kinds = ("clock_rate", *["clock_sd"] * self.relaxed, *TIME_PRIORS[self.tree_prior])
        return [_DEFAULTS[kind] for kind in kinds]

    def completed(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        """With typical values on the scale of the priors, and with the sizes and dates."""
        found = [
            replace(p, typical=(p.prior.centre,))
            if p.kind in ("clock_rate", "pop_size", "birth_rate", "growth_rate")
            else p
            for p in parameters
        ]
        found += [_number(Parameter, column, WALK, 1) for column in self.size_columns]
        for name, column in self.date_columns.items():
            prior = Prior("uniform", tuple(self.dates[name]))
            found.append(_number(Signed, column, prior, prior.centre))
        return found

    @cached_property
    def derived(self) -> frozenset[str]:
        """The parameters whose priors the dates or the tree prior imply."""
        return frozenset([*self.size_columns, *self.date_columns.values()])

    def describe(self) -> list[str]:
        lines = [f"Clock: {'uncorrelated lognormal' if self.relaxed else 'strict'}"]
        if self.dates:
            first = min(earliest for earliest, _ in self.dates.values())
            extent = f"Dates: {first:.7g} to {self.origin:.7g}"
            if self.in_ages:
                extent = f"Ages: {self.origin_age:.7g} to {0.0 - first:.7g} before the present"
            lines.append(
                f"{extent}; {len(self.date_columns)} of {len(self.dates)} are sampled within "
                "their ranges"
            )
        if self.size_columns:
            lines.append(f"Skygrid: {self.epochs} epochs, whose log sizes step by skygrid_sd")
        return lines
