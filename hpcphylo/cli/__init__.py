"""The command line: exit statuses and error messages. Heavy imports wait until they are needed."""

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from itertools import takewhile

from hpcphylo.cli.arguments import build_parser
from hpcphylo.errors import InputError, RunError, Stopped, printable_error
from hpcphylo.parallel.launcher import may_have_company, working_alone
from hpcphylo.parallel.signals import noting_signals
from hpcphylo.parallel.stopwatch import stopwatch

_COLLECTIVE = ("run", "resume", "models")  # the commands whose work the ranks share


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status. Without `argv`, the process is assumed to end on return."""
    # Ranks are the only parallelism; BLAS threads would just compete with them.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    words = sys.argv[1:] if argv is None else argv
    if argv is None:
        stopwatch.own_process()
    flags = set(takewhile("--".__ne__, words))
    collective = bool(words) and words[0] in _COLLECTIVE and not {"-h", "--help"} & flags
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with (
        noting_signals(then_ignore=argv is None) if collective else nullcontext(),
        working_alone() if "--alone" in flags else nullcontext(),
    ):
        if may_have_company():
            from hpcphylo.cli.ranks import among_ranks

            return among_ranks(words, lambda: _execute(words), _say, collective=collective)
        status, message = _execute(words)
        _say(message)
    return status


def _say(message: str) -> None:
    if message:
        with suppress(OSError):
            print(f"hpcphylo: {printable_error(message)}", file=sys.stderr, flush=True)


def _execute(words: Sequence[str]) -> tuple[int, str]:
    """Runs a command, and returns its exit status and what to say on standard error."""
    try:
        options = build_parser().parse_args(words)
        from hpcphylo.cli import commands

        getattr(commands, options.command)(options)
        sys.stdout.flush()
    except SystemExit as leaving:  # after --help or --version
        return int(leaving.code or 0), ""
    except Stopped as stop:
        return 75, str(stop)
    except InputError as error:
        return 2, f"error: {error}"
    except RunError as error:
        return 1, f"error: {error}"
    except MemoryError:
        return 1, "error: out of memory. Use fewer particles, or ask for more."
    except KeyboardInterrupt:
        return 1, "interrupted."
    except OSError as error:
        # What standard output could not take must not be tried again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if isinstance(error, BrokenPipeError):
            return 1, ""
        return 1, f"error: {error.filename or 'cannot write'}: {error.strerror or error}."
    return 0, ""
