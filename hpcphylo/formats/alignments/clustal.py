"""Clustal alignments, as Clustal, MUSCLE, MAFFT, T-Coffee and others write them."""

import re

from hpcphylo.formats.alignments.blocks import further_alignments, rows_from_lines
from hpcphylo.formats.alignments.draft import Draft
from hpcphylo.formats.text.source import Source

CLUSTAL_HEADER = re.compile(
    r"(?im)^[^\S\n]*(?:CLUSTAL|(?:MUSCLE|PROBCONS|MSAPROBS|KALIGN|T-COFFEE)\b"
    r"|[^>;#\n]{0,80}multiple sequence alignment).*"
)
_NOT_NAMES = " \t\f*:.0123456789"  # what conservation lines and rulers consist of


def parse_clustal(source: Source, header: re.Match[str]) -> Draft:
    draft = Draft("Clustal", [])
    body = source.text[header.end() :]
    if (repeat := body.find("\n" + header[0])) >= 0:
        draft.warnings.append(further_alignments(source.line_at(header.end() + repeat + 1)))
        body = body[:repeat]
    draft.rows = rows_from_lines(
        body, source.line_at(header.end()), lambda line: line.lstrip(_NOT_NAMES).strip()
    )
    return draft
