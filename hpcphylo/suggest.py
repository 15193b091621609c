"""Help with mistyped names."""

from collections.abc import Iterable
from difflib import get_close_matches

from hpcphylo.formats.text.faults import listed

_MOST_LISTED = 100


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = get_close_matches(typed.lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {names[nearest[0]]}?"
    return f"Choose from {listed(list(names.values()), _MOST_LISTED)}."
