"""A model's parameters: their priors, what --fix and --prior may make of them, and starting values.

The site models' parameters are defined here, and the clocks' and tree priors' kinds in time/.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.priors import Prior, parse_numbers, parse_prior

Value = str | float | Sequence[float]

PAIRS = ("AC", "AG", "AT", "CG", "CT", "GT")
# FreeRate's (+R) rates are sorted, so that categories cannot swap labels, and average 1.
CATEGORY_RATES, CATEGORY_WEIGHTS = "category_rates", "category_weights"


@dataclass(frozen=True)
class Parameter:
    """A number, or a vector whose entries times `shares` sum to 1.

    `typical` starts a search and stands in where `simulate` is given no value.
    """

    kind: str
    prior: Prior
    typical: tuple[float, ...]
    labels: tuple[str, ...]
    shares: tuple[float, ...] = ()
    partitions: tuple[int, ...] = ()  # those that use it, if it is a site model's
    prefix: str = ""
    implied: bool = False  # its prior follows from the rest, so --fix and --prior cannot name it
    steps_from: tuple[str, str] | None = None  # of a "walk": the parameter before, and the sd

    role: ClassVar[str] = "POSITIVE"  # a Role of pyx/model/model.pxd

    @classmethod
    def number(
        cls, name: str, family: str, *arguments: float, typical: float | None = None
    ) -> "Parameter":
        prior = Prior(family, arguments)
        return cls(name, prior, (prior.centre if typical is None else typical,), (name,))

    def default_for(self, age: float) -> str | float | None:
        """A prior or fixed value to suit a dated tree of about this age; None if any will do."""
        return None

    def guess_for(self, age: float) -> float | None:
        """A value to start from on a dated tree of this age, if that says anything about it."""
        return None

    @property
    def name(self) -> str:
        return self.prefix + self.kind

    @property
    def asked_as(self) -> tuple[str, ...]:
        """The names by which --fix and --prior reach it. The first that is given wins."""
        return self.name, self.kind

    @property
    def free(self) -> bool:
        return self.prior.family != "fixed"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.prefix + label for label in self.labels)

    @property
    def dimension(self) -> int:
        """The number of its unconstrained coordinates."""
        return max(1, len(self.labels) - 1) if self.free else 0

    def fixed_at(self, value: Value) -> "Parameter":
        what = f"--fix {self.name}"
        numbers = parse_numbers(value, what)
        if self.kind == "rates" and len(numbers) == len(PAIRS):
            numbers = self._one_per_label(dict(zip(PAIRS, numbers, strict=True)), what)
        if len(numbers) != len(self.labels):
            raise InputError(f"{what} takes {len(self.labels)} value(s): {', '.join(self.labels)}.")
        if self.kind == "pinv":
            if not 0 <= numbers[0] < 1:
                raise InputError(f"{what} must be at least 0 and below 1.")
        elif not 1e-50 <= min(numbers) <= max(numbers) <= 1e50:
            raise InputError(f"{what} must be above 0 (from 1e-50 to 1e50).")
        if self.shares and self.kind != CATEGORY_RATES:
            total = float(np.dot(numbers, self.shares))
            if self.kind == "freqs" and abs(total - 1) > 0.02:
                raise InputError(f"{what}: frequencies must sum to 1, not {total:g}.")
            numbers = tuple(number / total for number in numbers)
        return replace(self, prior=Prior("fixed", numbers))

    def _one_per_label(self, rates: dict[str, float], what: str) -> tuple[float, ...]:
        """From all six exchange rates, the one rate of each set that the model ties together."""
        groups = [label.split("_")[1:] for label in self.labels]
        for pairs in groups:
            if len({rates[pair] for pair in pairs}) > 1:
                raise InputError(f"{what}: in this model {' and '.join(pairs)} have one rate.")
        return tuple(rates[pairs[0]] for pairs in groups)

    def with_prior(self, text: str) -> "Parameter":
        what = f"--prior {self.name}"
        prior = parse_prior(text, what)
        size = len(self.labels)
        if self.shares:
            if prior.family != "dirichlet" or len(prior.arguments) not in (1, size):
                raise InputError(f"{what} takes a dirichlet with 1 or {size} arguments.")
            if self.kind == CATEGORY_RATES and len(set(prior.arguments)) > 1:
                raise InputError(f"{what} takes a dirichlet with one concentration for all.")
            prior = Prior("dirichlet", prior.arguments * (size // len(prior.arguments)))
        elif self.kind == "pinv":
            if prior.family == "dirichlet" and len(prior.arguments) == 2:
                return replace(self, prior=prior)
            if prior.family != "uniform" or prior.arguments[1] > 1:
                raise InputError(f"{what} takes a uniform within 0 and 1, or beta(a, b).")
        elif prior.family == "dirichlet":
            raise InputError(f"{what}: a dirichlet is for vectors such as freqs and rates.")
        elif prior.family == "normal":
            if prior.arguments[0] < -2 * prior.arguments[1]:
                raise InputError(f"{what}: {self.kind} is above 0, and hardly any of that is.")
            prior = replace(prior, family="positive normal")
        return replace(self, prior=prior)

    def start(
        self, values: Sequence[float] | NDArray[np.float64] | None = None, *, anywhere: bool = False
    ) -> list[float]:
        """Unconstrained coordinates for `values`, or for plausible ones if the prior excludes them.

        Unless `anywhere`, they are kept out of the prior's tails.
        """
        if not self.free:
            return []
        numbers = np.array(self.typical if values is None else values)
        if self.kind == CATEGORY_RATES:  # sorted rates are sampled by their gaps
            numbers = np.diff(numbers, prepend=0) * np.arange(len(numbers), 0, -1)
        if self.shares:  # log ratios to the second entry
            logs = np.log(numbers * self.shares)
            return list(np.delete(logs, 1) - logs[1])
        return [_coordinate(self.prior, numbers[0], math.inf if anywhere else 1)]


def _coordinate(prior: Prior, value: float, reach: float) -> float:
    """A number's logit, normal score or log, within a few times `reach` of the prior's spread."""
    first, second = prior.pair
    match prior.family:
        case "uniform" | "dirichlet":
            low, high = (first, second) if prior.family == "uniform" else (0, 1)
            share = (value - low) / (high - low)
            return math.log(share / (1 - share)) if 0 < share < 1 else 0.0
        case "normal":
            return float(np.clip((value - first) / second, -3 * reach, 3 * reach))
        case "walk":
            return 0.0
        case "positive normal":
            centre, spread = math.log(prior.centre), second / max(first, second)
        case "lognormal":
            centre, spread = first, second
        case "betaprime":
            centre, spread = math.log(first / second), math.sqrt(1 / first + 1 / second)
        case _:  # a gamma or an exponential
            centre, spread = math.log(first / second), first**-0.5
    log = math.log(value - prior.offset) if value > prior.offset else centre
    return float(np.clip(log, centre - 3 * spread * reach, centre + 2 * spread * reach))


def simplex(kind: str, labels: Sequence[str], typical: Sequence[float]) -> Parameter:
    """A vector that sums to 1, with a flat Dirichlet prior."""
    ones = (1.0,) * len(labels)
    return Parameter(kind, Prior("dirichlet", ones), tuple(typical), tuple(labels), ones)


@cache
def tied_rates(code: str) -> Parameter:
    """GTR's six exchange rates, which sum to 1. Pairs with the same digit in `code` share one."""
    groups = [[at for at, digit in enumerate(code) if digit == each] for each in sorted(set(code))]
    usual = (0.1, 0.3, 0.1, 0.1, 0.3, 0.1)
    rates = simplex(
        "rates",
        ["_".join(["rate", *(PAIRS[at] for at in group)]) for group in groups],
        [sum(usual[at] for at in group) / len(group) for group in groups],
    )
    return replace(rates, shares=tuple(float(len(group)) for group in groups))


@cache
def frequencies(states: str, typical: tuple[float, ...]) -> Parameter:
    return simplex("freqs", [f"freq_{state}" for state in states], typical)


@cache
def free_rates(count: int) -> tuple[Parameter, Parameter]:
    """FreeRate's weights and rates; in that order, because the rates are scaled by the weights."""
    numbers = range(1, count + 1)
    rising = [3 * (2 * number - 1) ** 2 / (4 * count**2 - 1) for number in numbers]
    return (
        simplex(CATEGORY_WEIGHTS, [f"category_weight_{n}" for n in numbers], [1 / count] * count),
        simplex(CATEGORY_RATES, [f"category_rate_{n}" for n in numbers], rising),
    )


DEFAULTS = {
    parameter.kind: parameter
    for parameter in (
        Parameter.number("kappa", "exponential", 0.1, typical=4),
        Parameter.number("kappa_AG", "exponential", 0.1, typical=4),
        Parameter.number("kappa_CT", "exponential", 0.1, typical=4),
        tied_rates("012345"),
        *free_rates(4),
        frequencies("ACGT", (0.25,) * 4),
        Parameter.number("alpha", "exponential", 1, typical=0.5),
        Parameter.number("pinv", "uniform", 0, 1, typical=0.2),
    )
}
