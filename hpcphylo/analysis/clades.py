"""The clades of --clades, checked against the taxa and reduced to what the model needs.

A clade may be a constraint on the topology, a calibration of its age, or both; or be forbidden.
"""

from collections.abc import Mapping, Sequence
from os import PathLike

from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.errors import InputError
from hpcphylo.formats.tables.clade_rows import CladeRow
from hpcphylo.formats.tables.clades import clades_given, read_clades
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.model.clades import Clade, members
from hpcphylo.model.priors import parse_prior
from hpcphylo.model.time.calibration import calibration_of
from hpcphylo.model.time.dating import Dating
from hpcphylo.settings import Settings

# The prior's normalising constant has a term for each set of them.
MOST_FORBIDDEN = 10


def clade_rows(settings: Settings, taxa: Sequence[str]) -> tuple[list[CladeRow], list[Finding]]:
    if not isinstance(settings.clades, str | PathLike):
        return clades_given(settings.clades, taxa), []
    unread: list[str] = []
    rows = read_clades(settings.clades, taxa, unread)
    return rows, [("not-applied", text) for text in unread]


def distinct_clades(
    rows: Sequence[CladeRow], taxa: Sequence[str], dating: Dating | None, *, rooted: bool
) -> tuple[tuple[dict, ...], list[Finding]]:
    """The clades without excluded taxa, repeats, and constraints that every tree meets."""
    kept: dict[frozenset[int], CladeRow] = {}
    forbidden: dict[frozenset[int], CladeRow] = {}
    texts, present = [], set(taxa)
    for row in sorted(rows, key=lambda row: not row.calibrated):
        row = _in_ages(row, dating)
        if gone := [name for name in row.taxa if name not in present]:
            texts.append(f"The clade {shown(row.name)} loses the excluded {listed_names(gone)}.")
        row = row._replace(taxa=tuple(name for name in row.taxa if name in present))
        row = row._replace(mrca=row.mrca and len(row.taxa) < len(taxa))
        side = members(Clade(row.name, row.taxa), taxa, rooted=rooted)
        is_trivial = len(side) < 2 or (not rooted and len(side) == len(taxa) - 1)
        if row.forbidden:
            if is_trivial or len(side) == len(taxa):
                raise InputError(f"{row.place}: every tree has this clade, so none is left.")
            if (same := forbidden.setdefault(side, row)) is not row:
                texts.append(f"The clade {shown(row.name)} repeats {shown(same.name)}.")
            continue
        if row.calibrated and len(side) < 2:
            raise InputError(f"{row.place}: an age needs two taxa or more. For one, use --dates.")
        if row.calibrated and side in kept:
            raise InputError(
                f"the clades {shown(kept[side].name)} and {shown(row.name)} conflict: they have "
                "the same taxa, and each gives an age. Keep one."
            )
        if row.mrca and not rooted:
            texts.append(
                f"The clade {shown(row.name)} has no effect: mrca() constrains nothing, and an "
                "unrooted tree has no ancestors."
            )
        elif side in kept:
            texts.append(f"The clade {shown(row.name)} repeats {shown(kept[side].name)}.")
            kept[side] = kept[side]._replace(mrca=kept[side].mrca and row.mrca)
        elif is_trivial:
            texts.append(f"The clade {shown(row.name)} is in every tree, so it has no effect.")
        else:
            kept[side] = row
    _check_forbidden(forbidden, kept)
    by_name = {row.name: row for row in (*kept.values(), *forbidden.values())}
    entries = tuple(_entry(by_name[row.name]) for row in rows if row.name in by_name)
    return entries, [("reading", text) for text in texts]


def _check_forbidden(
    forbidden: Mapping[frozenset[int], CladeRow], others: Mapping[frozenset[int], CladeRow]
) -> None:
    if len(forbidden) > MOST_FORBIDDEN:
        raise InputError(f"{len(forbidden)} clades are forbidden; the most is {MOST_FORBIDDEN}.")
    for side, row in forbidden.items():
        if side in others and not others[side].mrca:
            raise InputError(
                f"the clades {shown(others[side].name)} and {shown(row.name)} conflict: one "
                "requires what the other forbids. Compare the two in separate runs."
            )


def counted_from_a_fossil(rows: Sequence[CladeRow], dating: Dating) -> list[Finding]:
    """Warns if all dates are negative: calibrations were then surely meant from the present."""
    names = [row.name for row in rows if row.calibrated and not row.date]
    if not names or dating.in_ages or dating.origin >= 0:
        return []
    text = (
        f"Under --dates, the ages of clades ({listed_names(names)}) count back from the youngest "
        f"tip, at {dating.origin:g}, so each is {-dating.origin:g} more before the present. For "
        "ages that count from the present, give the tips' ages with --ages."
    )
    return [("ages-from-youngest-tip", text)]


def _entry(row: CladeRow) -> dict:
    """The row as settings and checkpoints hold it."""
    further = {"min_age": row.min_age, "max_age": row.max_age, "mrca": row.mrca}
    further["forbidden"] = row.forbidden
    entry = {"name": row.name, "age": row.age, "taxa": row.taxa}
    return entry | {key: value for key, value in further.items() if value}


def _in_ages(row: CladeRow, dating: Dating | None) -> CladeRow:
    """The row with its date or offset as part of `age`. Refuses an invalid distribution."""
    if row.date:
        row = row._replace(age=_age_at(row, dating), date=None)
    elif row.offset:
        if not row.age or parse_prior(row.age, row.place).offset or row.age[0].isdigit():
            raise InputError(
                f"{row.place}: an offset shifts the prior in the column 'age', so there must be "
                "one, without an offset of its own. For a bound alone, use min_age."
            )
        row = row._replace(age=f"{row.offset!r}+{row.age}", offset=None)
    calibration_of(row.age, row.min_age, row.max_age, row.place)
    if row.max_age and not row.age:
        age = f"uniform({row.min_age or 0:.15g},{row.max_age:.15g})"
        return row._replace(age=age, min_age=None, max_age=None)
    return row


def _age_at(row: CladeRow, dating: Dating | None) -> str:
    """The distribution of the age, before the latest tip, of a clade that has a date."""
    assert row.date
    if row.age or row.offset:
        raise InputError(f"{row.place}: a date takes the place of age and offset. Give one kind.")
    if not dating or not dating.dates or dating.in_ages:
        raise InputError(
            f"{row.place}: a clade's date needs tips with --dates, from which ages count back. "
            "Add that, or give the clade an age."
        )
    (family, first, second), origin = row.date, dating.origin
    if first >= origin:
        raise InputError(
            f"{row.place}: the date {first:.7g} is not before the latest tip's, {origin:.7g}, and "
            "a clade is older than its tips. Correct it."
        )
    if family == "normal":
        return f"normal({origin - first:.12g},{second:.12g})"
    return f"uniform({max(origin - second, 0):.12g},{origin - first:.12g})"
