"""The wording of input errors: every fault of a file goes into one message."""

from collections.abc import Iterable, Sequence

from hpcphylo.errors import InputError, printable

MAX_LISTED_FAULTS = 20
_MAX_SHOWN_CHARACTERS = 60


def refusal(path: str, *faults: str) -> InputError:
    """The error that reports `faults`, each of which gives a place, a cause and a remedy."""
    path = printable(path)
    if len(faults) == 1:
        return InputError(f"{path}: {faults[0]}")
    lines = [f"{path} has {len(faults)} faults:"]
    lines += [f"  - {fault}" for fault in faults[:MAX_LISTED_FAULTS]]
    if len(faults) > MAX_LISTED_FAULTS:
        lines.append(f"  ... and {len(faults) - MAX_LISTED_FAULTS} more.")
    return InputError("\n".join(lines))


def shown(text: str) -> str:
    """Text from a file as a message quotes it: cut short, and with control characters escaped."""
    if len(text) > _MAX_SHOWN_CHARACTERS:
        text = text[: _MAX_SHOWN_CHARACTERS - 3] + "..."
    safe = printable(text)
    return f'"{safe}"' if "'" in safe else f"'{safe}'"


def listed(items: Sequence[str], most: int = 8) -> str:
    """The first few `items`, and how many were left out."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def listed_names(names: Sequence[str]) -> str:
    return listed([shown(name) for name in names])


def listed_lines(lines: Iterable[int]) -> str:
    """Line numbers as a message cites them: `line 3`, or `lines 3, 4`."""
    distinct = list(dict.fromkeys(map(str, lines)))
    return f"line{'s' if len(distinct) > 1 else ''} {listed(distinct)}"
