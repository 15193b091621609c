"""The table of clades: a name, taxa, and perhaps an age or a date."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from hpcphylo.formats.tables.beast_clades import beast_entries
from hpcphylo.formats.tables.clade_rows import CladeRow, Entry, checked_rows
from hpcphylo.formats.tables.rows import Row, heading, readings
from hpcphylo.formats.text.commands import looks_like_nexus
from hpcphylo.formats.text.faults import listed_names, refusal
from hpcphylo.formats.text.source import PathLike, Source, load

_BOUND = r"(?:{0}) ?(?:age|ma|bound)?|age (?:{0})"
_HEADINGS = {
    "name": r"(?:(?:clade|node|group) )?(?:name|label|id)|clade|node|group|constraint",
    "taxa": r"taxa|taxon|tips|members|species|taxon ?set|sequences|taxon names",
    "age": r"(?:(?:clade|node) )?ages?(?: prior| distribution)?|prior|calibration|distribution",
    "min_age": _BOUND.format("min|minimum|lower|youngest"),
    "max_age": _BOUND.format("max|maximum|upper|oldest"),
    "offset": r"(?:age )?offset",
    "date": r"(?:(?:clade|node) )?dates?(?: prior| distribution)?",
}
_NEEDED = {"name", "taxa"}
_FLAGS = ("mrca", "forbidden")  # from Python, in place of mrca(...) and not(...)
_DISTRIBUTION = re.compile(r"[A-Za-z]{3,}\s*[(:]\s*[-\d.]")
_OPENS_A_LIST = re.compile(rf"{_DISTRIBUTION.pattern}|^(?i:mrca|not)\s*\(")


def read_clades(
    path: PathLike, taxa: Sequence[str], unread: list[str] | None = None
) -> list[CladeRow]:
    """The clades of a table or NEXUS file. Warnings on what is not applied go into `unread`."""
    source = load(path)
    read = beast_entries if looks_like_nexus(source.text) else _table_entries
    entries, remarks = read(source, taxa)
    if unread is not None:
        unread += [f"{source.path}: {remark}" for remark in remarks]
    return checked_rows(source.path, entries, taxa)


def clades_given(given: Sequence[Mapping[str, Any]], taxa: Sequence[str]) -> list[CladeRow]:
    """The clades of a list from Python, with a dict for each whose keys are the table's columns."""
    for entry in given:
        if not isinstance(entry, Mapping) or not _NEEDED <= set(entry) <= {*_HEADINGS, *_FLAGS}:
            others = listed_names([key for key in _HEADINGS if key not in _NEEDED])
            raise refusal("clades", f"each is a dict with 'name', 'taxa' and perhaps {others}.")
    entries = [(f"entry {number}", entry) for number, entry in enumerate(given, 1)]
    return checked_rows("clades", entries, taxa)


def _table_entries(source: Source, taxa: Sequence[str]) -> tuple[list[Entry], list[str]]:
    rows = max(readings(source), key=lambda rows: _header(rows)[1].keys() >= _NEEDED)
    header, columns = _header(rows)
    if not columns.keys() >= _NEEDED:
        raise source.fault("no line names the columns. Head them name, age and taxa.")
    ends_with_taxa = columns["taxa"] == len(header.cells) - 1
    others = [column for column in range(len(header.cells)) if column not in columns.values()]
    entries: list[Entry] = []
    filled = set()
    for row in rows:
        is_comment = row.cells[0].startswith(("#", "```"))
        if row.line <= header.line or row.cells == header.cells or is_comment:
            continue
        row = _with_brackets_whole(row)
        entry: dict[str, Any] = {key: row.cell(column) for key, column in columns.items()}
        if ends_with_taxa:
            entry["taxa"] = row.cells[columns["taxa"] :]
        elif len(row.cells) > len(header.cells):
            raise source.fault(
                f"line {row.line}: there are more cells than headings. Put the taxa in quotes."
            )
        if not {"age", "date"} & columns.keys() and any(map(_DISTRIBUTION.search, row.cells)):
            raise source.fault(f"line {header.line}: head the column of ages 'age'.")
        filled |= {column for column in others if row.cell(column)}
        entries.append((f"line {row.line}", entry))
    if not entries:
        raise source.fault("there is no clade under the headings. Add a row for each.")
    unknown = [header.label(c) for c in others if header.cells[c] or c in filled]
    remark = (
        f"these columns are not applied: {listed_names(unknown)}. Those that count are "
        f"{', '.join(_HEADINGS)}."
    )
    return entries, [remark] if unknown else []


def _header(rows: list[Row]) -> tuple[Row, dict[str, int]]:
    def columns(row: Row) -> dict[str, int]:
        titles = list(enumerate(map(heading, row.cells)))
        # The plain word wins over another heading that may mean the same.
        return {
            key: column
            for exact in (False, True)
            for column, title in reversed(titles)
            for key, pattern in _HEADINGS.items()
            if re.fullmatch(heading(key) if exact else pattern, title)
        }

    header = max(rows[:50], key=lambda row: len(columns(row)), default=Row(0, []))
    return header, columns(header)


def _with_brackets_whole(row: Row) -> Row:
    """The row with normal(6.5, 0.5) or mrca(A, B) rejoined, where a comma or space has cut it."""
    pieces: list[list[str]] = []
    depth = 0
    for cell in row.cells:
        if depth > 0:
            pieces[-1].append(cell)
        else:
            pieces.append([cell])
        if depth > 0 or _OPENS_A_LIST.search(cell):
            depth = max(depth + cell.count("(") - cell.count(")"), 0)
    return Row(row.line, [",".join([*(p.rstrip(",") for p in ps[:-1]), ps[-1]]) for ps in pieces])
