"""Reads the dates and clades that the options name, and gives time a scale and default priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hpcphylo.analysis.clades import clade_rows, counted_from_a_fossil, distinct_clades
from hpcphylo.analysis.screening.prior_conflicts import before_run
from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.analysis.screening.temporal_signal import regression_of, signal_findings
from hpcphylo.analysis.tip_dates import with_tip_dates
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.clades import Nesting, clades_of
from hpcphylo.model.model import specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.time.bounds import tip_ceilings
from hpcphylo.model.time.dating import TIME_PRIORS, Dating
from hpcphylo.settings import Default, Settings

# From the root to a tip, in substitutions per site, where there are no sequences to say.
_USUAL_DEPTH = 0.1
_NO_SCALE = (
    "Nothing fixes the time scale, so clock_rate is fixed at 1 and ages are in substitutions per "
    "site. For ages in time, give tips of different --dates, a clade with an age, or --fix or "
    "--prior for clock_rate."
)
_ONLY_LEAST_AGES = (
    "The clades have only a min_age, so nothing but the default priors keeps the ages from "
    "growing. Give one of them a max_age or a law, or give clock_rate a --prior."
)


def with_dating(
    settings: Settings, data: Alignment, partitions: Sequence[Partition], all_taxa: Sequence[str]
) -> tuple[Settings, list[Finding]]:
    """Settings that name no file of dates or clades, and have a `clock` just if the tree is dated.

    `all_taxa` includes those that were excluded. `data` may have no sites.
    """
    if settings.epochs and settings.tree_prior != "skygrid":
        raise InputError("--epochs is for --tree-prior skygrid.")
    rows, findings = clade_rows(settings, all_taxa)
    aged = any(row.calibrated for row in rows)
    dated = settings.dates is not None or settings.ages is not None or settings.clock or aged
    if dated and settings.tree != "clock" and not isinstance(settings.tree, Default):
        raise InputError("dates, --clock and the ages of clades need --tree clock, not unrooted.")
    dated = dated or settings.tree_prior in TIME_PRIORS.keys() - {"yule"}
    if not (dated or rows):
        return replace(settings, clades=()), findings
    if dated and isinstance(settings.tree, Default):
        settings = replace(settings, tree="clock")
    _refuse_prior_base(settings)
    if dated:
        settings, of_tips = with_tip_dates(settings, data.taxa, calibrated=aged)
        settings = _with_clock(settings, aged=aged)
        findings += of_tips
    dating, rooted = Dating.of(settings), settings.tree == "clock"
    clades, of_clades = distinct_clades(rows, data.taxa, dating, rooted=rooted)
    settings = replace(settings, clades=clades)
    Nesting(clades_of(settings), data.taxa, rooted=rooted)
    findings += of_clades
    if dating:
        settings, more = _with_defaults(settings, data, partitions)
        findings += counted_from_a_fossil(rows, dating) + more
    return settings, findings


def _with_clock(settings: Settings, *, aged: bool) -> Settings:
    """And with a tree prior that suits the tips' dates."""
    dates = settings.dates or settings.ages or {}
    assert isinstance(dates, Mapping)
    serial = len({end for interval in dates.values() for end in interval}) > 1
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
    return replace(settings, clock=settings.clock or "strict", tree_prior=tree_prior)


def _refuse_prior_base(settings: Settings) -> None:
    if settings.base == "prior" or not settings.tree_moves:
        option = "--base prior" if settings.base == "prior" else "--no-tree-moves"
        raise InputError(
            f"{option} sweeps with random pairs of trees, which keep neither clades nor dates. "
            "Leave it out: every sampler works on the guided base."
        )


def _with_defaults(
    settings: Settings, data: Alignment, partitions: Sequence[Partition]
) -> tuple[Settings, list[Finding]]:
    """Wide priors about the orders of magnitude that the dates, ages and sequences suggest."""
    dating, clades, findings = Dating.of(settings), clades_of(settings), []
    assert dating
    heights = dating.tip_heights(data.taxa)
    tip_ceilings(clades, data.taxa, heights[:, 0])
    fit = regression_of(settings, data, partitions) if data.cells.size else None
    sites = data.cells.shape[1] + sum(data.constant_sites)
    depth = max(fit.distances.mean(), 1 / sites) if fit else _USUAL_DEPTH
    span, ages = dating.span, [clade.typical_height for clade in clades if clade.age]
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
    findings += signal_findings(settings, fit, calibrated=bool(ages))
    findings += before_run(clades, data.taxa, dating, fit)
    is_bounded = any(clade.age and not clade.age.is_open for clade in clades)
    if ages and not (span or is_bounded or "clock_rate" in given):
        findings.append(("no-time-scale", _ONLY_LEAST_AGES))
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
    if fit and given & {parameter.kind for parameter in dating.parameters()}:
        _require_a_start(settings, data, partitions)
    return settings, findings


def _require_a_start(settings: Settings, data: Alignment, partitions: Sequence[Partition]) -> None:
    """Raises now, and not in warm-up, if the priors leave no tree. The sequences play no part."""
    model = specify(settings, partitions)
    posterior = Posterior(data, model, prior_only=True)
    posterior.parsimony.start(posterior.new_state(), 0, 0)
