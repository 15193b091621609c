"""Prior distributions as users write them: their parsing, tail probabilities and random draws.

Their densities, which the samplers need, are in pyx/model/model.pyx.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.tails import Tails, beta_tails, gamma_tails, normal_tails
from hpcphylo.suggest import suggestion

_ARGUMENTS = {
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "lognormal": ("mean of log", "sd of log"),
    "normal": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "betaprime": ("a", "b"),
    "dirichlet": (),
}
_ALIASES = {"exp": "exponential", "lnorm": "lognormal", "unif": "uniform", "beta": "dirichlet"}


@dataclass(frozen=True)
class Prior:
    """A distribution, shifted by `offset`.

    Three families cannot be typed. "fixed" has the value as its arguments, "positive normal" is
    cut off at 0, and "walk" is a step from the parameter before. On one number, dirichlet is beta.
    """

    family: str
    arguments: tuple[float, ...]
    offset: float = 0

    def __str__(self) -> str:
        numbers = [f"{argument:g}" for argument in self.arguments]
        if self.family == "fixed":
            return f"fixed at {', '.join(numbers)}"
        if names := _ARGUMENTS.get(self.family.removeprefix("positive ")):
            numbers = [f"{name} {number}" for name, number in zip(names, numbers, strict=True)]
        shift = f"{self.offset:g} + " if self.offset else ""
        return f"{shift}{self.family}({', '.join(numbers)})"

    @property
    def support(self) -> tuple[float, float]:
        if self.family == "uniform":
            return self.arguments[0], self.arguments[1]
        return -math.inf if self.family == "normal" else self.offset, math.inf

    @property
    def pair(self) -> tuple[float, float]:
        """The two arguments. An exponential has those of the gamma of shape 1."""
        return 1 if self.family == "exponential" else self.arguments[0], self.arguments[-1]

    @property
    def centre(self) -> float:
        """A value in the bulk of the distribution."""
        first, second = self.pair
        match self.family:
            case "exponential" | "gamma" | "betaprime":
                return self.offset + first / second
            case "lognormal":
                return self.offset + math.exp(min(max(first, -200), 200))
            case "uniform":
                return (first + second) / 2
            case "positive normal":
                return max(first, second / 2)
        return first

    def tails(self, value: float) -> Tails:
        """The probabilities below and above the value."""
        (first, second), value = self.pair, value - self.offset
        if self.family not in ("normal", "uniform") and not 0 < value < math.inf:
            return float(value > 0), float(value <= 0)
        match self.family:
            case "exponential" | "gamma":
                return gamma_tails(first, second * value)
            case "lognormal":
                return normal_tails((math.log(value) - first) / second)
            case "uniform":
                below = min(max((value - first) / (second - first), 0), 1)
                return below, 1 - below
            case "betaprime":
                return beta_tails(first, second, value / (1 + value))
            case "dirichlet":
                return beta_tails(first, second, value)
        below, above = normal_tails((value - first) / second)
        cut, kept = normal_tails(-first / second) if self.family == "positive normal" else (0, 1)
        return max(below - cut, 0) / kept, above / kept

    def draw(self, generator: np.random.Generator) -> NDArray[np.float64]:
        """One random draw: the whole vector of a dirichlet, or else one number."""
        is_vector = self.family == "dirichlet"
        return generator.dirichlet(self.arguments) if is_vector else self.numbers(generator, 1)

    def numbers(self, generator: np.random.Generator, count: int) -> NDArray[np.float64]:
        """So many random draws of one number."""
        first, second = self.pair
        match self.family:
            case "exponential" | "gamma":
                found = generator.gamma(first, 1 / second, count)
            case "lognormal":
                found = generator.lognormal(first, second, count)
            case "uniform":
                found = generator.uniform(first, second, count)
            case "betaprime":
                found = generator.gamma(first, 1, count) / generator.gamma(second, 1, count)
            case "dirichlet":
                found = generator.beta(first, second, count)
            case "normal" | "positive normal":
                found = generator.normal(first, second, count)
                while self.family != "normal" and (low := found <= 0).any():
                    found[low] = generator.normal(first, second, low.sum())
            case _:
                found = np.full(count, first)
        return found + self.offset


def parse_numbers(given: str | float | Sequence[float], what: str) -> tuple[float, ...]:
    """The finite numbers of a text with commas, or of a sequence. Errors begin with `what`."""
    parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    try:
        numbers = tuple(float(part) for part in parts)
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"{what}: expected a number, or numbers with commas, not {given!r}.")
    return numbers


def parse_prior(text: str, what: str, *, signed: bool = False) -> Prior:
    """Read `gamma(2, 0.5)`, or `gamma:2,0.5`, which needs no quotes in a shell; or `24+gamma:2,1`.

    Only if `signed` may a uniform or an offset reach below 0.
    """
    shifted = re.fullmatch(r"\s*(-?[\d.]+(?:[eE][-+]?\d+)?)\s*\+(.*)", text)
    (offset,) = parse_numbers(shifted[1], what) if shifted else (0,)
    written = re.fullmatch(
        r"\s*([A-Za-z_-]+)\s*(?:\((.*)\)|:(.*))\s*", shifted[2] if shifted else text
    )
    if not written:
        raise InputError(
            f"{what}: write a distribution like gamma:2,0.5 or normal(6.5,0.5), not {text!r}."
        )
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
    if offset and (family == "dirichlet" or (offset < 0 and not signed)):
        raise InputError(f"{what}: an offset is at least 0, and is not for a dirichlet or beta.")
    if family == "uniform":
        arguments, offset = (arguments[0] + offset, arguments[1] + offset), 0
        if not (-math.inf if signed else 0) <= arguments[0] < arguments[1]:
            raise InputError(
                f"{what}: a uniform prior needs {'0 <= ' * (not signed)}lower < upper."
            )
    elif min(arguments[1:] if family.endswith("normal") else arguments) <= 0:
        raise InputError(f"{what}: the arguments of {family} must be above 0.")
    if family == "normal":
        return Prior(family, (arguments[0] + offset, arguments[1]))
    return Prior(family, arguments, offset)
