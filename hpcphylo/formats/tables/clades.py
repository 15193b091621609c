"""The table of clades: a name, an age that may be empty, and taxa."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from hpcphylo.formats.tables.rows import Row, heading, read_rows
from hpcphylo.formats.text.faults import refusal, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import PathLike, load

_HEADINGS = {
    "name": r"(?:(?:clade|node|group) )?(?:name|label|id)|clade|node|group|constraint",
    "age": r"(?:(?:clade|node) )?ages?(?: prior| distribution)?|prior|calibration|distribution",
    "taxa": r"taxa|taxon|tips|members|species|taxon ?set|sequences|taxon names",
}
_NO_AGE = ("", "-", "–", "—", "na", "n/a", "none", "null", "nan")
_DISTRIBUTION = re.compile(r"[A-Za-z]{3,}\s*[(:]\s*[-\d.]")
_EVERY_TAXON = ("all", "*")


class CladeRow(NamedTuple):
    """`place` says where it was given, for errors."""

    place: str
    name: str
    age: str | None
    taxa: tuple[str, ...]


def read_clades(path: PathLike, taxa: Sequence[str]) -> list[CladeRow]:
    source = load(path)
    rows = read_rows(source, lambda rows: len(_header(rows)[1]))
    header, columns = _header(rows)
    if not {"name", "taxa"} <= columns.keys():
        raise refusal(source.path, "no line names the columns. Head them name, age and taxa.")
    entries = []
    for row in rows:
        if (
            row.line <= header.line
            or row.cells[0].startswith(("#", "```"))
            or row.cells == header.cells
        ):
            continue
        row = _with_brackets_whole(row)
        members = [row.cell(columns["taxa"])]
        if columns["taxa"] == len(header.cells) - 1:
            members = row.cells[columns["taxa"] :]
        elif len(row.cells) > len(header.cells):
            raise refusal(
                source.path,
                f"line {row.line}: there are more cells than headings. Put the taxa in quotes.",
            )
        if "age" not in columns and any(map(_DISTRIBUTION.search, row.cells)):
            raise refusal(source.path, f"line {header.line}: head the column of ages 'age'.")
        entry = {"name": row.cell(columns["name"]), "age": row.cell(columns.get("age"))}
        entries.append((f"line {row.line}", entry | {"taxa": members}))
    if not entries:
        raise refusal(source.path, "there is no clade under the headings. Add a row for each.")
    return _checked(source.path, entries, taxa)


def clades_given(given: Sequence[Mapping[str, Any]], taxa: Sequence[str]) -> list[CladeRow]:
    """From Python: a mapping per clade, with the table's columns as its keys."""
    for entry in given:
        if not isinstance(entry, Mapping) or not {"name", "taxa"} <= set(entry) <= set(_HEADINGS):
            raise refusal("clades", "each is a dict with 'name', 'taxa' and perhaps 'age'.")
    return _checked("clades", [(f"entry {n}", entry) for n, entry in enumerate(given, 1)], taxa)


def _header(rows: list[Row]) -> tuple[Row, dict[str, int]]:
    def columns(row: Row) -> dict[str, int]:
        titles = list(enumerate(map(heading, row.cells)))
        # The plain word wins over another heading that may mean the same.
        return {
            key: column
            for exact in (False, True)
            for column, title in reversed(titles)
            for key, pattern in _HEADINGS.items()
            if re.fullmatch(key if exact else pattern, title)
        }

    header = max(rows[:50], key=lambda row: len(columns(row)), default=Row(0, []))
    return header, columns(header)


def _with_brackets_whole(row: Row) -> Row:
    """Without quotes, a comma or a space cuts normal(6.5, 0.5) in two."""
    cells: list[str] = []
    for cell in row.cells:
        if (
            cells
            and _DISTRIBUTION.search(cells[-1])
            and cells[-1].count("(") > cells[-1].count(")")
        ):
            cells[-1] = f"{cells[-1].rstrip(',')},{cell}"
        else:
            cells.append(cell)
    return Row(row.line, cells)


def _checked(
    path: str, entries: Sequence[tuple[str, Mapping[str, Any]]], taxa: Sequence[str]
) -> list[CladeRow]:
    index, clades, faults = NameIndex(taxa, ignore_case=True), [], []
    places: dict[str, str] = {}
    for place, entry in entries:
        name = "_".join(str(entry["name"]).split())
        given = [entry["taxa"]] if isinstance(entry["taxa"], str) else entry["taxa"]
        typed = [piece for text in given for piece in _names(str(text), index)]
        if len(typed) == 1 and typed[0].lower() in _EVERY_TAXON and index.find(typed[0]) is None:
            typed = list(taxa)
        if not (name and name.isprintable() and typed):
            faults.append(f"{place}: a clade needs a printable name, and taxa. Give both.")
        elif places.setdefault(name, place) != place:
            faults.append(f"{place}: {shown(name)} is also on {places[name]}. Give it one row.")
        found = [index.find(piece) for piece in typed]
        for piece in (piece for piece, at in zip(typed, found, strict=True) if at is None):
            near = get_close_matches(piece, taxa, 1)
            remedy = f"Is it {shown(near[0])}?" if near else "`hpcphylo check --json` lists them."
            faults.append(f"{place}: {shown(piece)} is not one of the taxa. {remedy}")
        age = "" if entry.get("age") is None else str(entry["age"]).strip()
        members = tuple(taxa[at] for at in sorted({at for at in found if at is not None}))
        clades.append(
            CladeRow(f"{path}, {place}", name, None if age.lower() in _NO_AGE else age, members)
        )
    if faults:
        raise refusal(path, *faults)
    return clades


def _names(text: str, index: NameIndex, marks: Sequence[str] = (r"[,;\n]", r"\s+")) -> list[str]:
    """Cut at commas and then at spaces, but only where the whole is no taxon."""
    text = text.strip()
    if not text or index.find(text) is not None:
        return [text] * bool(text)
    if index.find(text.strip("'\"")) is not None or not marks:
        return [text.strip("'\"")]
    pieces = [
        name for piece in re.split(marks[0], text) for name in _names(piece, index, marks[1:])
    ]
    return pieces if marks[1:] or any(index.find(p) is not None for p in pieces) else [text]
