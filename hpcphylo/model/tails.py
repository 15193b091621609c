"""Distribution functions of the normal, gamma and beta, for the priors' quantiles and warnings.

Both tails are returned, since 1 minus a probability near 1 would lose the small one's digits.
"""

import math
from collections.abc import Iterator
from itertools import count, islice

Tails = tuple[float, float]  # the probabilities below and above a value

_MOST_TERMS = 20_000
_TINY = 1e-300
# Beyond this shape, the cube root of a gamma variable is as good as normal (Wilson and Hilferty).
_LARGE_SHAPE = 1e5


def normal_tails(score: float) -> Tails:
    return math.erfc(-score / math.sqrt(2)) / 2, math.erfc(score / math.sqrt(2)) / 2


def gamma_tails(shape: float, x: float) -> Tails:
    """The tails of the gamma of rate 1: the regularised incomplete gamma functions."""
    if not 0 < x < math.inf:
        return float(x > 0), float(x <= 0)
    if shape > _LARGE_SHAPE:
        return normal_tails(((x / shape) ** (1 / 3) - 1 + 1 / (9 * shape)) * 3 * math.sqrt(shape))
    front = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x > shape + 1:
        terms = ((n * (shape - n), x + 2 * n + 1 - shape) for n in count(1))
        above = front / _continued_fraction(x + 1 - shape, terms)
        return 1 - above, above
    total = term = 1 / shape
    for n in range(1, _MOST_TERMS):
        term *= x / (shape + n)
        total += term
        if term < 1e-15 * total:
            break
    below = min(front * total, 1)
    return below, 1 - below


def beta_tails(a: float, b: float, x: float) -> Tails:
    if not 0 < x < 1:
        return float(x > 0), float(x <= 0)
    if x > (a + 1) / (a + b + 2):
        above = _below_beta(b, a, 1 - x)
        return 1 - above, above
    below = _below_beta(a, b, x)
    return below, 1 - below


def _below_beta(a: float, b: float, x: float) -> float:
    """The regularised incomplete beta function. It converges fast for x below about the mean."""

    def terms() -> Iterator[tuple[float, float]]:
        for m in count():
            if m:
                yield m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)), 1
            yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1

    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    front = math.exp(min(a * math.log(x) + b * math.log1p(-x) - log_beta, 700))
    return min(front / a / _continued_fraction(1, terms()), 1)


def _continued_fraction(first: float, terms: Iterator[tuple[float, float]]) -> float:
    """first + a1 / (b1 + a2 / (b2 + ...)), by Lentz's method."""
    value, upper, lower = first, first, 0.0
    for a, b in islice(terms, _MOST_TERMS):
        upper, lower = b + a / upper or _TINY, 1 / (b + a * lower or _TINY)
        value *= upper * lower
        if abs(upper * lower - 1) < 1e-14:
            break
    return value
