"""Reads the dates and clades that the options name, and gives time a scale and default priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.tables.calendar import Interval
from hpcphylo.formats.tables.clades import CladeRow, clades_given, read_clades
from hpcphylo.formats.tables.dates import dates_given, dates_in_names, read_dates
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.model.clades import Clade, Nesting, clades_of, members, parse_age
from hpcphylo.model.model import specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.time.bounds import tip_ceilings
from hpcphylo.model.time.dating import TIME_PRIORS, Dating
from hpcphylo.model.time.root_to_tip import Regression, Rootings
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
    rows = _clade_rows(settings, all_taxa)
    dated = settings.dates is not None or settings.clock or any(row.age for row in rows)
    if dated and settings.tree != "clock" and not isinstance(settings.tree, Default):
        raise InputError("dates, --clock and the ages of clades need --tree clock, not unrooted.")
    dated = dated or settings.tree_prior in TIME_PRIORS.keys() - {"yule"}
    if not (dated or rows):
        return replace(settings, clades=()), []
    if dated and isinstance(settings.tree, Default):
        settings = replace(settings, tree="clock")
    _refuse_prior_base(settings)
    clades, findings = _distinct(rows, data.taxa, rooted=settings.tree == "clock")
    settings = replace(settings, clades=clades)
    Nesting(clades_of(settings), data.taxa, rooted=settings.tree == "clock")
    if not dated:
        return settings, findings

    dates = _dates(settings, data.taxa)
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


def _clade_rows(settings: Settings, taxa: Sequence[str]) -> list[CladeRow]:
    if isinstance(settings.clades, str | PathLike):
        return read_clades(settings.clades, taxa)
    return clades_given(settings.clades, taxa)


def _dates(settings: Settings, taxa: Sequence[str]) -> dict[str, Interval]:
    if settings.dates is None:
        return {}
    if isinstance(settings.dates, Mapping):
        return dates_given(settings.dates, taxa)
    if not isinstance(settings.dates, str | PathLike):
        raise InputError("dates are a file, 'names', or a dict from each taxon to its date.")
    return dates_in_names(taxa) if settings.dates == "names" else read_dates(settings.dates, taxa)


def _distinct(
    rows: Sequence[CladeRow], taxa: Sequence[str], *, rooted: bool
) -> tuple[tuple[dict, ...], list[Finding]]:
    """Without excluded taxa, and without constraints that every tree or another clade meets."""
    kept: dict[frozenset[int], CladeRow] = {}
    texts, present = [], set(taxa)
    for row in sorted(rows, key=lambda row: row.age is None):
        parse_age(row.age, row.place)
        if gone := [name for name in row.taxa if name not in present]:
            texts.append(f"The clade {shown(row.name)} loses the excluded {listed_names(gone)}.")
        row = row._replace(taxa=tuple(name for name in row.taxa if name in present))
        side = members(Clade(row.name, row.taxa), taxa, rooted=rooted)
        if row.age and len(side) < 2:
            raise InputError(f"{row.place}: an age needs two taxa or more. For one, use --dates.")
        if row.age and side in kept:
            raise InputError(
                f"the clades {shown(kept[side].name)} and {shown(row.name)} conflict: they have "
                "the same taxa, and each gives an age. Keep one."
            )
        if side in kept:
            texts.append(f"The clade {shown(row.name)} repeats {shown(kept[side].name)}.")
        elif len(side) < 2 or (not rooted and len(side) == len(taxa) - 1):
            texts.append(f"The clade {shown(row.name)} is in every tree, so it has no effect.")
        else:
            kept[side] = row
    by_name = {row.name: row for row in kept.values()}
    clades = (by_name[row.name] for row in rows if row.name in by_name)
    entries = tuple({"name": c.name, "age": c.age, "taxa": c.taxa} for c in clades)
    return entries, [("reading", text) for text in texts]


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
