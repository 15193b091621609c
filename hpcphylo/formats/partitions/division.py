"""From sets of sites to partitions, checking that they divide the alignment."""

import shlex
from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.partitions.site_sets import SiteSet
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, listed, refusal, shown


def divide_sites(
    path: str, site_sets: list[SiteSet], excluded: NDArray[np.bool_]
) -> list[Partition]:
    """The partitions, perhaps empty. Each site that is not excluded must be in exactly one set."""
    site_count = len(excluded)
    faults = [fault for site_set in site_sets for fault in site_set.faults]
    all_understood = not faults
    owner = np.full(site_count, -1, dtype=np.int32)
    first_lines: dict[str, int] = {}
    partitions = []
    for number, site_set in enumerate(site_sets):
        if len(faults) > MAX_LISTED_FAULTS:  # each further overlap could cost a pass over all sites
            raise refusal(path, *faults)
        place = site_set.place
        if site_set.name in first_lines:
            faults.append(
                f"{place} is a duplicate name, first used on line {first_lines[site_set.name]}. "
                "Rename one of them."
            )
        first_lines.setdefault(site_set.name, site_set.line)
        sites, outside = _expand(site_set, site_count)
        sites = sites[~excluded[sites]]
        faults += outside
        for other in np.unique(owner[sites][owner[sites] >= 0])[:MAX_LISTED_FAULTS]:
            faults.append(
                f"{place} overlaps {shown(site_sets[other].name)} at "
                f"{_name_sites(sites[owner[sites] == other])}. Put each site in one partition "
                "only (in NEXUS, a charpartition can pick among the charsets)."
            )
        owner[sites] = number
        partitions.append(Partition(site_set.name, sites, site_set.model))
    missing = np.flatnonzero((owner < 0) & ~excluded)
    if missing.size and all_understood:
        option = shlex.quote(site_ranges(np.flatnonzero(owner < 0)))
        faults.append(
            f"missing from every partition: {_name_sites(missing)}. Add each site to a partition, "
            f"or leave them out with --exclude-sites {option if len(option) < 20_000 else 'RANGES'}"
        )
    if faults:
        raise refusal(path, *faults)
    return partitions


def sites_in(site_set: SiteSet, site_count: int) -> tuple[NDArray[np.int64], list[str]]:
    """The set's sites, counted from 0, and its faults."""
    sites, outside = _expand(site_set, site_count)
    return sites, site_set.faults + outside


def site_ranges(sites: NDArray[np.int64]) -> str:
    """Sorted sites, counted from 0, as text for --exclude-sites that needs no quotes."""
    return ",".join(_name_range(run).replace("\\", "/") for run in _runs(sites))


def _expand(site_set: SiteSet, site_count: int) -> tuple[NDArray[np.int64], list[str]]:
    """The sites within the alignment, counted from 0, and a fault if any lie outside it."""
    # The mask covers only the stretch that the set spans, since there may be thousands of sets.
    first = min((sites.start for sites in site_set.ranges), default=0)
    end = min(max((sites.stop for sites in site_set.ranges), default=0), site_count + 1)
    chosen, outside = np.zeros(max(end - first, 0), bool), []
    for sites in dict.fromkeys(site_set.ranges):
        if sites[0] == 0:
            outside.append("0")
            sites = sites[1:]
        chosen[sites.start - first : sites.stop - first : sites.step] = True
        if beyond := sites[bisect_right(sites, site_count) :]:
            outside.append(_name_range(beyond))
    fault = (
        f"{site_set.place} has sites out of range: {listed(outside)}. The alignment has sites "
        f"1-{site_count}; check that this belongs to it."
    )
    return np.flatnonzero(chosen) + (first - 1), [fault] if outside else []


def _name_range(sites: range) -> str:
    if len(sites) == 1:
        return str(sites[0])
    return f"{sites[0]}-{sites[-1]}" + (f"\\{sites.step}" if sites.step > 1 else "")


def _runs(sites: NDArray[np.int64]) -> Iterator[range]:
    """Sorted sites, counted from 0, as evenly spaced ranges that count from 1."""
    steps = np.diff(sites)
    ends = np.append(np.flatnonzero(steps[1:] != steps[:-1]) + 1, len(steps))
    first = 0
    while first < len(sites):
        last = first if first == len(steps) else int(ends[ends.searchsorted(first, "right")])
        step = int(steps[first]) if last > first else 1
        if last == first + 1 and step > 1:
            last = first
        yield range(sites[first] + 1, sites[last] + 2, step)
        first = last + 1


def _name_sites(sites: NDArray[np.int64]) -> str:
    """The first few sites as a message cites them: `sites 3-9\\3, 20`."""
    runs = list(islice(_runs(sites), 8))
    rest = sites.size - sum(map(len, runs))
    more = f" and {rest} more" if rest else ""
    return f"site{'s' if sites.size > 1 else ''} {', '.join(map(_name_range, runs))}{more}"
