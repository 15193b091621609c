"""What a taxon may be called, and when two spellings name the same one."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import shown

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\n-\x1f\x7f-\x9f]")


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


class NameIndex:
    """Finds a name by its exact spelling or, failing that, by the one name that it resembles."""

    def __init__(self, names: Sequence[str], *, ignore_case: bool = False) -> None:
        self._spellings: list[Callable[[str], str]] = [str, ignoring_underscores]
        if ignore_case:
            self._spellings.append(_ignoring_case_too)
        self._positions: list[dict[str, int | None]] = [{} for _ in self._spellings]
        for position, name in enumerate(names):
            for spelling, positions in zip(self._spellings, self._positions, strict=True):
                key = spelling(name)
                positions[key] = None if key in positions else position

    def find(self, name: str) -> int | None:
        """None if no name matches, or several match equally well."""
        for spelling, positions in zip(self._spellings, self._positions, strict=True):
            if (key := spelling(name)) in positions:
                return positions[key]
        return None
