"""Which format an alignment file is in, judged by its content."""

import re
from collections.abc import Callable
from functools import partial

from hpcphylo.formats.alignments.clustal import CLUSTAL_HEADER, parse_clustal
from hpcphylo.formats.alignments.draft import Draft
from hpcphylo.formats.alignments.fasta import FASTA_HEADER, parse_fasta
from hpcphylo.formats.alignments.msf import MSF_HEADER, parse_msf
from hpcphylo.formats.alignments.nexus import parse_nexus
from hpcphylo.formats.alignments.phylip import PHYLIP_HEADER, parse_phylip
from hpcphylo.formats.alignments.stockholm import STOCKHOLM_HEADER, parse_stockholm
from hpcphylo.formats.text.commands import NEXUS_HEADER
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.source import HEAD_SIZE, Source

_HEADERS = {
    parse_fasta: FASTA_HEADER,
    parse_nexus: NEXUS_HEADER,
    parse_stockholm: STOCKHOLM_HEADER,
    parse_msf: MSF_HEADER,
    parse_clustal: CLUSTAL_HEADER,
    parse_phylip: PHYLIP_HEADER,
}
_EXPORT = "Export the alignment as FASTA"
_ALIGN = "Save the sequences as FASTA and align them"
_OTHER_FORMATS = {
    r"(?i)<!DOCTYPE html|<html": "a web page. Download the raw file instead",
    r"<[?!\w]": f"XML. {_EXPORT}",
    r"@.*\n.*\n\+": "FASTQ, which holds unaligned reads. Give an alignment",
    r"LOCUS\s|ID   ": f"a GenBank or EMBL record. {_ALIGN}",
    r"(?i)#mega": f"in MEGA's own format. {_EXPORT}",
    r">(?:P1|F1|DL|DC|RL|RC|N1|N3|XX);": f"in PIR format. {_EXPORT}",
    r"##maf": f"a MAF file. {_EXPORT}",
    r"##fileformat=VCF": "a VCF file, which cannot be one of several loci. Give it by itself",
    r"(?:\[&[RU]\]\s*|[0-9]+ +[0-9]+\s+)?\([^\n>]*,": "a tree. Give the alignment instead",
}


def parser_for(source: Source) -> Callable[[], Draft]:
    """The parser of the format whose header comes first, below any title, ready to be called."""
    head = source.text[:HEAD_SIZE]
    opening = head.lstrip()
    for pattern, explanation in _OTHER_FORMATS.items():
        if re.match(pattern, opening):
            raise source.fault(f"this is {explanation}.")
    found = {parser: match for parser, header in _HEADERS.items() if (match := header.search(head))}
    if not found:
        first_line = opening.partition("\n")[0]
        raise source.fault(
            "this is not FASTA, PHYLIP, NEXUS, Clustal, MSF, Stockholm, MAPLE or VCF: it begins "
            f"with {shown(first_line)}. {_EXPORT}."
        )
    parser = min(found, key=lambda parser: found[parser].start())
    if opening.startswith("[") and parse_nexus in found:
        parser = parse_nexus  # whatever its opening comment quotes
    elif parser in (parse_clustal, parse_phylip):
        # These two headers are loose enough to match a title, or counts, above another format.
        if parse_msf in found:
            parser = parse_msf
        elif head[found[parser].end() :].lstrip().startswith(">") and parse_fasta in found:
            parser = parse_fasta
    # The header is matched afresh, since the end of the head may have cut it short.
    return partial(parser, source, _HEADERS[parser].search(source.text) or found[parser])
