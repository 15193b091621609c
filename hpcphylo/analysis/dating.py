"""Reads the dates and clades that the options name, and gives time a scale and default priors."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hpcphylo.analysis.clades import clade_rows, counted_from_a_fossil, distinct_clades
from hpcphylo.analysis.screening.prior_conflicts import before_run, unidentified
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
from hpcphylo.model.time.dating import CLOCK_RATE, Dating
from hpcphylo.parts import tree_prior_named, tree_priors_with
from hpcphylo.settings import Default, ModelSettings, Settings

# From the root to a tip, in substitutions per site, where there are no sequences to say.
_USUAL_DEPTH = 0.1
_NO_SCALE = (
    "Nothing fixes the time scale, so clock_rate is fixed at 1 and ages are in substitutions per "
    "site. For ages in time, give tips of different --dates, a clade with an age, or --fix or "
    "--prior for clock_rate."
)
_ONLY_LEAST_AGES = (
    "The clades have only a min_age, so nothing but the default priors keeps the ages from "
    "growing. Give one of them a max_age or a distribution, or give clock_rate a --prior."
)


def with_dating(
    settings: Settings, data: Alignment, partitions: Sequence[Partition], all_taxa: Sequence[str]
) -> tuple[ModelSettings, list[Finding]]:
    """Settings that name no file of dates or clades, and have a `clock` just if the tree is dated.

    `all_taxa` includes those that were excluded. `data` may have no sites.
    """
    prior = tree_prior_named(settings.tree_prior) if settings.tree_prior else None
    if settings.epochs and not (prior and prior.epochs):
        raise InputError(f"--epochs is for --tree-prior {_either(tree_priors_with('epochs'))}.")
    rows, findings = clade_rows(settings, all_taxa)
    aged = any(row.calibrated for row in rows)
    dated = settings.dates is not None or settings.ages is not None or settings.clock or aged
    if dated and settings.tree != "clock" and not isinstance(settings.tree, Default):
        raise InputError("dates, --clock and the ages of clades need --tree clock, not unrooted.")
    dated = dated or bool(prior and not prior.undated)
    if not (dated or rows):
        return ModelSettings.of(settings, clades=()), findings
    if dated and isinstance(settings.tree, Default):
        settings = replace(settings, tree="clock")
    _refuse_prior_base(settings)
    if dated:
        settings, of_tips = with_tip_dates(settings, data.taxa, calibrated=aged)
        settings = _with_clock(settings, aged=aged)
        findings += of_tips
    else:
        settings = ModelSettings.of(settings, clades=())
    dating, rooted = Dating.of(settings), settings.tree == "clock"
    clades, of_clades = distinct_clades(rows, data.taxa, dating, rooted=rooted)
    settings = replace(settings, clades=clades)
    Nesting(clades_of(settings), data.taxa, rooted=rooted)
    findings += of_clades
    if dating:
        settings, more = _with_defaults(settings, data, partitions)
        findings += counted_from_a_fossil(rows, dating) + more
    if clades_of(settings, forbidden=True) and data.cells.size:
        _require_a_start(settings, data, partitions)
    return settings, findings


def _with_clock(settings: ModelSettings, *, aged: bool) -> ModelSettings:
    """The settings with a clock, and with a tree prior that suits the tips' dates."""
    serial = len({end for interval in settings.tip_ranges.values() for end in interval}) > 1
    tree_prior = settings.tree_prior or ("yule" if aged and not serial else "constant")
    if not tree_prior_named(tree_prior).dated:
        choices = ", ".join(tree_priors_with("dated"))
        raise InputError(f"the {tree_prior} prior is not for dated trees. Choose from {choices}.")
    if serial and not tree_prior_named(tree_prior).serial:
        raise InputError(
            f"the {tree_prior} prior is of species that are all alive at one time, but these "
            f"tips differ in date. Use --tree-prior {_either(tree_priors_with('serial'))}."
        )
    if not serial and tree_prior in tree_priors_with("weighs_dates"):
        raise InputError(
            f"the {tree_prior} prior is of samples that are taken over time, but these tips are "
            "of one date. Give their --dates."
        )
    return replace(settings, clock=settings.clock or "strict", tree_prior=tree_prior)


def _either(names: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _refuse_prior_base(settings: Settings) -> None:
    if settings.base == "prior" or not settings.tree_moves:
        option = "--base prior" if settings.base == "prior" else "--no-tree-moves"
        raise InputError(
            f"{option} sweeps with random pairs of trees, which keep neither clades nor dates. "
            "Leave it out: every sampler works on the guided base."
        )


def _with_defaults(
    settings: ModelSettings, data: Alignment, partitions: Sequence[Partition]
) -> tuple[ModelSettings, list[Finding]]:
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
    if span or ages:
        age = max([span, *ages])
    elif "clock_rate" in given:
        rate = CLOCK_RATE
        if "clock_rate" in settings.fix:
            rate = rate.fixed_at(settings.fix["clock_rate"])
        else:
            rate = rate.with_prior(settings.priors["clock_rate"])
        age = depth / rate.prior.centre
    else:
        age = depth
        findings.append(("no-time-scale", _NO_SCALE))
    if fit and span and fit.has_signal:
        age = max(age, fit.root_height)
    findings += signal_findings(settings, fit, calibrated=bool(ages))
    findings += before_run(clades, data.taxa, dating, fit)
    is_bounded = any(clade.age and not clade.age.is_open for clade in clades)
    if ages and not (span or is_bounded or "clock_rate" in given):
        findings.append(("no-time-scale", _ONLY_LEAST_AGES))
    assert settings.tree_prior
    parts = dating.clock, tree_prior_named(settings.tree_prior, settings.epochs)
    own = [parameter for part in parts for parameter in part.parameters() if not parameter.implied]
    rate_default = f"lognormal({round(math.log(depth / age))},2.5)" if span or ages else 1
    defaults = {"clock_rate": rate_default} | {each.name: each.default_for(age) for each in own}
    wanted = {name: default for name, default in defaults.items() if name not in given}
    fix = {name: value for name, value in wanted.items() if isinstance(value, int | float)}
    priors = {name: text for name, text in wanted.items() if isinstance(text, str)}
    settings = replace(settings, fix={**settings.fix, **fix}, priors={**settings.priors, **priors})
    findings += unidentified(specify(settings, partitions))
    if fit and given & defaults.keys():
        _require_a_start(settings, data, partitions)
    return settings, findings


def _require_a_start(
    settings: ModelSettings, data: Alignment, partitions: Sequence[Partition]
) -> None:
    """Raises now, and not in warm-up, if the priors leave no tree. The sequences play no part."""
    model = specify(settings, partitions)
    posterior = Posterior(data, model, prior_only=True)
    posterior.start_tree(posterior.new_state(), 0, 0)
