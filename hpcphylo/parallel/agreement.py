"""Checks that all ranks were given the same arguments, since they share one task."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress

from hpcphylo.errors import InputError
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.launcher import ALONE_HINT


def require_same(group: Group, request: Mapping[str, object]) -> None:
    """All ranks call this together. Values are compared as text."""
    requests = group.gather({name: str(value) for name, value in request.items()})
    group.on_root(lambda: _compare(requests))


def full_path(path: str | os.PathLike[str]) -> str:
    """The absolute path. Links are not followed, since machines may mount a disk differently."""
    with suppress(OSError):  # the working folder may be gone
        return os.path.abspath(path)  # noqa: PTH100
    return os.fspath(path)


def _compare(requests: Sequence[Mapping[str, str]]) -> None:
    first, brief = requests[0], reprlib.Repr()
    brief.maxstring = 200
    for rank, other in enumerate(requests):
        for name in {**first, **other}:
            if first.get(name) != other.get(name):
                values = (
                    brief.repr(each[name]) if name in each else "none" for each in (first, other)
                )
                raise InputError(
                    f"ranks 0 and {rank} were given different arguments ({name}: "
                    f"{' and '.join(values)}). Ranks share one task, so give all the same, with "
                    f"paths that mean the same. {ALONE_HINT}"
                )
