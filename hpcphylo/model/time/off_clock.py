"""Finds the outliers of root-to-tip regression, and time that runs backwards. These give the
warnings `off-clock` and `reversed-time`.

One wrong date can tilt the line of distance on date and move the root, and so hide itself. The
likeliest culprits are therefore set aside, and taken back unless the other tips speak against
them. Tips share branches, so a large residual alone proves nothing: a tip must also be too like
another for the time between them, or have more changes of its own than any root explains.

The limits are in standard deviations; docs/dating.md has how often they are passed by chance.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.time.clock_fits import DatedTips, Line, Tips, branch_variance
from hpcphylo.model.tree_walks import Floats

_FEWEST_TIPS = 6  # no tip is judged by a line through fewer
_MOST_SUSPECTS, _SUSPECT_SHARE = 25, 0.2
# So many tips in a row are set aside without gain, since two wrong ones may shield each other.
_PATIENCE = 3
_RELATIVES = 3  # the nearest tips, with whose dates a tip's own is compared
_LEAST_SCATTER = 0.5  # a variance, in substitutions

_ON_THE_LINE, _OFF_THE_LINE, _FAR_OFF_THE_LINE = 2.0, 4.0, 5.0
_ALIKE, _TOO_ALIKE = 1.0, 2.0
_TOO_MANY_CHANGES, _NO_ROOT_FITS = 4.5, 3.0
_CLEAR_SLOPE = 3.0
_REMOTE = 0.5  # spans of the others' dates
_ISOLATED = 8  # times the greatest distance among the others
_SLOWEST = 0.5  # of the others' rate, which a lineage is allowed to have


class _Verdicts(NamedTuple):
    """How each suspect fits the clock of the trusted tips."""

    outlier: NDArray[np.bool_]
    off_the_line: Floats  # its residual, in standard deviations
    shifts: Floats


def precise_tips(tips: DatedTips) -> Tips:
    """The tips whose ranges of dates are narrow enough for their middles to stand for them."""
    return np.flatnonzero(tips.slack <= max(1 / 8, np.quantile(tips.slack, 0.25)))


def off_clock(tips: DatedTips, known: Floats) -> list[tuple[int, float]]:
    """Each outlier, and how much later than its date its distance from the root places it.

    `known` is the share of each tip's sequence that is not missing.
    """
    precise = precise_tips(tips)
    if len(precise) <= _FEWEST_TIPS or not np.ptp(tips.dates[precise]):
        return []
    trusted = _without_suspects(tips, precise)
    while len(suspects := np.setdiff1d(precise, trusted)):
        verdicts = _judged(tips, known, trusted, suspects)
        if verdicts.outlier.all():
            break
        # Remote dates and poor fits come back last, when the line is surer.
        gaps, doubts = _gaps(tips, trusted, suspects), verdicts.off_the_line
        back = ~verdicts.outlier
        back &= gaps <= max(1.5 * gaps[back].min(), _REMOTE)
        back &= doubts <= max(np.median(doubts[back]), _ON_THE_LINE)
        trusted = np.union1d(trusted, suspects[back])
    others = np.setdiff1d(np.arange(len(known)), trusted)
    outlier, _, shifts = _judged(tips, known, trusted, others)
    return list(zip(others[outlier].tolist(), (shifts[outlier] * tips.unit).tolist(), strict=True))


def reversal(tips: DatedTips, among: Tips) -> float:
    """How much better the negated dates fit than the dates, as a chi-squared; 0 if they do not."""
    if len(among) < _FEWEST_TIPS:
        return 0.0
    plain = tips.line(among).sums
    if plain._replace(products=-plain.products).misfits.min() >= plain.misfits.min():
        return 0.0
    sums = tips.tree_aware(among, tips.dates[among])[0]
    forwards, backwards = sums.misfits.min(), sums._replace(products=-sums.products).misfits.min()
    return max(float((forwards - backwards) / max(backwards / (len(among) - 3), 0.5)), 0.0)


def _without_suspects(tips: DatedTips, precise: Tips) -> Tips:
    """The tips less those whose dates are far from the bulk or their relatives', or fit worst."""
    most = min(max(int(_SUSPECT_SHARE * len(precise)), 1), _MOST_SUSPECTS)
    dates = tips.dates[precise]
    first, last = np.sort(dates)[[most, -1 - most]]
    kept = precise[(2 * first - last <= dates) & (dates <= 2 * last - first)]
    if first == last or len(kept) < _FEWEST_TIPS:
        kept = precise
    keep = max(len(kept) - most, _FEWEST_TIPS)
    kept = np.sort(kept[np.argsort(_time_per_change(tips, kept), kind="stable")[:keep]])
    # The most isolated tip may fit well, by drawing the root to itself.
    if len(kept) > _FEWEST_TIPS:
        kept = np.delete(kept, tips.between[np.ix_(kept, kept)].sum(axis=1).argmax())
    fewest, in_vain = max(len(kept) - most, _FEWEST_TIPS), 0
    while len(kept) > fewest and in_vain < _PATIENCE:
        line, count = tips.line(kept), len(kept)
        without = line.sums.plus(count / (1 - count), line.distances[:, kept], line.dates[kept])
        misfits = without.misfits.min(axis=0)
        gain = line.sums.misfits.min() - misfits.min()
        in_vain = 0 if gain > _OFF_THE_LINE**2 * _scatter(misfits.min(), count - 1) else in_vain + 1
        kept = np.delete(kept, misfits.argmin())
    return kept


def _time_per_change(tips: DatedTips, among: Tips) -> Floats:
    """The time per substitution between each tip and its nearest relatives. It needs no root."""
    changes = tips.between[np.ix_(among, among)] + np.diag(np.full(len(among), np.inf))
    nearest = np.argsort(changes, axis=1, kind="stable")[:, :_RELATIVES]
    times = abs(tips.dates[among[nearest]] - tips.dates[among, None])
    return np.median(times / (np.take_along_axis(changes, nearest, axis=1) + 2), axis=1)


def _scatter(misfit: float, count: int) -> float:
    """The residual variance of a line whose root, intercept and slope have been fitted."""
    return max(misfit / (count - 3), _LEAST_SCATTER)


def _gaps(tips: DatedTips, trusted: Tips, others: Tips) -> Floats:
    """How far the others' dates lie outside those of the trusted tips, in spans of those."""
    first, last = tips.dates[trusted].min(), tips.dates[trusted].max()
    beyond = np.maximum(first - tips.dates[others], tips.dates[others] - last) - tips.slack[others]
    return beyond / max(last - first, 1e-9)


def _clearest_root(line: Line) -> int:
    """The root under which distances correlate best with dates."""
    sums = line.sums
    return int((sums.products / np.sqrt(sums.distances + _LEAST_SCATTER)).argmax())


def _judged(tips: DatedTips, known: Floats, trusted: Tips, suspects: Tips) -> _Verdicts:
    line = tips.line(trusted)
    sums, root = line.sums, _clearest_root(line)
    rate, least = float(sums.slopes[root]), float(sums.misfits.min())

    # Each suspect takes the root, and the date within its range, that suit it best.
    distances = line.distances[:, suspects]
    middles, slack = line.dates[suspects], tips.slack[suspects]
    implied = distances / np.maximum(sums.slopes, 1e-9)[:, None]
    dates = np.clip(implied, middles - slack, middles + slack)
    misfits = sums.plus(line.size / (line.size + 1), distances, dates).misfits.min(axis=0)
    off_the_line = np.sqrt(np.maximum(misfits - least, 0) / _scatter(least, line.size))
    shifts = implied[root] - dates[root]
    if rate * math.sqrt(sums.dates / _scatter(sums.misfits[root], line.size)) < _CLEAR_SLOPE:
        return _Verdicts(np.zeros(len(suspects), bool), off_the_line, shifts)  # there is no clock

    likeness = _likeness(tips, known, trusted, suspects, rate)
    outlier = (off_the_line > _OFF_THE_LINE) & (likeness > _ALIKE)
    # A date far beyond the others draws any line through itself.
    remote = _gaps(tips, trusted, suspects) > _REMOTE
    outlier |= remote & (likeness > _TOO_ALIKE)
    # Where the clock is weak, a root on its branch explains any tip. Few outgroups are this far.
    nearest = tips.between[np.ix_(suspects, trusted)].min(axis=1)
    outlier |= ~remote & (nearest > _ISOLATED * (tips.between[np.ix_(trusted, trusted)].max() + 2))
    for at in np.flatnonzero(~outlier & (off_the_line > _FAR_OFF_THE_LINE)):
        date = dates[root, at] - middles[at] + tips.dates[suspects[at]]
        outlier[at] = _has_odd_branch(tips, trusted, suspects[at], date)
    return _Verdicts(outlier, off_the_line, shifts)


def _likeness(tips: DatedTips, known: Floats, trusted: Tips, suspects: Tips, rate: float) -> Floats:
    """How far each suspect falls short of the substitutions that it should have to a trusted tip.

    Wherever the root is, the path between two tips takes at least the time between their dates.
    """
    times = abs(tips.dates[suspects, None] - tips.dates[trusted])
    times = np.maximum(times - tips.slack[suspects, None] - tips.slack[trusted], 0)
    expected = _SLOWEST * rate * times * known[suspects, None] * known[trusted]
    seen = tips.between[np.ix_(suspects, trusted)]
    # The square root of a Poisson count is nearly normal, with a standard deviation of a half.
    return 2 * (np.sqrt(expected) - np.sqrt(seen + 0.75)).max(axis=1)


def _has_odd_branch(tips: DatedTips, trusted: Tips, tip: int, date: float) -> bool:
    """Whether the tip's own branch fits its date under no root. An outgroup's fits under one."""
    sums, precision, by_distance, by_date = tips.tree_aware(
        np.append(trusted, tip), np.append(tips.dates[trusted], date)
    )
    weight = precision[-1, -1]
    without = sums.plus(-1 / weight, by_distance[:, -1:], by_date[-1:])
    root, least = int(without.misfits.argmin()), float(without.misfits.min())
    excess = float(by_distance[root, -1] - without.slopes[root, 0] * by_date[-1]) / weight
    # Its branch has the variance of the changes that it should have, not of those that it has.
    own = tips.own_changes(tip, trusted)
    variance = 1 / weight - branch_variance(own) + branch_variance(max(own - excess, 0))
    variance += excess / 3 if excess > 0 else excess / 2  # a Poisson count is skewed
    gain = (sums.misfits.min() - least) / max(least / (len(trusted) - 3), 1)
    return gain > _NO_ROOT_FITS**2 and gain / weight > _TOO_MANY_CHANGES**2 * variance
