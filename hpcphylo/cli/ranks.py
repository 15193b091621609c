"""Runs a command that an MPI launcher has started as several processes.

The ranks check that they were given the same arguments, say any error once, and exit alike.
"""

import io
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout

from hpcphylo.cli.arguments import build_parser
from hpcphylo.errors import InputError
from hpcphylo.parallel.agreement import full_path, require_same
from hpcphylo.parallel.launcher import (
    ALONE_HINT,
    launched_rank,
    launched_size,
    started_by_a_script,
    working_alone,
)
from hpcphylo.parallel.world import ending_all_on_failure, world

_PATHS = (
    *("alignment", "directory", "output", "partitions", "tree_file", "trees"),
    *("dates", "ages", "clades"),
)
Outcome = tuple[int, str]  # an exit status, and what to say


def among_ranks(
    words: Sequence[str],
    execute: Callable[[], Outcome],
    say: Callable[[str], None],
    *,
    collective: bool,
) -> int:
    """Returns the exit status. All ranks share a `collective` command; rank 0 does any other."""
    request = _request(words)
    # MPI starts only once in a launch, and a script may need that for a run.
    if not collective and started_by_a_script():
        return _without_mpi(request, execute, say)
    try:
        group = world()
    except InputError as error:
        if not collective:
            return _without_mpi(request, execute, say)
        if launched_rank() and launched_size():
            time.sleep(2)  # rank 0 says the same, unless the launcher ends it first
        else:
            say(f"error: {error}")
        return 2
    with ending_all_on_failure(group):
        try:
            require_same(group, request)
        except InputError as error:
            status, message = 2, f"error: {error}"
        else:
            with nullcontext() if collective else working_alone():
                status, message = execute() if collective or group.rank == 0 else (0, "")
        if group.rank == 0:
            say(message)
        # Launchers end a job when any rank fails, which could cut off what rank 0 has to say.
        return int(group.maxima(status)[0])


def _without_mpi(
    request: dict[str, object], execute: Callable[[], Outcome], say: Callable[[str], None]
) -> int:
    """Each process does what it was asked, since it cannot learn what the others were given."""
    if request["command"] == "simulate" and "seed" not in request and launched_rank():
        # Two draws into the same files could pair one's tree with the other's sequences.
        say(f"error: on several processes, simulate needs --seed. {ALONE_HINT}")
        return 2
    with working_alone():
        status, message = execute()
    say(message)
    return status


def _request(words: Sequence[str]) -> dict[str, object]:
    """The parsed arguments, with absolute paths, for comparing with those of other ranks."""
    try:
        with redirect_stdout(io.StringIO()):
            request = vars(build_parser().parse_args(words))
    except (InputError, SystemExit):  # `execute` reports it, once the ranks have agreed
        return {"command": " ".join(words)}
    for name in request.keys() & _PATHS:
        value = request[name]
        if (name, value) not in (("partitions", "codon"), ("dates", "names")):
            request[name] = (
                list(map(full_path, value)) if isinstance(value, list) else full_path(value)
            )
    return {"command": request["command"]} | dict(sorted(request.items()))
