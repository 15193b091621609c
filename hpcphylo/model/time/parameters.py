"""The kinds of parameter that a clock or the prior of a rooted tree can have.

A kind says how a parameter relates to time. From that follow its default prior for given data, its
starting value, and how pyx/moves/time_moves.pyx moves it.
"""

import math
from dataclasses import replace

from hpcphylo.errors import InputError
from hpcphylo.model.parameters import Parameter, Value
from hpcphylo.model.priors import Prior, parse_numbers, parse_prior


class PopulationSize(Parameter):
    """An effective size times the generation time."""

    role = "SIZE"

    @classmethod
    def step(cls, name: str, before: str, sd: str) -> Parameter:
        """A size whose log is a normal step from that of the parameter `before`."""
        size = cls.number(name, "walk", 0, 0, typical=1)
        return replace(size, implied=True, steps_from=(before, sd))

    def default_for(self, age: float) -> str:
        return f"lognormal({round(math.log(age))},3)"

    def guess_for(self, age: float) -> float:
        return age


class Rate(Parameter):
    """Of events per lineage and unit of time."""

    role = "RATE"

    def default_for(self, age: float) -> str:
        return f"lognormal({round(-math.log(age)) + 1},2)"

    def guess_for(self, age: float) -> float:
        return 2 / age


class ReproductiveNumber(Parameter):
    """Of one epoch. What is asked of `Re` holds for every epoch that is not named itself."""

    @property
    def asked_as(self) -> tuple[str, ...]:
        return self.name, "Re"


class Origin(Parameter):
    """The height at which a process began, somewhere above the root."""

    role = "ORIGIN"

    @property
    def greatest(self) -> float:
        return self.prior.support[1] if self.free else self.prior.arguments[0]

    def default_for(self, age: float) -> str:
        return f"lognormal({math.log(1.5 * age):.1f},1)"

    def guess_for(self, age: float) -> float:
        return 1.2 * age


class Signed(Parameter):
    """May be 0 or below."""

    role = "LINEAR"

    def fixed_at(self, value: Value) -> Parameter:
        return replace(self, prior=Prior("fixed", _one_number(value, self.name)))

    def with_prior(self, text: str) -> Parameter:
        prior = parse_prior(text, f"--prior {self.name}", signed=True)
        if prior.family == "dirichlet":
            raise InputError(f"--prior {self.name}: a dirichlet is for vectors such as freqs.")
        return replace(self, prior=prior)


class GrowthRate(Signed):
    role = "SIGNED_RATE"

    def default_for(self, age: float) -> str:
        return f"normal(0,{10 / age:.1g})"


class Share(Parameter):
    """Lies between 0 and 1, and may be fixed at the end that is nearer its typical value."""

    role = "LINEAR"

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
    """A length of time that shapes a prior, and is never sampled."""

    def with_prior(self, text: str) -> Parameter:
        raise InputError(f"{self.name} is not sampled. Set it with --fix {self.name}=TIME.")

    def default_for(self, age: float) -> float:
        return float(f"{age:.2g}")


class Lag(Span):
    """One that is 0 unless it is given."""

    def fixed_at(self, value: Value) -> Parameter:
        if (numbers := _one_number(value, self.name))[0] < 0:
            raise InputError(f"--fix {self.name} must be at least 0.")
        return replace(self, prior=Prior("fixed", numbers))

    def default_for(self, age: float) -> float:
        return 0.0


def _one_number(value: Value, name: str) -> tuple[float, ...]:
    numbers = parse_numbers(value, f"--fix {name}")
    if len(numbers) != 1:
        raise InputError(f"--fix {name} takes one value.")
    return numbers
