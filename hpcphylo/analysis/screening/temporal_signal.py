"""Root-to-tip regression as a check of the tips' dates, and the warnings if they fit no clock."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.parsimony import Parsimony
from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.tables.calendar import are_years
from hpcphylo.formats.text.faults import listed, shown
from hpcphylo.model.model import specify
from hpcphylo.model.sites.patterns import Sites
from hpcphylo.model.time.clock_fits import DatedTips
from hpcphylo.model.time.dating import Dating
from hpcphylo.model.time.off_clock import off_clock, precise_tips, reversal
from hpcphylo.model.time.root_to_tip import MOST_TIPS, Regression, Rootings, Stray
from hpcphylo.settings import ModelSettings

# The chi-squared gain from reversing time that is remarked: lower if the numbers also look wrong.
_REVERSED_IF_LIKELY, _REVERSED = 4, 8
_MOST_NAMED = 30


def regression_of(
    settings: ModelSettings, data: Alignment, partitions: Sequence[Partition]
) -> Regression:
    """The root-to-tip regression on a parsimony tree, which takes only its root from the dates.

    The time for such a tree grows as the square of its tips. Many tips are therefore dealt into
    batches that each cover all dates. All are searched for outliers, and the first is regressed.
    """
    dating = Dating.of(settings)
    assert dating
    heights = dating.tip_heights(data.taxa)
    sites = Sites(data, specify(ModelSettings(model=settings.model), partitions))
    sets, states = sites.for_parsimony()
    count = math.ceil(len(heights) / MOST_TIPS)
    if count == 1:
        site_count = sum(group.sites for group in sites.groups())
    else:  # it would take long to find the few that hold no data
        site_count = data.cells.shape[1] + sum(data.constant_sites)
    by_date = np.argsort(heights.mean(axis=1), kind="stable")
    batches = [np.sort(by_date[first::count]) for first in range(count if dating.span else 1)]
    first, *others = (
        _Batch([data.taxa[tip] for tip in tips], heights[tips], sets[tips], states)
        for tips in batches
    )
    fit = first.regression(site_count, tested=dating.span > 0)
    more = (stray for batch in others for stray in batch.strays(batch.dated()).values())
    strays = sorted([*fit.strays, *more], key=lambda stray: -abs(stray.shift))
    return replace(fit, strays=tuple(strays))


class _Batch:
    """Some tips, with their parsimony tree, whose lengths count changes."""

    def __init__(
        self, taxa: Sequence[str], heights: NDArray[np.float64], sets: NDArray, states: int
    ) -> None:
        self._taxa, self._heights = taxa, heights
        sets = sets[:, np.bitwise_and.reduce(sets, axis=0) == 0]
        self._known = ((sets & (sets - 1)) == 0).sum(axis=1) / max(sets.shape[1], 1)
        self._parents, self._changes = Parsimony(sets, states, 1).tree(0, 1, False)

    def dated(self) -> DatedTips:
        return DatedTips(self._parents, self._changes, self._heights)

    def strays(self, dated: DatedTips) -> dict[int, Stray]:
        return {
            tip: Stray(self._taxa[tip], float(self._heights[tip].mean()), shift, None)
            for tip, shift in off_clock(dated, self._known)
        }

    def regression(self, sites: int, *, tested: bool) -> Regression:
        tree, heights = (self._parents, self._changes / max(sites, 1)), self._heights.mean(axis=1)
        if not tested:
            rootings = Rootings(*tree, heights)
            return rootings.regression(int(rootings.misfit.argmin()))
        dated = self.dated()
        strays, precise = self.strays(dated), precise_tips(dated)
        # A range that is wider than all the dates together says nothing.
        informative = np.union1d(precise, np.flatnonzero(dated.slack <= 1 / 2))
        tips = np.array(list(strays), np.intp)
        rootings = Rootings(*tree, heights, np.setdiff1d(informative, tips))
        fit = rootings.regression(int(rootings.misfit.argmin()), tested=True)
        placed = zip(strays.values(), rootings.distances(fit.node, tips).tolist(), strict=True)
        # Parsimony may put a fragment of a sequence anywhere.
        fragments = np.flatnonzero(self._known < np.median(self._known) / 2)
        return replace(
            fit,
            strays=tuple(stray._replace(distance=distance) for stray, distance in placed),
            reversal=reversal(dated, np.setdiff1d(precise, [*tips, *fragments])),
        )


def signal_findings(
    settings: ModelSettings, fit: Regression | None, *, calibrated: bool
) -> list[Finding]:
    """The warnings that the regression calls for. `calibrated` says whether a clade has an age."""
    dating = Dating.of(settings)
    if not (fit and dating and dating.span):
        return []
    if fit.reversal > (_REVERSED_IF_LIKELY if _looks_reversed(dating) else _REVERSED):
        return [("reversed-time", _reversed_time(dating))]
    findings = [("off-clock", _off_clock(fit.strays, dating))] if fit.strays else []
    if not (fit.has_signal or calibrated or "clock_rate" in settings.fix):
        findings.append(("no-temporal-signal", _no_signal(fit)))
    return findings


def _looks_reversed(dating: Dating) -> bool:
    """Whether the ages could be calendar years, or the dates could be ages."""
    if dating.in_ages:
        return are_years([(-last, -first) for first, last in dating.dates.values()])
    earliest = min(first for first, _ in dating.dates.values())
    return earliest >= 0 and not are_years(dating.dates.values())


def _reversed_time(dating: Dating) -> str:
    remedy = (
        "If the numbers are dates, which count forward, give them to --dates in place of --ages."
        if dating.in_ages
        else "If the numbers are ages before the present, give them to --ages in place of --dates."
    )
    return (
        "Time seems to run backwards: the tips' distances from the root fit much better if the "
        f"youngest tips are taken for the oldest. {remedy}"
    )


def _off_clock(strays: Sequence[Stray], dating: Dating) -> str:
    # Enough decimals to tell apart a hundredth of the span.
    decimals = max(0, math.ceil(2 - math.log10(dating.span)))

    def when(height: float) -> str:
        return f"{dating.time_at(height):.{decimals}f}"

    what = dating.time_word
    tips = [
        f"{shown(stray.taxon)} (given {when(stray.height)}, but like a tip of "
        f"{when(stray.height - stray.shift)})"
        for stray in strays
    ]
    return (
        f"The distance from the root does not fit the {what} of {listed(tips, _MOST_NAMED)}. One "
        f"such tip can change the rate and the root's age many times over. Check its {what} and "
        "how its sequence is aligned, or leave it out with --exclude-taxa."
    )


def _no_signal(fit: Regression) -> str:
    evidence = (
        f"root-to-tip distances have a correlation of {fit.correlation:.2f} with them, and "
        f"shuffled dates do as well {fit.chance:.0%} of the time"
        if fit.rate > 0
        else "root-to-tip distances do not grow with them"
    )
    return (
        f"The dates show no clear temporal signal: {evidence}. The rate and the ages may rest on "
        "their priors. Check the dates, or give clock_rate a --prior from other data."
    )
