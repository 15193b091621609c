"""The dates or ages of the tips, from a table, a NEXUS file, their names or a dict.

Each becomes a range, whose ends are equal if the date is exact. formats/tables/ reads the files.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

from hpcphylo.analysis.exclusions import excluded_taxa
from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.errors import InputError
from hpcphylo.formats.tables import calendar
from hpcphylo.formats.tables.ages import Ages, ages_given, read_ages
from hpcphylo.formats.tables.calendar import Interval
from hpcphylo.formats.tables.dates import dates_given, dates_in_names, read_dates
from hpcphylo.formats.tables.nexus_dates import nexus_dates
from hpcphylo.formats.text.commands import looks_like_nexus
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import load
from hpcphylo.model.time.dating import share_a_date
from hpcphylo.settings import ModelSettings, Settings

Dates = dict[str, Interval]

# How far before the first date and after the last an undated tip may lie, in spans of the dates.
_BEFORE, _AFTER = 1.0, 0.25


def without_undated(settings: Settings, taxa: Sequence[str]) -> tuple[Settings, list[Finding]]:
    """Under --undated drop, adds the taxa without a date to those that are excluded."""
    if settings.undated != "drop":
        return settings, []
    gone = excluded_taxa(settings.exclude_taxa, taxa)
    kept = [name for name, is_gone in zip(taxa, gone, strict=True) if not is_gone]
    dates = _read(settings, kept, [])
    if isinstance(dates, Ages) or not (undated := [name for name in kept if name not in dates]):
        return settings, []
    if len(dates) < 3:
        raise InputError(f"--undated drop leaves {len(dates)} taxa, and a tree needs 3. Date more.")
    text = f"{_without_a_date(undated)} left out: {listed_names(undated)}."
    excluded = (*settings.exclude_taxa, *undated)
    return replace(settings, exclude_taxa=excluded), [("undated-taxa", text)]


def with_tip_dates(
    settings: Settings, taxa: Sequence[str], *, calibrated: bool
) -> tuple[ModelSettings, list[Finding]]:
    """Settings whose `dates` or `ages`, if any, are a range for each taxon, and name no file.

    A checkpoint keeps these, so a run that is resumed on another day has the same dates.
    `calibrated` says whether a clade has an age. The caller adds the clades.
    """
    remarks: list[str] = []
    found = _read(settings, taxa, remarks)
    if isinstance(found, Ages):
        findings = _unlisted(found, taxa, settings)
        remarks += found.remarks
        ranges = {name: found.ranges.get(name, (0.0, 0.0)) for name in taxa}
    else:
        ranges, findings = _until_today(found)
        if ranges and len(ranges) < len(taxa):
            if settings.undated != "sample":  # `simulate` drops none
                raise InputError("some taxa have no date. Give each one, or use --undated sample.")
            ranges, finding = _with_undated(ranges, taxa, calibrated)
            findings.append(finding)
    has_scale = calibrated or "clock_rate" in {*settings.fix, *settings.priors}
    # Without a time scale, heights are in substitutions, and cannot be mixed with years.
    known = ranges if ranges and (has_scale or not share_a_date(ranges)) else None
    dates, ages = (None, known) if isinstance(found, Ages) else (known, None)
    read = {"dates": dates, "ages": ages, "date_field": None, "undated": "error", "clades": ()}
    return ModelSettings.of(settings, **read), [("reading", text) for text in remarks] + findings


def _read(settings: Settings, taxa: Sequence[str], remarks: list[str]) -> Dates | Ages:
    """The ranges as given. Unless --undated says otherwise, every taxon must have a date."""
    in_ages, optional = settings.ages is not None, settings.undated != "error"
    given = settings.ages if in_ages else settings.dates
    if given is None:
        return {}
    if isinstance(given, str) and given == "names":
        if in_ages:
            raise InputError("--ages takes a table of taxa and ages; only --dates reads names.")
        return dates_in_names(taxa, date_field=settings.date_field, optional=optional)
    if settings.date_field:
        raise InputError("--date-field picks a field of the names, so it needs --dates names.")
    if isinstance(given, Mapping):
        return ages_given(given, taxa) if in_ages else dates_given(given, taxa, optional=optional)
    if not isinstance(given, str | PathLike):
        raise InputError(
            "ages are a file, or a dict from taxa to their ages."
            if in_ages
            else "dates are a file, 'names', or a dict from each taxon to its date."
        )
    source = load(given)
    if looks_like_nexus(source.text):
        return nexus_dates(source, taxa, optional=optional, backwards=in_ages)
    if in_ages:
        return read_ages(source, taxa)
    return read_dates(source, taxa, optional=optional, remark=remarks.extend)


def _until_today(dates: Dates) -> tuple[Dates, list[Finding]]:
    """No sample was taken in the future, so a range such as 202X ends today."""
    if not calendar.are_years(dates.values()):
        return dates, []
    day = calendar.today()
    now, texts = calendar.day_as_year(day), []
    cut = {name: (first, now) for name, (first, last) in dates.items() if first <= now < last}
    if cut:
        texts.append(
            f"The range of dates of {listed_names(list(cut))} reaches into the future, so it ends "
            f"on {day}, the day that the run starts."
        )
    if any(dates[name] == (2000, 2100) for name in cut):
        texts.append("To take 20XX-XX-XX for an unknown date, use --undated drop or sample.")
    if later := [name for name, (first, _) in dates.items() if first > now]:
        texts.append(
            f"The date of {listed_names(later)} is after {day}, the day that the run starts. It "
            "is used as given: check it."
        )
    return dates | cut, [("future-date", " ".join(texts))] if texts else []


def _with_undated(dates: Dates, taxa: Sequence[str], calibrated: bool) -> tuple[Dates, Finding]:
    """Gives each undated taxon a range that is wider than that of all the dates."""
    first, last = min(start for start, _ in dates.values()), max(end for _, end in dates.values())
    if first == last:
        raise InputError(
            "--undated sample takes its range from the other dates, which are all the same. Give "
            "each undated taxon a range."
        )
    # The ages of clades count from the latest date, which must then stay where it is.
    earliest, latest = first - _BEFORE * (last - first), last
    if not calibrated:
        latest += _AFTER * (last - first)
        if calendar.are_years(dates.values()):
            latest = max(last, min(latest, calendar.day_as_year(calendar.today())))
    undated = [name for name in taxa if name not in dates]
    text = (
        f"{_without_a_date(undated)} given one that is sampled between {earliest:.7g} and "
        f"{latest:.7g}: {listed_names(undated)}. For other limits, give a range as the date."
    )
    return {name: dates.get(name, (earliest, latest)) for name in taxa}, ("undated-taxa", text)


def _without_a_date(names: Sequence[str]) -> str:
    return f"{len(names)} taxa without a date are" if names[1:] else "1 taxon without a date is"


def _unlisted(ages: Ages, taxa: Sequence[str], settings: Settings) -> list[Finding]:
    """Warns of ages for unknown names, since a misspelt fossil would count as living."""
    living = [name for name in taxa if name not in ages.ranges]
    typed = [name for text in settings.exclude_taxa for name in (text, *str(text).split(","))]
    excluded = NameIndex(list({str(name).strip() for name in typed}), ignore_case=True)
    strangers = [name for name in ages.strangers if excluded.find(name) is None]
    if not (living and strangers):
        return []
    near = NameIndex(living).nearest(strangers[0])
    text = (
        f"Ages are given for names that are none of the taxa: {listed_names(strangers)}. Taxa "
        f"without an age count as living: {listed_names(living)}."
    )
    return [("reading", text + (f" Is {shown(strangers[0])} {shown(near)}?" if near else ""))]
