"""The dates of the tips, from wherever the options say that they are."""

from collections.abc import Mapping, Sequence
from os import PathLike

from hpcphylo.errors import InputError
from hpcphylo.formats.tables.calendar import Interval
from hpcphylo.formats.tables.dates import dates_given, dates_in_names, read_dates
from hpcphylo.settings import Settings


def tip_dates(settings: Settings, taxa: Sequence[str]) -> dict[str, Interval]:
    if settings.dates is None:
        return {}
    if isinstance(settings.dates, Mapping):
        return dates_given(settings.dates, taxa)
    if not isinstance(settings.dates, str | PathLike):
        raise InputError("dates are a file, 'names', or a dict from each taxon to its date.")
    return dates_in_names(taxa) if settings.dates == "names" else read_dates(settings.dates, taxa)
