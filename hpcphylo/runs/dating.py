"""Reads the dates and clades that the options name, and gives time a scale and default priors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.clades import Nesting, clades_of
from hpcphylo.model.model import specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.time.bounds import tip_ceilings
from hpcphylo.model.time.dating import TIME_PRIORS, Dating
from hpcphylo.model.time.root_to_tip import Regression, Rootings
from hpcphylo.runs.clades import clade_rows, distinct_clades
from hpcphylo.runs.tip_dates import tip_dates
from hpcphylo.screening.screen import Finding
from hpcphylo.settings import Default, Settings

# From the root to a tip, in substitutions per site, where there are no sequences to say.
_USUAL_DEPTH = 0.1
_NO_SCALE = (
    "Nothing fixes the time scale, so clock_rate is fixed at 1 and ages are in substitutions per "
    "site. For ages in time, give tips of different --dates, a clade with an age, or --fix or "
    "--prior for clock_rate."
)


def with_dating(
    settings: Settings, data: Alignment, partitions: Sequence[Partition], all_taxa: Sequence[str]
) -> tuple[Settings, list[Finding]]:
    """Settings that name no file of dates or clades, and have a `clock` just if the tree is dated.

    `all_taxa` includes those that were excluded. `data` may have no sites.
    """
    if settings.epochs and settings.tree_prior != "skygrid":
        raise InputError("--epochs is for --tree-prior skygrid.")
    rows = clade_rows(settings, all_taxa)
    dated = settings.dates is not None or settings.clock or any(row.age for row in rows)
    if dated and settings.tree != "clock" and not isinstance(settings.tree, Default):
        raise InputError("dates, --clock and the ages of clades need --tree clock, not unrooted.")
    dated = dated or settings.tree_prior in TIME_PRIORS.keys() - {"yule"}
    if not (dated or rows):
        return replace(settings, clades=()), []
    if dated and isinstance(settings.tree, Default):
        settings = replace(settings, tree="clock")
    _refuse_prior_base(settings)
    clades, findings = distinct_clades(rows, data.taxa, rooted=settings.tree == "clock")
    settings = replace(settings, clades=clades)
    Nesting(clades_of(settings), data.taxa, rooted=settings.tree == "clock")
    if not dated:
        return settings, findings

    dates = tip_dates(settings, data.taxa)
    serial = len({end for interval in dates.values() for end in interval}) > 1
    aged = any(clade["age"] for clade in clades)
    tree_prior = settings.tree_prior or ("yule" if aged and not serial else "constant")
    if tree_prior not in TIME_PRIORS:
        raise InputError(
            f"the {tree_prior} prior is not for dated trees. Choose from {', '.join(TIME_PRIORS)}."
        )
    if serial and "birth_rate" in TIME_PRIORS[tree_prior]:
        raise InputError(
            f"the {tree_prior} prior is of species that are all alive at one time, but these "
            "tips differ in date. Use --tree-prior constant, growth or skygrid."
        )
    settings = replace(
        settings, dates=dates or None, clock=settings.clock or "strict", tree_prior=tree_prior
    )
    settings, more = _with_defaults(settings, data, partitions)
    return settings, findings + more


def _refuse_prior_base(settings: Settings) -> None:
    if settings.base == "prior" or not settings.tree_moves:
        option = "--base prior" if settings.base == "prior" else "--no-tree-moves"
        raise InputError(
            f"{option} sweeps with random pairs of trees, which keep neither clades nor dates. "
            "Leave it out: every sampler works on the guided base."
        )


def regression_of(
    settings: Settings, data: Alignment, partitions: Sequence[Partition]
) -> Regression:
    """On a parsimony tree, which owes nothing to the dates but its root."""
    dating = Dating.of(settings)
    assert dating
    plain = Posterior(data, specify(Settings(model=settings.model), partitions))
    rootings = Rootings(*plain.parsimony.tree(0, 1, False), dating.tip_heights(data.taxa).mean(1))
    return rootings.regression(int(rootings.misfit.argmin()), tested=bool(dating.dates))


def _with_defaults(
    settings: Settings, data: Alignment, partitions: Sequence[Partition]
) -> tuple[Settings, list[Finding]]:
    """Wide priors about the orders of magnitude that the dates, ages and sequences suggest."""
    dating, clades, findings = Dating.of(settings), clades_of(settings), []
    assert dating
    heights = dating.tip_heights(data.taxa)
    tip_ceilings(clades, data.taxa, heights[:, 0])
    fit = regression_of(settings, data, partitions) if data.cells.size else None
    depth = max(fit.distances.mean(), 1 / data.cells.shape[1]) if fit else _USUAL_DEPTH
    span = float(np.ptp(heights.mean(axis=1)))
    ages = [clade.age.centre for clade in clades if clade.age]
    given = {*settings.fix, *settings.priors}
    fixed: dict[str, float] = {}
    if span or ages:
        age = max([span, *ages])
    elif "clock_rate" in given:
        rate = dating.parameters()[0]
        if "clock_rate" in settings.fix:
            rate = rate.fixed_at(settings.fix["clock_rate"])
        else:
            rate = rate.with_prior(settings.priors["clock_rate"])
        age = depth / rate.prior.centre
    else:
        age, fixed["clock_rate"] = depth, 1
        findings.append(("no-time-scale", _NO_SCALE))
    if fit and span and fit.has_signal:
        age = max(age, fit.root_height)
    elif fit and span and not ages and "clock_rate" not in settings.fix:
        findings.append(("no-temporal-signal", _no_signal(fit)))
    fixed["skygrid_span"] = float(f"{age:.2g}")
    priors = {
        "clock_rate": f"lognormal({round(math.log(depth / age))},2.5)",
        "pop_size": f"lognormal({round(math.log(age))},3)",
        "growth_rate": f"normal(0,{10 / age:.1g})",
        "birth_rate": f"lognormal({round(-math.log(age)) + 1},2)",
    }
    wanted = {parameter.kind for parameter in dating.parameters()} - given
    fix = {name: value for name, value in fixed.items() if name in wanted}
    priors = {name: text for name, text in priors.items() if name in wanted - fix.keys()}
    settings = replace(settings, fix={**settings.fix, **fix}, priors={**settings.priors, **priors})
    return settings, findings


def _no_signal(fit: Regression) -> str:
    return (
        "The dates show no clear temporal signal: root-to-tip distances have a correlation of "
        f"{fit.correlation:.2f} with them, and shuffled dates do as well {fit.chance:.0%} of the "
        "time. The rate and the ages may rest on their priors. Check the dates, or give "
        "clock_rate a --prior from other data."
    )
