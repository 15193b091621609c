"""Decides which of an analysis's files gives the partitions, and which the MrBayes block.

Both may come from the alignment's own NEXUS file, or from the file of --partitions. This also
lists the NEXUS statements that nothing has applied, so that the user can be warned of them.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.mrbayes.block import Block
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.division import divide_sites
from hpcphylo.formats.partitions.nexus import WHOLE, NexusSets, definition
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.partitions.site_sets import SiteSet
from hpcphylo.formats.text.commands import QUOTED, looks_like_nexus, unquote
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import load
from hpcphylo.formats.text.statements import Statement, executed, statements_of
from hpcphylo.formats.text.taxon_sets import TaxonSets
from hpcphylo.formats.text.unapplied import AGES, SETS, unapplied
from hpcphylo.model.partitions import (
    PartitionFile,
    codon_positions,
    is_codon,
    read_partition_file,
)
from hpcphylo.settings import Settings

_CALIBRATED = re.compile(rf"(?<![^\s,)])({QUOTED}|[^\s=,()]+)\s*=")


class Sources:
    def __init__(self, alignment: Alignment, settings: Settings) -> None:
        self.alignment, self._settings = alignment, settings
        self.site_count = alignment.cells.shape[1]
        self._file: PartitionFile | None = None
        path = None if is_codon(settings.partitions) else settings.partitions
        if settings.scheme is not None and settings.partitions is None and alignment.statements:
            path = alignment.path
        if path is not None:
            self._file = read_partition_file(
                str(path), self.site_count, settings.scheme, settings.model, alignment.divisions
            )
        elif settings.scheme is not None:
            raise InputError("--scheme picks a partitioning from a file. Add --partitions FILE.")
        self._of_file = self._file.statements if self._file else []
        # The partition file may be the alignment's own, or may execute it.
        read_again = {Path(name).resolve() for name in {s.path for s in self._of_file}}
        paths = {s.path for s in alignment.statements}
        own = {name for name in paths if Path(name).resolve() not in read_again}
        self._of_alignment = [s for s in alignment.statements if s.path in own]
        self.statements = self._of_alignment + self._of_file
        with_block = self._file if _has_block(self._of_file) else None
        self.block_path = with_block.path if with_block else alignment.path

    def block(self) -> Block | None:
        """The MrBayes block: of all the files with --mrbayes, else of the partition file."""
        statements = self.statements if self._settings.mrbayes else self._of_file
        if _has_block(statements):
            return Block(statements, self.alignment)
        if self._settings.mrbayes and self.alignment.format != "NEXUS" and not statements:
            raise InputError(
                "--mrbayes needs a NEXUS file, as the alignment or, for a block kept apart from "
                "it, as --partitions."
            )
        return Block([], self.alignment) if self._settings.mrbayes else None

    def block_of_clades(self) -> Block | None:
        """The MrBayes block of --clades; None if that is a table or BEAST's calibrations."""
        path = self._settings.clades
        source = load(path) if isinstance(path, str | PathLike) else None
        if not (source and looks_like_nexus(source.text)):
            return None
        statements = statements_of(source)
        if inner := executed(statements):
            statements = inner[1]
        keywords = {s.keyword for s in statements if s.block == "mrbayes"}
        if not keywords or ("constraint" not in keywords and any(map(_is_beasts, statements))):
            return None
        return Block(statements, self.alignment)

    def named(self) -> list[SiteSet]:
        """The sets that options may name: loci, charsets, exsets and partitions."""
        if not (self._settings.exclude_sites or self._settings.ordered):
            return []
        sets = NexusSets(self.site_count)
        for statement in self.statements:
            if statement.keyword in ("charset", "exset"):
                with suppress(InputError):  # it matters only if it is used
                    sets.take(replace(statement, keyword="charset"))
        of_file = self._file.site_sets if self._file else ()
        return [*self._loci(), *of_file, *sets.charsets.values()]

    def partitions(self, block: Block | None, excluded: NDArray[np.bool_]) -> list[Partition]:
        """The partitions without their excluded sites, so some may be empty."""
        settings = self._settings
        if is_codon(settings.partitions):
            return [replace(p, sites=p.sites[~excluded[p.sites]]) for p in self._codon_positions()]
        overruled = settings.scheme is not None or (self._file and not _has_block(self._of_file))
        if block and settings.mrbayes and block.scheme_name != WHOLE and not overruled:
            return self.divide(block, excluded)
        if self._file and (self._file.site_sets or not self._settings.mrbayes):
            return self._file.divide(excluded)
        if block and settings.mrbayes and self.alignment.divisions:
            return self.divide(block, excluded)
        if self.alignment.loci:
            return divide_sites(self.alignment.path, self._loci(), excluded)
        return [Partition("all", np.flatnonzero(~excluded))]

    def divide(self, block: Block, excluded: NDArray[np.bool_]) -> list[Partition]:
        return divide_sites(self.block_path, block.scheme, excluded)

    def findings(self) -> list[tuple[str, str]]:
        if self._file is None:
            return []
        return [("reading", f"{self._file.path}: {text}") for text in self._file.warnings]

    def unapplied(self, obeyed: list[Statement]) -> list[str]:
        """Warnings about the statements that are not among those `obeyed`."""
        done = {*obeyed, *self._ages_that_are_read()}
        texts = unapplied(s for s in self._of_alignment if s not in done)
        if self._file:
            rest = (s for s in self._of_file if s not in done and s.keyword not in SETS)
            texts += [f"{self._file.path}: {text}" for text in unapplied(rest)]
        return texts

    def _ages_that_are_read(self) -> Iterator[Statement]:
        """The dates and calibrations whose file is given to the option for their kind."""
        ages = [each for each in self.statements if each.keyword in AGES]
        if not ages:
            return
        settings, tips = self._settings, self._names_of_tips()
        for statement in ages:
            targets = _CALIBRATED.findall(statement.text)
            kinds = {tips.find(unquote(name)) is not None for name in targets}
            of_tips = statement.keyword == "tipcalibration" or True in kinds
            of_clades = statement.keyword == "calibrate" and kinds != {True}
            if of_tips and not statement.is_in(settings.dates, settings.ages):
                continue
            if not of_clades or (_is_beasts(statement) and statement.is_in(settings.clades)):
                yield statement

    def _names_of_tips(self) -> NameIndex:
        """The taxa, and the taxsets of one taxon, by which BEAST also dates a tip."""
        names, sets = list(self.alignment.taxa), TaxonSets(self.alignment.taxa)
        for statement in (each for each in self.statements if each.keyword == "taxset"):
            with suppress(InputError):  # it matters only if it is used
                _, name, body = definition(statement)
                sets.define(name, members := sets.members(statement, body))
                names += [name] if members.sum() == 1 else []
        return NameIndex(list(dict.fromkeys(names)), ignore_case=True)

    def _codon_positions(self) -> list[Partition]:
        """Codon positions start afresh at each locus and stretch of DNA. Other data stay whole."""
        alignment = self.alignment
        ends = {*np.cumsum([length for _, length in alignment.loci]).tolist(), self.site_count}
        others = alignment.by_alphabet()
        if "dna" not in others:
            raise InputError("--partitions codon divides DNA, and the data have none.")
        dna = others.pop("dna")
        if alignment.site_alphabets is not None:
            ends |= set((np.flatnonzero(np.diff(alignment.site_alphabets)) + 1).tolist())
        found = codon_positions(np.diff(sorted(ends), prepend=0).tolist())
        if others:
            found = [replace(p, sites=np.intersect1d(p.sites, dna)) for p in found]
        return found + [Partition(alphabet, sites) for alphabet, sites in others.items()]

    def _loci(self) -> list[SiteSet]:
        loci = self.alignment.loci
        ends = np.cumsum([length for _, length in loci]).tolist()
        return [
            SiteSet(name, 0, ranges=[range(end - length + 1, end + 1)])
            for (name, length), end in zip(loci, ends, strict=True)
        ]


def _has_block(statements: list[Statement]) -> bool:
    return any(statement.block == "mrbayes" for statement in statements)


def _is_beasts(statement: Statement) -> bool:
    return statement.keyword in AGES and statement.block not in ("mrbayes", "paup")
