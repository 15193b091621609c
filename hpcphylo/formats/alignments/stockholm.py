"""Stockholm alignments, as in Pfam and Rfam."""

import re

from hpcphylo.formats.alignments.blocks import further_alignments, rows_from_lines
from hpcphylo.formats.alignments.draft import Draft
from hpcphylo.formats.text.source import Source

STOCKHOLM_HEADER = re.compile(r"(?im)^[^\S\n]*#[^\S\n]*STOCKHOLM")


def parse_stockholm(source: Source, header: re.Match[str]) -> Draft:
    draft = Draft("Stockholm", [], dots="gap", symbols={"_": "-"})
    first_line = source.line_at(header.start())
    lines = [line.strip() for line in source.text[header.start() :].split("\n")]
    if "//" in lines:
        end = lines.index("//")
        following = next((i for i in range(end + 1, len(lines)) if lines[i]), None)
        if following is not None and STOCKHOLM_HEADER.match(lines[following]):
            draft.warnings.append(further_alignments(first_line + following))
        del lines[end:]
    else:
        draft.warnings.append("The closing '//' is missing. Check that the file is complete.")
    draft.rows = rows_from_lines("\n".join(lines), first_line, lambda line: line[:1] not in "#")
    return draft
