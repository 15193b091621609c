"""PHYLIP alignments and PAML's dialect.

The file says neither where its names end nor whether it is interleaved. Each possibility is
tried, and the one that gives every taxon the declared number of sites is taken.
"""

import re
from itertools import pairwise, takewhile

from hpcphylo.formats.alignments.alphabets import LEGAL, byte_counts, choose_alphabet
from hpcphylo.formats.alignments.blocks import (
    drop_position_numbers,
    further_alignments,
    without_position_numbers,
)
from hpcphylo.formats.alignments.draft import Draft, declared_count, without_blanks
from hpcphylo.formats.alignments.phylip_layouts import (
    LAYOUTS,
    NAME_RULES,
    NUCLEOTIDE_TEXT,
    Body,
    Layout,
    Reading,
    rows_of_digits,
)
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.source import Source

PHYLIP_HEADER = re.compile(r"(?m)^[^\S\n]*([0-9]+)[^\S\n]+([0-9]+)((?:[^\S\n]|[A-Za-z]).*)?$")
_OPTION_LINES = re.compile(r"(?i)\s*([GWC])[A-Z]*[^\S\n]+[0-9][0-9\s]*\n")
_SWALLOWED_BASES = re.compile(r"(?i)\S+\s+[ACGTUN?-]+(?: [ACGTUN?-]+)*")


def parse_phylip(source: Source, header: re.Match[str]) -> Draft:
    line = source.line_at(header.start())
    taxa = declared_count(source.path, line, header[1], "taxa")
    sites = declared_count(source.path, line, header[2], "sites")
    words = (header[3] or "").upper().split()
    options = "".join(takewhile(re.compile("[ISGCWPU0-9]{1,4}").fullmatch, words))
    draft = Draft("PHYLIP", [], sites)
    if title := source.text[: header.start()].strip():
        draft.warnings.append(f"The text above the header was skipped: {shown(title)}.")
    start = _skip_option_lines(source, header.end(), options, draft)
    body = Body.of(source.text[start:], source.line_at(start))
    if rows := rows_of_digits(body, taxa, sites):
        draft.rows = rows
        return draft
    if not any(body.widths):
        raise source.fault(f"line {line}: no sequences follow the header. Add them.")

    reading = _choose_reading(source, body, taxa, sites, options, draft)
    draft.rows = reading.rows
    if len(reading.rows) != taxa:
        draft.faults.append(
            f"line {line}: the header declares {taxa} taxa, but {len(reading.rows)} were found. "
            "Correct the header, or check that the file is complete."
        )
    elif reading.complete == taxa:
        if _leaves_out_digits(body, reading):
            draft.faults.append(
                f"line {line}: the rows hold digits, but not {sites} after each name. Join the "
                "words of a name with underscores, and remove any notes below the rows."
            )
        _check_remainder(body, reading, sites, draft)
    if "." in source.text and "." not in "".join(reading.rows[0].pieces):
        draft.dots = "match" if _repeats_no_letter(reading) else "unknown"
    return draft


def _skip_option_lines(source: Source, start: int, options: str, draft: Draft) -> int:
    if "P" in options:
        raise source.fault_at(
            start, "option P means site patterns with counts. Give the alignment itself."
        )
    pending = set(options)
    while (extra := _OPTION_LINES.match(source.text, start)) and extra[1].upper() in pending:
        pending.remove(extra[1].upper())
        draft.warnings.append(
            f"The genes, weights or categories of option {extra[1].upper()} (line "
            f"{source.line_at(extra.start(1))}) were not used: every site counts once. To divide "
            "the sites, use --partitions; to leave some out, --exclude-sites."
        )
        start = extra.end()
    return start


def _choose_reading(
    source: Source, body: Body, taxa: int, sites: int, options: str, draft: Draft
) -> Reading:
    layouts = LAYOUTS if len(body.lines) > taxa else LAYOUTS[:1]
    fitting = [found for layout in layouts if (found := _first_fit(layout, body, taxa, sites))]
    if not fitting:
        return _fit_with_other_count(body, taxa, sites) or _nearest_miss(body, taxa, sites)
    rows = [[(row.name, row.piece_lines) for row in each.rows] for each in fitting]
    if rows[0] == rows[-1]:
        return fitting[0]

    def hard_evidence(reading: Reading) -> tuple[int, bool]:
        return _stray_count(reading), reading.layout[0].upper() not in options

    if hard_evidence(fitting[0]) != hard_evidence(fitting[1]):
        return min(fitting, key=hard_evidence)
    remedy = "add I (interleaved) or S (sequential) at the end of the header line"
    if _oddness(fitting[0]) == _oddness(fitting[1]):
        raise source.fault(
            f"the file reads as interleaved and as sequential, with different results: {remedy}."
        )
    reading = min(fitting, key=_oddness)
    draft.warnings.append(
        f"Read as {reading.layout}, though the other layout fits too. To settle it, {remedy}."
    )
    return reading


def _first_fit(layout: Layout, body: Body, taxa: int, sites: int) -> Reading | None:
    for rule in NAME_RULES:
        reading = layout(body, rule, taxa, sites, True)
        # Given too few sites in the header, ten-column names would quietly take up the surplus.
        if reading.complete == taxa and not all(
            _SWALLOWED_BASES.fullmatch(row.name) and len(row.name) >= 9 for row in reading.rows
        ):
            drop_position_numbers(reading.rows)
            return reading
    return None


def _fit_with_other_count(body: Body, taxa: int, sites: int) -> Reading | None:
    """A reading with another number of taxa, as when one was added or deleted by hand."""
    gaps = (count for count, (a, b) in enumerate(pairwise(body.numbers), 1) if b > a + 1)
    for count in (next(gaps, 0), taxa - 1, taxa + 1):
        for layout in LAYOUTS:
            reading = _first_fit(layout, body, count, sites) if count > 1 else None
            if reading and reading.used == len(reading.body.lines):
                return reading
    return None


def _nearest_miss(body: Body, taxa: int, sites: int) -> Reading:
    """The reading of a faulty file that has the fewest faults to report."""
    readings = [way(body, rule, taxa, sites, False) for rule in NAME_RULES[:3] for way in LAYOUTS]
    for reading in readings:
        drop_position_numbers(reading.rows)

    def faults(reading: Reading) -> tuple[int, int]:
        cells = [row.cells() for row in reading.rows]
        lengths = [len(text) for text in cells if text]
        odd_rows = len(cells) - max(lengths.count(length) for length in [*lengths[:3], sites])
        swallowed = sum(bool(_SWALLOWED_BASES.fullmatch(row.name)) for row in reading.rows)
        strays = min(_stray_count(reading), len(cells))
        return odd_rows + strays + swallowed, -reading.used

    return min(readings, key=faults)


def _all_cells(reading: Reading) -> bytes:
    return "".join(row.cells() for row in reading.rows).encode()


def _stray_count(reading: Reading) -> int:
    cells = _all_cells(reading).upper()
    alphabet, _ = choose_alphabet(byte_counts(cells), None)
    return len(cells.translate(None, LEGAL[alphabet] + b"~"))


def _oddness(reading: Reading) -> tuple[int, int]:
    """How unlikely a reading is: its blank lines inside blocks, and its letters of odd case."""
    numbers = reading.body.numbers[: reading.used]
    step = len(reading.rows)
    starts = numbers[::step] if reading.layout == "interleaved" else [r.line for r in reading.rows]
    after_blanks = {line for before, line in pairwise(numbers) if line > before + 1}
    counts = byte_counts(_all_cells(reading))
    upper, lower = counts[ord("A") : ord("Z") + 1].sum(), counts[ord("a") : ord("z") + 1].sum()
    double_spaced = len(after_blanks) == len(numbers) - 1
    return 0 if double_spaced else len(after_blanks - set(starts)), int(min(upper, lower))


def _leaves_out_digits(body: Body, reading: Reading) -> bool:
    """Whether states were taken for site numbers, and words of the names for the sequences.

    True site numbers have far fewer digits than their sequences have letters.
    """
    notes = reading.body.numbers[reading.used :]
    text = "\n".join(body.lines[: body.numbers.index(notes[0]) if notes else None])
    counts = byte_counts(_all_cells(reading).upper())
    kept, letters = counts[ord("0") : ord("9") + 1].sum(), counts[ord("A") : ord("Z") + 1].sum()
    dropped = len(text) - len(without_position_numbers(text)) - kept
    return bool(counts[list(b"ACGTN")].sum() < letters <= dropped)


def _repeats_no_letter(reading: Reading) -> bool:
    """Whether the first row with dots uses them for every match, as PHYLIP and PAML do."""
    dotted = next((row for row in reading.rows if "." in "".join(row.pieces)), reading.rows[0])
    first, other = (row.cells()[:1000].upper() for row in (reading.rows[0], dotted))
    return not any(a == b and a.isalpha() for a, b in zip(first, other, strict=False))


def _check_remainder(body: Body, reading: Reading, sites: int, draft: Draft) -> None:
    """Judges what follows the data. PAML allows notes, but sequences there mean a wrong header."""
    lines, numbers, taxa = body.lines, body.numbers, len(reading.rows)
    last = numbers.index(reading.body.numbers[reading.used - 1])
    widest_gap = max((b - a for a, b in pairwise(numbers[: last + 1])), default=1)
    header = PHYLIP_HEADER.match(lines[last + 1]) if len(lines) - last > taxa + 1 else None
    if header and header[1] == str(taxa):
        draft.warnings.append(further_alignments(numbers[last + 1]))
        return
    while last + 1 < len(lines) and not body.widths[last + 1]:
        last += 1
    rest = lines[last + 1 : last + 1 + taxa]
    if not rest:
        return
    line = numbers[last + 1]
    name_has_own_line = not reading.rows[0].pieces[0].strip()
    is_cells = [_looks_like_cells(text, sites) for text in rest]
    is_block = reading.layout == "interleaved" and len(rest) == taxa and all(is_cells)
    declared = f"the {taxa} taxa of {sites} sites that the header declares"
    if not any(is_cells[: 1 + name_has_own_line]):
        draft.warnings.append(
            f"The notes from line {line} on were skipped: {shown(rest[0].strip())}."
        )
    elif is_block or line - numbers[last] <= widest_gap:
        draft.faults.append(f"line {line}: more sequence follows {declared}. Correct the header.")
    else:
        draft.warnings.append(
            f"The sequences from line {line} on were skipped, since they stand apart from "
            f"{declared}. To use them, correct the header."
        )


def _looks_like_cells(line: str, sites: int) -> bool:
    words = [word for word in line.split() if not word.isdigit()]
    for text in ("".join(words), "".join(words[1:]), without_blanks(line[10:])):
        if len(text) >= min(sites, 10) and (
            NUCLEOTIDE_TEXT.fullmatch(text)
            or (re.fullmatch(r"[A-Z?.*-]+", text) and max(map(len, words)) >= min(sites, 10))
        ):
            return True
    return bool(re.fullmatch(r"(?i)[ACGTUN?-]+", "".join(words)))
