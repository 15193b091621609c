"""What a taxon may be called, and when two spellings name the same one."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import cached_property

from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import shown

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\n-\x1f\x7f-\x9f]")
# A suggestion compares this many characters of this many names, which it finds through the
# typed name's rarest runs of three characters.
_COMPARED_LENGTH, _CANDIDATES, _MOST_LOOKED_UP = 120, 8, 3000


def name_fault(name: str) -> str | None:
    if len(name) > limits.MAX_NAME_LENGTH:
        return (
            f"the name {shown(name)} is longer than the limit of {limits.MAX_NAME_LENGTH:,} "
            "characters. Shorten it."
        )
    if not name.isprintable() and _CONTROL_CHARACTER.search(name):
        return f"the name {shown(name)} holds a line break or a control character. Retype it."
    return None


def ignoring_underscores(name: str) -> str:
    # macOS writes an accent as a separate character; most other systems compose it.
    return unicodedata.normalize("NFC", name).replace("_", " ")


def _ignoring_case_too(name: str) -> str:
    return ignoring_underscores(name).casefold()


def _triples(name: str) -> list[str]:
    padded = f"  {name}  "
    return list(dict.fromkeys(padded[at : at + 3] for at in range(len(padded) - 2)))


def _compared(name: str) -> str:
    half = _COMPARED_LENGTH // 2
    return _ignoring_case_too(name[:half] + name[half:][-half:])


class NameIndex:
    """Finds a name by its exact spelling or, failing that, by the one name that it resembles."""

    def __init__(self, names: Sequence[str], *, ignore_case: bool = False) -> None:
        self._names = names
        self._spellings: list[Callable[[str], str]] = [str, ignoring_underscores]
        if ignore_case:
            self._spellings.append(_ignoring_case_too)
        self._positions: list[dict[str, int | None]] = [{} for _ in self._spellings]
        for position, name in enumerate(names):
            for spelling, positions in zip(self._spellings, self._positions, strict=True):
                key = spelling(name)
                positions[key] = None if key in positions else position

    def find(self, name: str) -> int | None:
        """The index of the name, or None if no name matches or several match equally well."""
        for spelling, positions in zip(self._spellings, self._positions, strict=True):
            if (key := spelling(name)) in positions:
                return positions[key]
        return None

    def may_find_any(self, names: Sequence[str]) -> bool:
        """Whether `find` may succeed for any of the names: quick, and never wrongly false."""
        plain = self._spellings[-1]("\0".join(map(str.strip, names)))
        return not self._positions[-1].keys().isdisjoint(plain.split("\0"))

    def nearest(self, typed: str) -> str | None:
        """The name that a misspelt one may stand for, in a time that hardly grows with the list."""
        wanted, shared = _compared(typed), Counter[int]()
        room = _MOST_LOOKED_UP
        for holders in sorted((self._holders.get(t, ()) for t in _triples(wanted)), key=len):
            if shared and len(holders) > room:
                break
            shared.update(holders[:room])
            room -= len(holders)
        names = (self._names[position] for position, _ in shared.most_common(_CANDIDATES))
        candidates = {_compared(name): name for name in names}
        return next(map(candidates.get, get_close_matches(wanted, candidates, 1)), None)

    @cached_property
    def _holders(self) -> dict[str, list[int]]:
        """For each run of three characters, the names that have it."""
        holders = defaultdict(list)
        for position, name in enumerate(self._names):
            for triple in _triples(_compared(name)):
                holders[triple].append(position)
        return holders


class FieldIndex(NameIndex):
    """Also finds a name by any of its fields that no other name has, as `EPI_1` in `x|EPI_1|2020`.

    A field that `is_value`, such as a date, identifies nothing.
    """

    def __init__(self, names: Sequence[str], separator: str, is_value: Callable[[str], bool]):
        holders: dict[str, set[int]] = defaultdict(set)
        for position, name in enumerate(names):
            for field in filter(None, map(str.strip, name.split(separator))):
                holders[field].add(position)
        owners = {
            field: min(own)
            for field, own in holders.items()
            if len(own) == 1 and not is_value(field)
        }
        owners |= {name: position for position, name in enumerate(names)}
        super().__init__(list(owners), ignore_case=True)
        self._owners = list(owners.values())

    def find(self, name: str) -> int | None:
        return None if (at := super().find(name)) is None else self._owners[at]
