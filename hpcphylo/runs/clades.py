"""The clades that the options name, as the model takes them."""

from collections.abc import Sequence
from os import PathLike

from hpcphylo.errors import InputError
from hpcphylo.formats.tables.clades import CladeRow, clades_given, read_clades
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.model.clades import Clade, members, parse_age
from hpcphylo.screening.screen import Finding
from hpcphylo.settings import Settings


def clade_rows(settings: Settings, taxa: Sequence[str]) -> list[CladeRow]:
    if isinstance(settings.clades, str | PathLike):
        return read_clades(settings.clades, taxa)
    return clades_given(settings.clades, taxa)


def distinct_clades(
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
