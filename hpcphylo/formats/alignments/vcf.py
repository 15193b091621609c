"""VCF files of haploid genomes, as TreeTime reads them: one chromosome, and the genotypes alone.

The alignment has the sites that the file lists. `with_reference` adds all the others.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment, ListedSites
from hpcphylo.formats.alignments.alphabets import UNKNOWN
from hpcphylo.formats.alignments.cells import build_from_differences, read_reference
from hpcphylo.formats.alignments.differences import Differences, Letters, ranges
from hpcphylo.formats.alignments.draft import Draft, Row
from hpcphylo.formats.alignments.fasta import FASTA_HEADER, parse_fasta
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed_names, shown
from hpcphylo.formats.text.source import HEAD_SIZE, PathLike, Source, load

_OPENING = re.compile(r"(?m)\A\s*##fileformat=VCF|^#CHROM[ \t]+POS[ \t]")
_HEADER = re.compile(r"(?m)^#CHROM[ \t].*")
_CHROM, _POS, _, _REF, _ALT, _, _FILTER, _, _FORMAT, _SAMPLES = range(10)
_ALLELE = re.compile("[ACGTRYSWKMBDHVN]+")
_N = ord("N")


class _RecordError(Exception):
    """What is wrong with one line."""


def is_vcf(source: Source) -> bool:
    return bool(_OPENING.search(source.text, 0, HEAD_SIZE))


def read_vcf(source: Source) -> Alignment:
    header = _HEADER.search(source.text)
    if not header:
        raise source.fault("this VCF has no line that begins with #CHROM. Export it again.")
    separator, first_line = "\t" if "\t" in header[0] else None, source.line_at(header.start())
    names = header[0].rstrip().split(separator)[_SAMPLES:]
    rows = [Row(name.strip(), first_line, (), ()) for name in names]
    draft, records = Draft("VCF", rows), _Records(len(names))
    if not names:
        raise source.fault(f"line {first_line}: this VCF has no samples. Export it with genotypes.")
    for line, text in enumerate(_lines(source.text, header.end()), first_line):
        try:
            if (text := text.strip()) and not text.startswith("#"):
                records.add(text.split(separator))
        except _RecordError as error:
            draft.faults.append(f"line {line}: {error}")
            if len(draft.faults) >= MAX_LISTED_FAULTS:
                break
    if len(records.chromosomes) > 1:
        draft.faults.append(
            f"there are several chromosomes: {listed_names(list(records.chromosomes))}. Keep one, "
            "or export an alignment of them all as FASTA."
        )
    if draft.faults or not records.chromosomes:
        raise source.fault(*draft.faults or ["this VCF lists no variant. Export it again."])
    cells, listed = records.cells(source)
    draft.warnings += records.warnings()
    return replace(build_from_differences(source, draft, cells), listed_sites=listed)


def _lines(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


class _Records:
    """Gathers each record's reference bases, and the cells in which its samples differ."""

    def __init__(self, samples: int) -> None:
        self._samples, self.chromosomes = samples, dict[str, None]()
        self._starts: list[int] = []
        self._references: list[bytes] = []
        self._cells: list[tuple[NDArray[np.intp], NDArray[np.intp], Letters]] = []
        self._cell_count = self._insertions = self._filtered = self._mixed = 0

    def add(self, fields: list[str]) -> None:
        if len(fields) != _SAMPLES + self._samples:
            raise _RecordError(
                f"there are {len(fields)} fields, and the header has {_SAMPLES + self._samples}. "
                "Look for lost or extra text."
            )
        reference, alternates = fields[_REF].upper(), fields[_ALT].upper().split(",")
        if not _ALLELE.fullmatch(reference):
            raise _RecordError(f"REF is {shown(fields[_REF])}, which is not bases. Correct it.")
        start = int(fields[_POS]) - 1 if re.fullmatch("[0-9]{1,10}", fields[_POS]) else -1
        if not 0 <= start <= limits.MAX_SITES - len(reference):
            raise _RecordError(
                f"POS is {shown(fields[_POS])}, not a number from 1 to {limits.MAX_SITES:,}. "
                "Correct it."
            )
        self.chromosomes[fields[_CHROM]] = None
        self._starts.append(start)
        self._references.append(reference.encode())
        self._filtered += fields[_FILTER] not in ("PASS", ".")
        alleles = [reference, *([] if alternates == ["."] else alternates)]
        self._insertions += any(len(each) > len(reference) for each in filter(_is_bases, alleles))
        for call, samples in _samples_by_call(fields).items():
            numbers = _allele_numbers(call)
            if max(numbers) >= len(alleles):
                raise _RecordError(f"the genotype {shown(call)} names an allele that ALT lacks.")
            self._mixed += len(samples) * (len(numbers) > 1 and min(numbers) >= 0)
            if numbers != {0}:
                called = [alleles[number] if number >= 0 else "." for number in numbers]
                self._add_cells(samples, start, reference, called)

    def _add_cells(self, samples: list[int], start: int, reference: str, called: list[str]) -> None:
        letters, *others = (_aligned(reference, allele) for allele in called)
        for other in others:
            letters = np.where(letters == other, letters, _N)
        places = np.flatnonzero(letters != _letters_of(reference))
        self._cell_count += len(places) * len(samples)
        if self._cell_count > limits.MAX_DIFFERENCES:
            raise _RecordError(
                f"the samples pass the limit of {limits.MAX_DIFFERENCES:,} cells that differ from "
                "the reference. Keep a subset."
            )
        cells = start + places, letters[places]
        self._cells.append(
            (np.repeat(samples, len(places)), *(np.tile(each, len(samples)) for each in cells))  # type: ignore[arg-type]
        )

    def cells(self, source: Source) -> tuple[Differences, ListedSites]:
        lengths = np.array(list(map(len, self._references)))
        stated = np.frombuffer(b"".join(self._references), np.uint8)
        places = ranges(np.array(self._starts), lengths)
        positions, first, site_of = np.unique(places, return_index=True, return_inverse=True)
        if (clash := stated != stated[first][site_of]).any():
            raise source.fault(
                f"two records disagree on the reference at position {places[clash][0] + 1}. "
                "Export the file again."
            )
        none = positions[:0], positions[:0], stated[:0]
        owners, at, letters = map(np.concatenate, zip(none, *self._cells, strict=True))
        keys, letters = _one_per_cell(
            owners * len(positions) + np.searchsorted(positions, at), letters
        )
        owners, sites = np.divmod(keys, len(positions))
        cells = Differences.of_runs(stated[first], self._samples, owners, sites, sites + 1, letters)
        return cells, ListedSites(next(iter(self.chromosomes)), positions, cells.reference)

    def warnings(self) -> list[str]:
        counted = {
            "Mixed calls, which are read as N": self._mixed,
            "Records with insertions, whose added bases are set aside": self._insertions,
            "Records that fail their FILTER, and are used all the same": self._filtered,
        }
        return [f"{what}: {count:,}." for what, count in counted.items() if count]


def _samples_by_call(fields: list[str]) -> dict[str, list[int]]:
    keys, calls = fields[_FORMAT].split(":"), fields[_SAMPLES:]
    if "GT" not in keys:
        raise _RecordError("FORMAT has no GT. Export the file with genotypes.")
    if len(keys) > 1:
        at = keys.index("GT")
        calls = ["".join(call.split(":", at + 1)[at : at + 1]) or "." for call in calls]
    found: dict[str, list[int]] = {call: [] for call in dict.fromkeys(calls)}
    for sample, call in enumerate(calls):
        found[call].append(sample)
    return found


@lru_cache(maxsize=256)
def _allele_numbers(call: str) -> frozenset[int]:
    """The distinct ones of a genotype; -1 stands for one that was not called."""
    words = re.split("[/|]", call.lstrip("/|"))
    if not all(re.fullmatch(r"\.|[0-9]{1,6}", word) for word in words):
        raise _RecordError(f"{shown(call)} is not a genotype such as 0, 1/1 or ./. Correct it.")
    return frozenset(-1 if word == "." else int(word) for word in words)


def _is_bases(allele: str) -> bool:
    return bool(_ALLELE.fullmatch(allele))


def _letters_of(text: str) -> Letters:
    return np.frombuffer(text.encode(), np.uint8)


def _aligned(reference: str, allele: str) -> Letters:
    """The allele at the reference's sites. No-calls, `*` and symbols such as <DEL> are unknown."""
    if not _is_bases(allele):
        return _letters_of("N" * len(reference))
    shared = 0  # letters at the end, which pad an indel among longer alleles
    while shared + 1 < min(len(reference), len(allele)) and allele[~shared] == reference[~shared]:
        shared += 1
    width = len(reference) - shared
    return _letters_of(allele[: len(allele) - shared].ljust(width, "-")[:width] + reference[width:])


def _one_per_cell(keys: NDArray[np.intp], letters: Letters) -> tuple[NDArray[np.intp], Letters]:
    """Where records overlap, a base or a gap wins over N, and two that disagree give N."""
    keys, cell = np.unique(keys, return_inverse=True)
    low, high, known = (
        np.full(len(keys), 255, np.uint8),
        np.zeros(len(keys), np.uint8),
        letters != _N,
    )
    np.minimum.at(low, cell[known], letters[known])
    np.maximum.at(high, cell[known], letters[known])
    return keys, np.where(low == high, low, np.uint8(_N))


def with_reference(alignment: Alignment, path: PathLike) -> Alignment:
    """A VCF's alignment with all sites of the genome, of which the unlisted equal the reference."""
    listed, source = alignment.listed_sites, load(path)
    assert listed
    genome = _chromosome(source, listed.chromosome).copy()
    if listed.positions[-1] >= len(genome):
        raise source.fault(
            f"the reference has {len(genome):,} sites, and the VCF goes on to position "
            f"{listed.positions[-1] + 1:,}. Give the one that its variants were called against."
        )
    own = genome[listed.positions]
    unknown = np.isin(own, list(UNKNOWN["dna"])) | (listed.bases == _N)
    if len(wrong := np.flatnonzero((own != listed.bases) & ~unknown)):
        raise source.fault(
            f"the reference differs from the VCF's REF at {len(wrong):,} of {len(own):,} sites: at "
            f"position {listed.positions[wrong[0]] + 1:,} it has {chr(own[wrong[0]])}, not "
            f"{chr(listed.bases[wrong[0]])}. Give the one that the variants were called against."
        )
    genome[listed.positions] = listed.bases
    runs = Differences.of(alignment.cells, listed.bases)
    lengths = runs.ends - runs.starts
    sites = listed.positions[ranges(runs.starts, lengths)]
    owners, letters = runs.owners.repeat(lengths), runs.letters.repeat(lengths)
    cells = Differences.of_runs(genome, len(runs), owners, sites, sites + 1, letters)
    return replace(alignment, cells=cells, listed_sites=None)


def _chromosome(source: Source, name: str) -> Letters:
    header = FASTA_HEADER.search(source.text, 0, HEAD_SIZE)
    rows = parse_fasta(source, header).rows if header else []
    if not rows:
        raise source.fault("a --reference is FASTA, with a line '>name' above its sequence.")
    named = [row for row in rows if row.name.split()[:1] == [name]]
    if len(rows) > 1 and len(named) != 1:
        raise source.fault(
            f"the reference has {len(rows)} sequences, and not just one is named {shown(name)}, as "
            "the VCF's chromosome is. Keep that one."
        )
    return read_reference(source, (named or rows)[0])
