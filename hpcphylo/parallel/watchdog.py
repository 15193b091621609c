"""Limits the wait for ranks that never start MPI, which some launchers do not notice.

MPI's start holds the interpreter, so the watch is kept by a child, which runs this file.
"""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

WARN_SECONDS = 20.0
# Ranks on a cold network file system can start minutes apart.
GIVE_UP_SECONDS = 600.0


@contextmanager
def limited_wait(remedy: str, *, warn: bool) -> Iterator[None]:
    pauses = {WARN_SECONDS: "waiting for the other ranks to start MPI."} if warn else {}
    pauses[GIVE_UP_SECONDS] = "error: the other ranks never started MPI."
    words = [str(word) for pause in pauses.items() for word in pause]
    command = [sys.executable, "-I", "-S", __file__, str(os.getpid()), remedy, *words]
    with ExitStack() as stack:
        with suppress(OSError):  # the run matters more than its watch
            child = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
            stack.callback(child.kill)
        yield


def _watch(parent: str, remedy: str, *words: str) -> None:
    for number in (signal.SIGINT, signal.SIGUSR1):  # launchers signal a whole process group
        signal.signal(number, signal.SIG_IGN)
    for seconds, message in zip(words[::2], words[1::2], strict=True):
        if select.select([sys.stdin], [], [], float(seconds))[0]:
            return  # the parent has gone
        print(f"hpcphylo: {message} {remedy}", file=sys.stderr, flush=True)
    if not select.select([sys.stdin], [], [], 0.1)[0]:  # time for the launcher to pass that on
        os.kill(int(parent), signal.SIGKILL)


if __name__ == "__main__":
    _watch(*sys.argv[1:])
