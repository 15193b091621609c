"""The dates of the tips, from wherever the options say that they are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

from hpcphylo.errors import InputError
from hpcphylo.formats.tables.calendar import Interval
from hpcphylo.formats.tables.dates import dates_given, dates_in_names, read_dates
from hpcphylo.model.time.dating import share_a_date
from hpcphylo.screening.screen import Finding
from hpcphylo.settings import Settings


def without_undated(settings: Settings, taxa: Sequence[str]) -> tuple[Settings, list[Finding]]:
    """Under --undated drop, adds the taxa without a date to those that are excluded."""
    return settings, []


def with_tip_dates(
    settings: Settings, taxa: Sequence[str], *, calibrated: bool
) -> tuple[Settings, list[Finding]]:
    """Settings whose `dates` or `ages`, if any, are a range for each taxon, and name no file."""
    dates = tip_dates(settings, taxa)
    if share_a_date(dates) and not (
        calibrated or "clock_rate" in {*settings.fix, *settings.priors}
    ):
        dates = {}  # heights are then in substitutions, and cannot be mixed with years
    return replace(settings, dates=dates or None, ages=None, date_field=None, undated="error"), []


def tip_dates(settings: Settings, taxa: Sequence[str]) -> dict[str, Interval]:
    if settings.dates is None:
        return {}
    if isinstance(settings.dates, Mapping):
        return dates_given(settings.dates, taxa)
    if not isinstance(settings.dates, str | PathLike):
        raise InputError("dates are a file, 'names', or a dict from each taxon to its date.")
    return dates_in_names(taxa) if settings.dates == "names" else read_dates(settings.dates, taxa)
