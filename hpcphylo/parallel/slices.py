"""Time slices: how long ranks work between their meetings. No result depends on them."""

import ctypes
import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hpcphylo._native.sweep import now
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.signals import stop_signal

# Some launchers kill a job within a second of their signal, which compiled code does not notice.
_LONGEST_UNAWARE = 0.25  # seconds
# The longest turn that Linux grants, from version 6.12 on; earlier ones ignore the wish.
_LONG_TURN_NANOSECONDS = 100_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


def is_over(deadline: float) -> bool:
    return now() > deadline or bool(stop_signal())


def soon(deadline: float) -> float:
    """An earlier deadline, for compiled code, so that a signal is noticed in time."""
    return min(deadline, now() + _LONGEST_UNAWARE)


@contextmanager
def long_turns(world: Group, posterior: Posterior, team_size: int = 1) -> Iterator[None]:
    """Asks Linux for long turns on a core that ranks share, where that is safe.

    Such ranks lose their caches at every turn, which costs a third of their speed. But a rank that
    shares its sites or its sweeps waits for messages, and might spin through its whole turn.
    """
    wanted = world.crowded and team_size == 1 and not posterior.patterns.shared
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
