"""Partition files of RAxML, PartitionFinder and NEXUS, each recognised by its content."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.partitions import partition_finder
from hpcphylo.formats.partitions.division import divide_sites
from hpcphylo.formats.partitions.nexus import NexusSets
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser
from hpcphylo.formats.text.commands import Statement, looks_like_nexus, unquote
from hpcphylo.formats.text.faults import refusal, shown
from hpcphylo.formats.text.source import Source, load
from hpcphylo.formats.text.statements import executed, statements_of

_BARE_CHARSET = re.compile(r"(?im)^[^\S\n]*charset\s")
_RAXML_EXAMPLE = "DNA, gene1 = 1-300"


@dataclass(frozen=True)
class PartitionFile:
    """A file's sets of sites, which become partitions once the excluded sites are known."""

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


def parse_partition_file(
    path: str, count: int, scheme: str | None, nexus_sets: NexusSets
) -> PartitionFile:
    """The sets of the file's `scheme` for `count` sites, with their models as they are written."""
    source = load(path)
    statements: list[Statement] = []
    is_result = partition_finder.BEST_SCHEME.search(source.text)
    if not is_result and partition_finder.CONFIGURATION.search(source.text):
        site_sets, warnings = partition_finder.parse_configuration(source, count, scheme)
    elif not is_result and (looks_like_nexus(source.text) or _BARE_CHARSET.search(source.text)):
        statements = statements_of(source)
        if inner := executed(statements):
            statements = inner[1]
        for statement in statements:
            nexus_sets.take(statement)
        site_sets, warnings = nexus_sets.scheme(source.path, scheme)
    elif scheme is not None:
        raise source.fault(f"the file has no partitioning {shown(scheme)}. It names none.")
    elif is_result:
        site_sets, warnings = partition_finder.parse_best_scheme(source, count)
    else:
        site_sets, warnings = _parse_raxml(source, count) if "=" in source.text else [], []
    return PartitionFile(source.path, site_sets, [*source.warnings, *warnings], statements)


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
