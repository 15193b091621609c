"""Notes the signals that ask a run to write a checkpoint and stop. Imports nothing heavy."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_received: list[tuple[int, float]] = []
_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
# One Ctrl-C can arrive twice, from the terminal and from a launcher.
_ECHO_SECONDS = 2.0


def _note(number: int, _frame: object) -> None:
    now = time.monotonic()
    if number == signal.SIGINT and any(
        earlier == number and now - when > _ECHO_SECONDS for earlier, when in _received
    ):
        raise KeyboardInterrupt  # the user will not wait; the last checkpoint stands
    _received.append((number, now))


def stop_signal() -> int:
    """The number of the first such signal, or 0."""
    return _received[0][0] if _received else 0


@contextmanager
def noting_signals(*, then_ignore: bool = False) -> Iterator[None]:
    """May be nested: the command line listens before the run does.

    `then_ignore` is for a process about to exit, whose status a late signal must not change.
    """
    main_thread = threading.current_thread() is threading.main_thread()
    if not main_thread or signal.getsignal(signal.SIGUSR1) is _note:
        yield
        return
    previous = {number: signal.signal(number, _note) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            restored = signal.SIG_DFL if handler is None else handler
            signal.signal(number, signal.SIG_IGN if then_ignore else restored)
        _received.clear()
