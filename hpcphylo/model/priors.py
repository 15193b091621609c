"""Prior distributions, as users write them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.suggest import suggestion

_ARGUMENTS = {
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "lognormal": ("mean of log", "sd of log"),
    "uniform": ("lower", "upper"),
    "betaprime": ("a", "b"),
    "dirichlet": (),
}
_ALIASES = {"exp": "exponential", "lnorm": "lognormal", "unif": "uniform", "beta": "dirichlet"}


@dataclass(frozen=True)
class Prior:
    """A distribution; the family "fixed" has the value itself as its arguments."""

    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        numbers = [f"{argument:g}" for argument in self.arguments]
        if self.family == "fixed":
            return f"fixed at {', '.join(numbers)}"
        if self.family != "dirichlet":
            numbers = [f"{a} {n}" for a, n in zip(_ARGUMENTS[self.family], numbers, strict=True)]
        return f"{self.family}({', '.join(numbers)})"

    def draw(self, generator: np.random.Generator) -> NDArray[np.float64]:
        first, second = self.arguments[0], self.arguments[-1]
        match self.family:
            case "exponential":
                return generator.exponential(1 / first, 1)
            case "gamma":
                return generator.gamma(first, 1 / second, 1)
            case "lognormal":
                return generator.lognormal(first, second, 1)
            case "uniform":
                return generator.uniform(first, second, 1)
            case "betaprime":
                return generator.gamma(first, 1, 1) / generator.gamma(second, 1, 1)
            case "dirichlet":
                return generator.dirichlet(self.arguments)
        return np.array(self.arguments)


def parse_numbers(given: str | float | Sequence[float], what: str) -> tuple[float, ...]:
    parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    try:
        numbers = tuple(float(part) for part in parts)
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"{what}: expected a number, or numbers with commas, not {given!r}.")
    return numbers


def parse_prior(text: str, what: str) -> Prior:
    """Read `gamma(2, 0.5)`, or `gamma:2,0.5`, which needs no quotes in a shell."""
    written = re.fullmatch(r"\s*([A-Za-z_-]+)\s*(?:\((.*)\)|:(.*))\s*", text)
    if not written:
        raise InputError(f"{what}: write a distribution like gamma:2,0.5, not {text!r}.")
    family = re.sub("[-_]", "", written[1].lower())
    family = _ALIASES.get(family, family)
    if family not in _ARGUMENTS:
        raise InputError(
            f"{what}: unknown distribution {written[1]!r}. {suggestion(family, _ARGUMENTS)}"
        )
    arguments = parse_numbers(written[2] or written[3] or "", what)
    names = _ARGUMENTS[family]
    if names and len(arguments) != len(names):
        raise InputError(f"{what}: write {family}({', '.join(names)}).")
    if family == "uniform":
        if not 0 <= arguments[0] < arguments[1]:
            raise InputError(f"{what}: a uniform prior needs 0 <= lower < upper.")
    elif min(arguments[1:] if family == "lognormal" else arguments) <= 0:
        raise InputError(f"{what}: the arguments of {family} must be above 0.")
    return Prior(family, arguments)
