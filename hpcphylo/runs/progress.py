"""What a run says while it works: one updating line on a terminal, a few lines in a log."""

import os
import sys
import time
from contextlib import suppress

from hpcphylo.errors import printable

FIRST_LOG_INTERVAL = 5.0
LONGEST_LOG_INTERVAL = 240.0


class Progress:
    def __init__(self, *, silent: bool) -> None:
        self._silent = silent
        self._terminal = bool(sys.stderr and sys.stderr.isatty())
        self._began = time.monotonic()
        self._next_line = FIRST_LOG_INTERVAL
        self._line_open = False

    def say(self, *lines: str) -> None:
        self.clear()
        if not self._silent:
            _write("".join(printable(line) + "\n" for line in lines))

    def announce(self, event: str) -> None:
        """A line that stays, with the time."""
        self.say(_stamped(time.monotonic() - self._began, event))

    def show(self, status: str) -> None:
        """Replaces the line on a terminal. A log gets ever fewer of them."""
        if self._silent:
            return
        elapsed = time.monotonic() - self._began
        line = _stamped(elapsed, printable(status))
        if self._terminal:
            _write(f"\r{line[: _columns() - 1]}\033[K")
            self._line_open = True
        elif elapsed >= self._next_line:
            self.say(line)
            self._next_line = elapsed + min(LONGEST_LOG_INTERVAL, max(elapsed / 2, 5))

    def clear(self) -> None:
        if self._line_open:
            _write("\r\033[K")
            self._line_open = False


def _stamped(elapsed: float, text: str) -> str:
    minutes, seconds = divmod(int(elapsed), 60)
    return f"[{minutes // 60}:{minutes % 60:02}:{seconds:02}] {text}"


def _write(text: str) -> None:
    with suppress(OSError):  # a closed terminal or a full log is no reason to lose a run
        print(text, end="", file=sys.stderr, flush=True)


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except OSError:
        return 80
