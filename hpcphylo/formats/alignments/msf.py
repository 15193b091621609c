"""GCG MSF alignments."""

import re

from hpcphylo.formats.alignments.blocks import rows_from_lines
from hpcphylo.formats.alignments.draft import Alphabet, Draft, declared_count
from hpcphylo.formats.text.faults import listed_names
from hpcphylo.formats.text.source import Source

MSF_HEADER = re.compile(r"(?i)\bMSF:[^\S\n]*([0-9]+)(?:[^\n]{0,80}?\bType:[^\S\n]*(\w))?")
_ENTRY = re.compile(r"(?i)\s*Name:\s*(\S+)(?:.*?\bLen:\s*([0-9]{1,18}))?")
_DIVIDER = re.compile(r"(?m)^[^\S\n]*//.*")
_TYPES: dict[str, Alphabet] = {"P": "protein", "N": "dna"}


def parse_msf(source: Source, header: re.Match[str]) -> Draft:
    divider = _DIVIDER.search(source.text, header.end())
    if divider is None:
        raise source.fault_at(
            header.start(), "no line '//' follows the MSF header. Put one after the list of names."
        )
    sites = declared_count(source.path, source.line_at(header.start()), header[1], "sites")
    entries = map(_ENTRY.match, source.text[header.end() : divider.start()].split("\n"))
    stated_lengths = {entry[1]: int(entry[2] or sites) for entry in entries if entry}

    body, first_line = source.text[divider.end() :], source.line_at(divider.end())
    rows = rows_from_lines(body, first_line, lambda line: line.lstrip(" \t0123456789").strip())
    draft = Draft("GCG MSF", rows, sites, _TYPES.get((header[2] or "").upper()), dots="gap")
    _compare_names(draft, list(stated_lengths))
    _pad_short_rows(draft, stated_lengths, sites)
    return draft


def _compare_names(draft: Draft, declared: list[str]) -> None:
    found = {row.name for row in draft.rows}
    # Some writers cut the names beside the sequences short, so only their number is binding.
    if len(declared) > len(found):
        absent = [name for name in declared if name not in found]
        draft.faults.append(
            f"the header lists {listed_names(absent)}, but no sequence follows. Add it, or remove "
            "the name from the header."
        )
    elif len(declared) < len(found):
        draft.warnings.append(
            f"The header does not list {listed_names(sorted(found - set(declared)))}. "
            "All sequences were read."
        )


def _pad_short_rows(draft: Draft, stated_lengths: dict[str, int], sites: int) -> None:
    """Restores the final gaps that GCG leaves out of a sequence whose shorter length it states."""
    if all(stated_lengths.get(row.name, sites) >= sites for row in draft.rows):
        return
    lengths = [len(row.cells()) for row in draft.rows]
    # Padding is bounded by the data, so that a small file cannot ask for a huge matrix.
    if max(lengths) != sites or sites * len(lengths) > 100 * sum(lengths):
        return
    padded = []
    for row, length in zip(draft.rows, lengths, strict=True):
        if length == stated_lengths.get(row.name) and length < sites:
            row.pieces = [*row.pieces[:-1], row.pieces[-1] + "-" * (sites - length)]
            padded.append(row.name)
    if padded:
        draft.warnings.append(
            f"The header gives {listed_names(padded)} fewer than {sites} sites; gaps were added "
            "at the end. Check that the sequences are aligned."
        )
