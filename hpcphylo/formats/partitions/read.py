"""Reading a division of the sites into partitions, and checking that it is one."""

import re

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.nexus import parse_nexus_partitions
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser
from hpcphylo.formats.text.commands import looks_like_nexus, unquote
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed, refusal, shown
from hpcphylo.formats.text.source import Source, load

_BARE_CHARSET = re.compile(r"(?im)^[^\S\n]*charset\s")
_NO_MODEL = ("", "DNA")
_RAXML_EXAMPLE = "DNA, gene1 = 1-300"


def read_partitions(spec: str, site_count: int) -> list[Partition]:
    """`spec` is `codon` or a RAxML or NEXUS file. Each site must be in exactly one partition."""
    if str(spec).lower() == "codon":
        if site_count < 3:
            raise InputError(f"Codon positions need at least 3 sites; there are {site_count}.")
        return [
            Partition(f"pos{offset + 1}", np.arange(offset, site_count, 3, dtype=np.int64))
            for offset in range(3)
        ]
    source = load(spec)
    if looks_like_nexus(source.text) or _BARE_CHARSET.search(source.text):
        site_sets = parse_nexus_partitions(source, site_count)
    else:
        site_sets = _parse_raxml(source, site_count)
    if not site_sets or "=" not in source.text:
        raise refusal(
            source.path,
            f"the file defines no partitions. Write lines such as '{_RAXML_EXAMPLE}', or NEXUS "
            "charsets.",
        )
    return _divide_sites(source.path, site_sets, site_count)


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


def _divide_sites(path: str, site_sets: list[SiteSet], site_count: int) -> list[Partition]:
    faults = [fault for site_set in site_sets for fault in site_set.faults]
    all_understood = not faults
    owner = np.full(site_count, -1, dtype=np.int32)
    first_lines: dict[str, int] = {}
    partitions = []
    for number, site_set in enumerate(site_sets):
        if len(faults) > MAX_LISTED_FAULTS:  # each further overlap could cost a pass over all sites
            raise refusal(path, *faults)
        place = f"line {site_set.line}: {shown(site_set.name)}"
        if site_set.name in first_lines:
            faults.append(
                f"{place} is a duplicate name, first used on line {first_lines[site_set.name]}. "
                "Rename one of them."
            )
        first_lines.setdefault(site_set.name, site_set.line)
        sites, outside = _expand(site_set.ranges, site_count)
        if outside:
            faults.append(
                f"{place} has sites out of range: {listed(outside)}. The alignment has sites "
                f"1-{site_count}; check that this file belongs to it."
            )
        for other in np.unique(owner[sites][owner[sites] >= 0])[:MAX_LISTED_FAULTS]:
            faults.append(
                f"{place} overlaps {shown(site_sets[other].name)} at "
                f"{_name_sites(sites[owner[sites] == other])}. Put each site in one partition "
                "only (in NEXUS, a charpartition can pick among the charsets)."
            )
        owner[sites] = number
        model = site_set.model or ""
        partitions.append(
            Partition(site_set.name, sites, None if model.upper() in _NO_MODEL else model)
        )
    missing = np.flatnonzero(owner < 0)
    if missing.size and all_understood:
        faults.append(
            f"missing from every partition: {_name_sites(missing)}. Add each site to a partition, "
            "or cut it from the alignment."
        )
    if faults:
        raise refusal(path, *faults)
    return partitions


def _expand(ranges: list[range], site_count: int) -> tuple[NDArray[np.int64], list[str]]:
    """The sites within the alignment, from 0, and the names of those outside it."""
    outside = []
    inside = []
    for sites in dict.fromkeys(ranges):
        if sites[0] == 0:
            outside.append("0")
            sites = sites[1:]
        kept = range(sites.start, min(sites.stop, site_count + 1), sites.step)
        if beyond := sites[len(kept) :]:
            outside.append(_name_range(beyond))
        if kept:
            inside.append(kept)
    if sum(map(len, inside)) <= site_count:
        listed_sites = [np.arange(sites[0], sites[-1] + 1, sites.step) for sites in inside]
        return np.unique(np.concatenate([np.empty(0, np.int64), *listed_sites])) - 1, outside
    chosen = np.zeros(site_count, dtype=bool)  # the ranges repeat sites: do not list them all
    for sites in inside:
        chosen[sites[0] - 1 : sites[-1] : sites.step] = True
    return np.flatnonzero(chosen), outside


def _name_range(sites: range) -> str:
    if len(sites) == 1:
        return str(sites[0])
    return f"{sites[0]}-{sites[-1]}" + (f"\\{sites.step}" if sites.step > 1 else "")


def _name_sites(sites: NDArray[np.int64]) -> str:
    """Sorted sites from 0, in the notation of the file: `sites 3-9\\3, 20`."""
    rest = sites + 1
    runs: list[str] = []
    while rest.size and len(runs) < 8:
        steps = np.diff(rest)
        changes = np.flatnonzero(steps != steps[:1])
        size = int(changes[0]) + 1 if changes.size else rest.size
        if size == 2 and steps[0] > 1:
            size = 1
        step = int(steps[0]) if size > 1 else 1
        runs.append(_name_range(range(rest[0], rest[size - 1] + 1, step)))
        rest = rest[size:]
    more = f" and {rest.size} more" if rest.size else ""
    return f"site{'s' if sites.size > 1 else ''} {', '.join(runs)}{more}"
