"""Warnings that two priors, or a prior and the data, disagree."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from statistics import NormalDist
from typing import Any

import numpy as np

from hpcphylo._native.tree_prior import RootedPrior
from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.formats.text.faults import shown
from hpcphylo.model.clades import Clade, members, rounded
from hpcphylo.model.model import Model
from hpcphylo.model.parameters import CATEGORY_RATES, Parameter
from hpcphylo.model.priors import Prior
from hpcphylo.model.time.dating import Dating
from hpcphylo.model.time.root_to_tip import Regression

_KIND = "prior-conflict"
_DRAWS = 20_000
# Calibrations conflict if they put two nodes in their proper order less often than this.
_LEAST_CHANCE = 0.001
# A regression's root is rough, so a calibration must be this many times older to conflict with it.
_TIMES_OLDER = 10
_CALENDAR_YEARS = (1500, 2200)
_EARTH_IN_YEARS = 4.6e9
# In standard deviations: how far the data may be from a prior.
_FARTHEST = 4
_MOST_NAMED = 4
# A prior is informative if the ends of its central 95% differ by no more than this factor.
_INFORMATIVE_RANGE = 10


def before_run(
    clades: Sequence[Clade], taxa: Sequence[str], dating: Dating, fit: Regression | None
) -> list[Finding]:
    """The conflicts that the calibrations and the tips' dates show without any sampling."""
    aged = [clade for clade in clades if clade.age]
    generator, tips = np.random.default_rng(0), dating.tip_heights(taxa)[:, 0]
    draws = {c.name: np.sort(c.age.numbers(generator, _DRAWS)) for c in aged if c.age}
    sets = {clade.name: members(clade, taxa, rooted=True) for clade in aged}
    texts = []
    for outer, inner in permutations(aged, 2):
        assert outer.age and inner.age
        first, second = sets[outer.name], sets[inner.name]
        is_above = second <= first or (not inner.mrca and first & second and first - second)
        if is_above and not outer.age.is_open:
            chance = np.searchsorted(draws[inner.name], draws[outer.name]).mean() / _DRAWS
            if chance < _LEAST_CHANCE:
                texts.append(
                    f"The clade {shown(inner.name)} lies within {shown(outer.name)}, yet its age, "
                    f"{inner.age}, is far above that one's, {outer.age}. The run will settle "
                    "between them, where neither is likely. Change one of the two."
                )
    for clade in aged:
        assert clade.age
        oldest = max(sets[clade.name], key=lambda tip: tips[tip])
        least = tips[oldest] + dating.origin_age
        if not clade.age.is_open and clade.age.tails(least)[1] < _LEAST_CHANCE:
            texts.append(
                f"The clade {shown(clade.name)} holds {shown(taxa[oldest])}, whose age is at least "
                f"{least:g}, yet its own age, {clade.age}, is far below that. Change one of them."
            )
        texts += _out_of_scale(clade, dating, fit)
    return [(_KIND, text) for text in texts[: 2 * _MOST_NAMED]]


def unidentified(model: Model) -> list[Finding]:
    """Warns if the priors say little of every one of some parameters that the data confound."""
    assert isinstance(model.tree_prior, RootedPrior)
    if not (names := model.tree_prior.confounded):
        return []
    generator = np.random.default_rng(0)
    for parameter in (p for p in model.tree_parameters if set(p.asked_as) & set(names)):
        low, high = np.quantile(parameter.prior.numbers(generator, _DRAWS), [0.025, 0.975])
        if high <= _INFORMATIVE_RANGE * low:
            return []
    text = (
        f"No data can tell {', '.join(names[:-1])} and {names[-1]} apart, and none has a narrow "
        f"prior, so all will rest on their wide ones. Give --fix or --prior for {names[0]}, which "
        f"is 1 over how long an infection lasts in the unit of the dates, or for {names[1]}."
    )
    return [("not-identifiable", text)]


def _out_of_scale(clade: Clade, dating: Dating, fit: Regression | None) -> Iterator[str]:
    """Warns of an absurd age, usually a year typed as an age or a lognormal given by its mean."""
    assert clade.age
    age, name, origin = clade.age, shown(clade.name), dating.origin
    low, median, high = [age.arguments[0]] * 3
    if not age.is_open:
        low, median, high = map(age.quantile, (_LEAST_CHANCE, 0.5, 1 - _LEAST_CHANCE))
    on_calendar = not dating.in_ages and _CALENDAR_YEARS[0] < origin < _CALENDAR_YEARS[1]
    signal = fit if fit and dating.span and fit.has_signal else None
    root = signal.root_height + dating.origin_age if signal else math.nan
    is_like_a_year = on_calendar and _CALENDAR_YEARS[0] < median < origin + 1
    remedy = "Check its unit."
    if age.family == "lognormal":
        remedy = _real_space_remedy(age)
    if is_like_a_year:
        remedy = "If that is a year, head its column 'date' in place of 'age'."
    said = f"The clade {name} has an age of about {rounded(median, high - low)}"
    if on_calendar:
        said += f", which puts it in the year {origin - median:.0f}"
    if low > _TIMES_OLDER * root:
        yield f"{said}, but the tips' dates make the whole tree about {root:.3g} old. {remedy}"
    elif is_like_a_year and high - low < median / 4 and not low < 2 * root:
        yield f"{said}, far from the tips' dates. {remedy}"
    elif median > _EARTH_IN_YEARS and age.family == "lognormal":
        yield f"{said}, which even in years is more than the Earth's. {remedy}"


def _real_space_remedy(age: Prior) -> str:
    mean, sd = age.arguments
    remedy = "A lognormal takes the mean of the log"
    if mean <= 0:
        return remedy + "."
    prior = f"lognormal({math.log(mean) - sd * sd / 2:.4g},{sd:g})"
    return f"{remedy}: for a mean of {mean:g}, write {prior}."


def after_run(model: Model, parameters: Mapping[str, Mapping[str, Any]]) -> list[Finding]:
    """A warning on posteriors that lie far from their priors. `parameters` is summary.json's."""
    free = [p for p in model.parameters if p.free and not p.implied]
    priors = [marginal for parameter in free for marginal in _marginals(parameter)]
    priors += [(f"age_{c.name}", c.age, 1) for c in model.clades if c.age and not c.age.is_open]
    found = []
    for column, prior, scale in priors:
        entry = parameters.get(column)
        if entry and entry["sd"] and None not in (figures := (*entry["hpd95"], entry["median"])):
            low, high, median = (figure * scale for figure in figures)
            where = f"{column} is about {rounded(entry['median'], 4 * entry['sd'])}"
            if abs(score := _distance(prior, low, median, high)):
                side = "above" if score > 0 else "below"
                found.append((abs(score), f"{where}, far {side} its prior, {prior}"))
            elif (bound := _bound_pressed(prior, low, high)) is not None:
                found.append((0, f"{where}, pressed against the bound {bound:g} of {prior}"))
    if not found:
        return []
    phrases = [phrase for _, phrase in sorted(found, key=lambda pair: -pair[0])]
    more = f"; and {len(phrases) - _MOST_NAMED} more" * (len(phrases) > _MOST_NAMED)
    text = (
        f"A prior disagrees with the data or with another prior: {'; '.join(phrases[:_MOST_NAMED])}"
        f"{more}. The results are a compromise. Check the numbers and their unit, or widen it."
    )
    return [(_KIND, text)]


def _marginals(parameter: Parameter) -> Iterator[tuple[str, Prior, float]]:
    """For each column of the log: its name, its marginal prior, and the factor to that scale."""
    prior = parameter.prior
    if not parameter.shares:
        yield parameter.columns[0], prior, 1
    elif parameter.kind != CATEGORY_RATES:
        total = sum(prior.arguments)
        for column, own, share in zip(
            parameter.columns, prior.arguments, parameter.shares, strict=True
        ):
            if own > 1:  # a flat Dirichlet prefers no point to another
                yield column, Prior("dirichlet", (own, total - own)), share


def _distance(prior: Prior, low: float, median: float, high: float) -> float:
    """How many of the prior's standard deviations the median is from its centre, or 0 if near.

    On the scale that makes the prior normal, the median's own variance over data from that prior is
    1 less the posterior's. So a prior that has hardly yielded may still be far from the data.
    """
    family = prior.family.removeprefix("positive ")
    uncut = Prior(family, prior.arguments, prior.offset)
    low, score, high = (_normal_score(uncut, value) for value in (low, median, high))
    spread = math.sqrt(max(1 - ((high - low) / 3.92) ** 2, 0.4))
    return score if abs(score) > _FARTHEST * spread and _has_tail(uncut, score > 0) else 0


def _normal_score(prior: Prior, value: float) -> float:
    if prior.family == "normal":
        return (value - prior.arguments[0]) / prior.arguments[1]
    if prior.family == "lognormal" and value > prior.offset:
        return (math.log(value - prior.offset) - prior.arguments[0]) / prior.arguments[1]
    below, above = prior.tails(value)
    return math.copysign(
        NormalDist().inv_cdf(min(max(min(below, above), 1e-300), 0.5)), below - above
    )


def _has_tail(prior: Prior, upper: bool) -> bool:
    """Whether the density falls on that side. Near 0, an exponential's is at its highest."""
    if prior.family in ("normal", "lognormal", "uniform"):
        return prior.family != "uniform"
    if upper:
        return prior.family != "dirichlet" or prior.arguments[1] > 1
    return prior.family != "exponential" and prior.arguments[0] > 1


def _bound_pressed(prior: Prior, low: float, high: float) -> float | None:
    """The bound of the prior, if any, against which the 95% interval is squeezed.

    The natural bounds, 0 and for a share also 1, do not count.
    """
    if prior.tails(high)[0] - prior.tails(low)[0] > 0.25:
        return None
    width, (least, most) = high - low, prior.support
    for bound, gap in ((least, low - least), (most, most - high)):
        if gap < width / 20 and width < abs(bound) and (least, bound) != (0, 1):
            return bound
    return None
