"""Sets of sites as partition files write them: `1-300\\3 301 400-.` and names of earlier sets."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from hpcphylo.formats.text import limits
from hpcphylo.formats.text.commands import QUOTED, unquote
from hpcphylo.formats.text.faults import listed_names, refusal, shown
from hpcphylo.formats.text.names import name_fault

_NUMBER = "[0-9]{1,18}"
_ITEM = re.compile(
    rf"({_NUMBER}|\.)(?:\s*[-–—−]\s*({_NUMBER}|\.))?(?:\s*[\\/¥]\s*({_NUMBER}))?(?![^\s,])"
    rf"|{QUOTED}|[^\s,]+"
)


@dataclass
class SiteSet:
    """A named set of sites, counted from 1. Its faults are reported only if a partition uses it."""

    name: str
    line: int
    model: str | None = None
    ranges: list[range] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    model_line: int | None = None  # if not `line`
    has_values: bool = False  # another program's estimates, apart from any in `model`

    @property
    def place(self) -> str:
        return f"line {self.line}: {shown(self.name)}"


def set_key(name: str) -> str:
    """The form in which NEXUS names are compared: in lower case, with blanks for underscores."""
    return unquote(name.strip()).casefold().replace("_", " ")


class SiteSetParser:
    """Parses the sets of one file, whose ranges count together against the limit."""

    def __init__(self, site_count: int) -> None:
        self._site_count = site_count
        self._ranges_left = limits.MAX_SITE_RANGES

    def parse(self, name: str, line: int, text: str, known: Mapping[str, SiteSet]) -> SiteSet:
        result = SiteSet(name, line)
        place = result.place
        if not name.strip():
            result.faults.append(f"line {line}: a partition has no name. Give it one.")
        elif cause := name_fault(name):
            result.faults.append(f"line {line}: {cause}")
        for item in _ITEM.finditer(text):
            earlier = known.get(set_key(item[0]))
            self._ranges_left -= max(len(earlier.ranges), 1) if earlier else 1
            if self._ranges_left < 0:
                result.faults.append(
                    f"{place} takes the file past the limit of {limits.MAX_SITE_RANGES:,} ranges. "
                    "Use fewer, longer ranges."
                )
                break
            if item[1]:
                first, last = self._site(item[1]), self._site(item[2] or item[1])
                step = int(item[3] or 1)
                if first > last or step == 0 or (item[3] and not item[2]):
                    result.faults.append(
                        f"{place} has the impossible range {shown(item[0])}. Write first-last or "
                        f"first-last\\step, within sites 1-{self._site_count}."
                    )
                else:
                    result.ranges.append(range(first, last + 1, step))
            elif earlier:
                result.ranges += earlier.ranges
                result.faults += earlier.faults[:3]
            elif item[0].lower() == "all":
                result.ranges.append(range(1, self._site_count + 1))
            else:
                result.faults.append(
                    f"{place} has {shown(item[0])}, which is neither a range such as 1-300\\3 nor "
                    "a charset defined above. Correct it."
                )
        if not result.ranges and not result.faults:
            result.faults.append(f"{place} has no sites. List some, or remove it.")
        return result

    def _site(self, text: str) -> int:
        return self._site_count if text == "." else int(text)


def chosen_scheme(path: str, schemes: Mapping[str, list[SiteSet]], wanted: str | None) -> str:
    """The name of the `wanted` partitioning. If none is wanted, all in the file must agree."""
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
