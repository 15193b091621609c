"""The stretches for which ranks work between their meetings. Results do not depend on them."""

import ctypes
import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hpcphylo._native.sweep import now
from hpcphylo.parallel.signals import stop_signal

# Some launchers kill a job within a second of their signal, which compiled code does not notice.
_LONGEST_UNAWARE = 0.25
# The longest turn that Linux grants, from version 6.12 on; earlier ones ignore the wish.
_LONG_TURN_NANOSECONDS = 100_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


def is_over(deadline: float) -> bool:
    return now() > deadline or bool(stop_signal())


def soon(deadline: float) -> float:
    """The deadline to give to compiled code."""
    return min(deadline, now() + _LONGEST_UNAWARE)


@contextmanager
def long_turns(wanted: bool) -> Iterator[None]:
    """Ranks that share a core lose their caches at every turn, which costs a third of their speed.

    Only for work without messages: a rank that waits for one may spin through its whole turn.
    """
    if wanted:
        _ask_for_turns(_LONG_TURN_NANOSECONDS)
    try:
        yield
    finally:
        if wanted:
            _ask_for_turns(0)


def _ask_for_turns(nanoseconds: int) -> None:
    call = _SCHED_SETATTR.get(platform.machine())
    if sys.platform == "linux" and call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        layout = struct.Struct("IIQiIQQQ")
        wish = layout.pack(layout.size, os.SCHED_OTHER, 0, os.nice(0), 0, nanoseconds, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, wish, 0)
