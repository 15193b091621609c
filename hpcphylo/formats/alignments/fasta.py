"""FASTA alignments, with a choice of where the names end."""

import re

from hpcphylo.formats.alignments.draft import Draft, Row
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.source import Source

FASTA_HEADER = re.compile(r"(?m)^[^\S\n]*>")
_INDENTED_HEADER = re.compile(r"\n[^\S\n]+>")
_COMMENT_LINE = re.compile(r"\n[^\S\n]*[;#].*")
_GENUS = re.compile(r"[^\W\d_]+(?:['’.-][^\W\d_]+)*\.?")
_TAXONOMIC_MARK = re.compile(r"\b(?:spp?|ssp|subsp|var|cf|aff)\.|\b(?:1[789]|20)\d\d\)")


def parse_fasta(source: Source, header: re.Match[str]) -> Draft:
    text = "\n" + source.text
    if text.count(">") != text.count("\n>"):
        text = _INDENTED_HEADER.sub("\n>", text)
    if ";" in text or "#" in text:
        text = _COMMENT_LINE.sub("\n", text)
    preamble, *records = text.split("\n>", limits.MAX_TAXA + 1)
    draft = Draft("FASTA", [])
    line = preamble.count("\n") + 1
    for record in records:
        name, _, sequence = record.partition("\n")
        draft.rows.append(Row(name.strip(), line, (sequence,), (line + 1,)))
        line += record.count("\n") + 1
    _check_preamble(preamble, draft)
    _drop_descriptions(draft)
    return draft


def _check_preamble(preamble: str, draft: Draft) -> None:
    for line, text in enumerate(preamble.split("\n")):
        if re.fullmatch(r"(?i)[ACGTUN?-]{4,}|[A-Z?*-]{30,}", text.strip()):
            draft.faults.append(
                f"line {line}: a sequence comes before the first name. Put a line '>name' above it."
            )
            return
    if title := preamble.strip():
        draft.warnings.append(f"The text before the first '>' was skipped: {shown(title)}.")


def _drop_descriptions(draft: Draft) -> None:
    """Cuts names at the first blank, as is the custom, unless they seem to be species names."""
    first_words = ["".join(row.name.split(None, 1)[:1]) for row in draft.rows]
    pairs = list(zip(first_words, draft.rows, strict=True))
    spaced = [(word, row.name) for word, row in pairs if word != row.name]
    if not spaced:
        return
    word, header = spaced[0]
    if len(set(first_words)) < len(first_words):
        reason = "their first words are not unique"
    elif all(_GENUS.fullmatch(word) for word, _ in spaced) and any(
        _TAXONOMIC_MARK.search(header) for _, header in spaced
    ):
        reason = "they read as scientific names"
    else:
        for first_word, row in pairs:
            row.name = first_word
        draft.warnings.append(
            f"Names end at the first blank, so {shown(header)} is {shown(word)}. To keep the "
            "rest, join the words with underscores."
        )
        return
    draft.warnings.append(f"Whole header lines, such as {shown(header)}, are the names: {reason}.")
