"""Picking one of a file's partitionings."""

from collections.abc import Mapping

from hpcphylo.formats.partitions.site_sets import SiteSet, set_key
from hpcphylo.formats.text.faults import listed_names, refusal, shown


def chosen_scheme(path: str, schemes: Mapping[str, list[SiteSet]], wanted: str | None) -> str:
    """Without a wish, partitionings of the same sites and models count as one."""
    if wanted is not None:
        for name in schemes:
            if set_key(name) == set_key(wanted):
                return name
        known = f"Choose from {listed_names(list(schemes))}" if schemes else "It names none"
        raise refusal(path, f"the file has no partitioning {shown(wanted)}. {known}.")
    fullest = max(schemes, key=lambda name: sum(bool(subset.model) for subset in schemes[name]))
    if all(_agrees(other, schemes[fullest]) for other in schemes.values()):
        return fullest
    raise refusal(
        path,
        f"the file defines the partitionings {listed_names(list(schemes))} but does not say "
        "which to use. Pick one with --scheme NAME.",
    )


def _agrees(scheme: list[SiteSet], fullest: list[SiteSet]) -> bool:
    return len(scheme) == len(fullest) and all(
        mine.ranges == theirs.ranges and mine.model in (None, theirs.model)
        for mine, theirs in zip(scheme, fullest, strict=True)
    )
