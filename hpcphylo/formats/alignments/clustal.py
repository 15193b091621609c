"""Clustal alignments, as Clustal, MUSCLE, MAFFT, T-Coffee and others write them."""

import re

from hpcphylo.formats.alignments.blocks import further_alignments, rows_from_lines
from hpcphylo.formats.alignments.draft import Draft
from hpcphylo.formats.text.source import Source

CLUSTAL_HEADER = re.compile(
    r"(?im)^[^\S\n]*(?:CLUSTAL|(?:MUSCLE|PROBCONS|MSAPROBS|KALIGN|T-COFFEE)\b"
    r"|[^>;#\n]{0,80}multiple sequence alignment).*"
)
_CONSERVATION_AND_RULERS = " \t\f*:.0123456789"


def parse_clustal(source: Source) -> Draft:
    header = CLUSTAL_HEADER.search(source.text)
    assert header is not None  # that is how the format was recognised
    draft = Draft("Clustal", [])
    body = source.text[header.end() :]
    first_line = source.line_at(header.end())
    if (repeat := body.find("\n" + header[0])) >= 0:
        draft.warnings.append(further_alignments(source.line_at(header.end() + repeat + 1)))
        body = body[:repeat]
    lines = body.split("\n")
    kept = [
        index
        for index, line in enumerate(lines)
        if line.lstrip(_CONSERVATION_AND_RULERS) and not line.isspace()
    ]
    draft.rows = rows_from_lines([lines[i] for i in kept], [first_line + i for i in kept])
    return draft
