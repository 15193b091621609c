"""Every parameter that a model can have, with its default prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.priors import Prior, parse_numbers, parse_prior

Value = str | float | Sequence[float]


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
    partitions: tuple[int, ...] = ()  # that use it; none for the tree prior's and the multipliers
    prefix: str = ""

    @property
    def name(self) -> str:
        return self.prefix + self.kind

    @property
    def free(self) -> bool:
        return self.prior.family != "fixed"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.prefix + label for label in self.labels)

    @property
    def dimension(self) -> int:
        return max(1, len(self.labels) - 1) if self.free else 0

    def fixed_at(self, value: Value) -> "Parameter":
        what = f"--fix {self.name}"
        numbers = parse_numbers(value, what)
        if len(numbers) != len(self.labels):
            raise InputError(f"{what} takes {len(self.labels)} value(s): {', '.join(self.labels)}.")
        if self.kind == "pinv":
            if not 0 <= numbers[0] < 1:
                raise InputError(f"{what} must be at least 0 and below 1.")
        elif not 1e-50 <= min(numbers) <= max(numbers) <= 1e50:
            raise InputError(f"{what} must be above 0 (from 1e-50 to 1e50).")
        if self.shares:
            total = float(np.dot(numbers, self.shares))
            if self.kind == "freqs" and abs(total - 1) > 0.02:
                raise InputError(f"{what}: frequencies must sum to 1, not {total:g}.")
            numbers = tuple(number / total for number in numbers)
        return replace(self, prior=Prior("fixed", numbers))

    def with_prior(self, text: str) -> "Parameter":
        what = f"--prior {self.name}"
        prior = parse_prior(text, what)
        size = len(self.labels)
        if self.shares:
            if prior.family != "dirichlet" or len(prior.arguments) not in (1, size):
                raise InputError(f"{what} takes a dirichlet with 1 or {size} arguments.")
            prior = Prior("dirichlet", prior.arguments * (size // len(prior.arguments)))
        elif self.kind == "pinv":
            if prior.family == "dirichlet" and len(prior.arguments) == 2:
                return replace(self, prior=prior)
            if prior.family != "uniform" or prior.arguments[1] > 1:
                raise InputError(f"{what} takes a uniform within 0 and 1, or beta(a, b).")
        elif prior.family == "dirichlet":
            raise InputError(f"{what}: a dirichlet is for vectors such as freqs and rates.")
        return replace(self, prior=prior)

    def start(self, values: Sequence[float] | NDArray[np.float64] | None = None) -> list[float]:
        """Unbounded coordinates for `values`, or for plausible ones if the prior excludes them."""
        numbers = np.array(self.typical if values is None else values)
        first, second = self.prior.arguments[0], self.prior.arguments[-1]
        if not self.free:
            return []
        if self.shares:
            logs = np.log(numbers * self.shares)
            return list(np.delete(logs, 1) - logs[1])
        if self.prior.family in ("uniform", "dirichlet"):
            low, high = (first, second) if self.prior.family == "uniform" else (0, 1)
            share = (numbers[0] - low) / (high - low)
            return [math.log(share / (1 - share)) if 0 < share < 1 else 0.0]
        if self.prior.family == "lognormal":
            centre, spread = first, second
        else:
            shape = first if self.prior.family == "gamma" else 1
            centre, spread = math.log(shape / second), shape**-0.5
        return [float(np.clip(math.log(numbers[0]), centre - 3 * spread, centre + 2 * spread))]


def _number(kind: str, family: str, arguments: tuple[float, ...], typical: float) -> Parameter:
    return Parameter(kind, Prior(family, arguments), (typical,), (kind,))


def simplex(kind: str, labels: Sequence[str], typical: Sequence[float]) -> Parameter:
    ones = (1.0,) * len(labels)
    return Parameter(kind, Prior("dirichlet", ones), tuple(typical), tuple(labels), ones)


_PAIRS = ("AC", "AG", "AT", "CG", "CT", "GT")
DEFAULTS = {
    parameter.kind: parameter
    for parameter in (
        _number("kappa", "exponential", (0.1,), 4),
        _number("kappa_AG", "exponential", (0.1,), 4),
        _number("kappa_CT", "exponential", (0.1,), 4),
        simplex("rates", [f"rate_{pair}" for pair in _PAIRS], (0.1, 0.3, 0.1, 0.1, 0.3, 0.1)),
        simplex("freqs", [f"freq_{base}" for base in "ACGT"], (0.25,) * 4),
        _number("alpha", "exponential", (1,), 0.5),
        _number("pinv", "uniform", (0, 1), 0.2),
        _number("branch_rate", "fixed", (10,), 10),
        _number("length_shape", "fixed", (1,), 1),
        _number("length_rate", "fixed", (0.1,), 0.1),
        _number("coalescent_rate", "lognormal", (3, 2), 10),
        _number("birth_rate", "lognormal", (3, 2), 10),
    )
}
