"""Reading a division of the sites into partitions, in whatever format it comes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions import partition_finder
from hpcphylo.formats.partitions.choice import chosen_scheme
from hpcphylo.formats.partitions.division import divide_sites
from hpcphylo.formats.partitions.models import adopt_models
from hpcphylo.formats.partitions.nexus import NexusSets
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser
from hpcphylo.formats.text.commands import looks_like_nexus, unquote
from hpcphylo.formats.text.faults import refusal, shown
from hpcphylo.formats.text.source import Source, load
from hpcphylo.formats.text.statements import Statement, executed, statements_of

_BARE_CHARSET = re.compile(r"(?im)^[^\S\n]*charset\s")
_RAXML_EXAMPLE = "DNA, gene1 = 1-300"


@dataclass(frozen=True)
class PartitionFile:
    """Read as far as that is possible before the excluded sites are known."""

    path: str
    site_sets: list[SiteSet]
    warnings: list[str]
    statements: list[Statement]

    def divide(self, excluded: NDArray[np.bool_]) -> list[Partition]:
        if not self.site_sets:
            raise refusal(
                self.path,
                f"the file defines no partitions. Write lines such as '{_RAXML_EXAMPLE}', or "
                "NEXUS charsets.",
            )
        return divide_sites(self.path, self.site_sets, excluded)


def read_partitions(spec: str, site_count: int) -> list[Partition]:
    """`spec` is `codon` or a file, which must put each site in exactly one partition."""
    if is_codon(spec):
        return codon_positions([site_count])
    return read_partition_file(spec, site_count).divide(np.zeros(site_count, bool))


def is_codon(spec: object) -> bool:
    return str(spec).lower() == "codon"


def codon_positions(lengths: Sequence[int]) -> list[Partition]:
    """Of loci with these lengths, each of which begins with a first position."""
    if max(lengths) < 3:
        raise InputError(f"Codon positions need at least 3 sites; there are {max(lengths)}.")
    position = np.concatenate([np.arange(length) % 3 for length in lengths])
    return [Partition(f"pos{each + 1}", np.flatnonzero(position == each)) for each in range(3)]


def read_partition_file(
    path: str,
    site_count: int,
    scheme: str | None = None,
    model: str = "K2P",
    divisions: Sequence[tuple[str, str]] = (),
) -> PartitionFile:
    """`model` is the one that a file's `DNA` stands for, and `divisions` the default scheme."""
    source = load(path)
    statements: list[Statement] = []
    if partition_finder.BEST_SCHEME.search(source.text):
        _refuse_scheme(source, scheme)
        site_sets, warnings = partition_finder.parse_best_scheme(source, site_count)
    elif partition_finder.CONFIGURATION.search(source.text):
        site_sets, warnings = partition_finder.parse_configuration(source, site_count, scheme)
    elif looks_like_nexus(source.text) or _BARE_CHARSET.search(source.text):
        statements = statements_of(source)
        if inner := executed(statements):
            statements = inner[1]
        sets = NexusSets(site_count, divisions)
        for statement in statements:
            sets.take(statement)
        site_sets, warnings = sets.scheme(source.path, scheme)
    else:
        _refuse_scheme(source, scheme)
        site_sets, warnings = _parse_raxml(source, site_count) if "=" in source.text else [], []
    warnings = [*source.warnings, *warnings, *adopt_models(site_sets, model)]
    return PartitionFile(source.path, site_sets, warnings, statements)


def _refuse_scheme(source: Source, scheme: str | None) -> None:
    if scheme is not None:
        chosen_scheme(source.path, {}, scheme)


def _parse_raxml(source: Source, site_count: int) -> list[SiteSet]:
    parser = SiteSetParser(site_count)
    site_sets = []
    for line, text in enumerate(source.text.split("\n"), 1):
        text = text.strip()
        if not text or text.startswith(("#", "//")):
            continue
        head, _, ranges = text.partition("=")
        model, _, name = (part.strip() for part in head.rpartition(","))
        site_set = SiteSet(text, line)
        if name and "=" in text:
            site_set = parser.parse(unquote(name), line, ranges.split("#")[0].strip("; \t"), {})
            site_set.model = model
        else:
            site_set.faults.append(
                f"line {line}: {shown(text)} is not a partition. Write it like '{_RAXML_EXAMPLE}'."
            )
        site_sets.append(site_set)
    return site_sets
