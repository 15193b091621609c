"""Runs on four hosts, of which only the first sees the files. Needs root, and MPICH."""

import os
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import table
from benchmarks.bench import CLOCK_MODEL, ONE_PRIOR_SWEEP, run_command, same_chain_files, simulate
from benchmarks.processes import HPCPHYLO, MeasurementError, complete

from traffic.hosts import CABLE, joined_hosts, packets_and_bytes, processes_on

HOSTS = 4
# Without these, ranks on one machine talk through shared memory.
OVER_TCP = (
    "MPIR_CVAR_NOLOCAL=1",
    "MPIR_CVAR_CH4_NETMOD=ofi",
    "FI_PROVIDER=tcp",
    f"FI_TCP_IFACE={CABLE}",
)
_BLIND = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"')
_SHORT = ("--chains=1", "--iterations=20", "--warm-up=0.1")
_SMALL, _LONG = (12, 2000, *CLOCK_MODEL), (24, 12_000)
RUNS: dict[str, tuple[tuple, tuple[str, ...]]] = {
    "default": (_SMALL, ("--model=HKY+G",)),
    "shared sites": (_LONG, ("--model=HKY+G", "--walkers=1", *_SHORT)),
    "smc, prior base, K = 2,000": (_SMALL, (*CLOCK_MODEL, *ONE_PRIOR_SWEEP, "--particles=2000")),
    "pg, one chain, K = 64": (_SMALL, (*CLOCK_MODEL, "--particles=64", *_SHORT)),
}
KILLED = "default"
LIMIT_SECONDS = 60
# An idle cable carries a few dozen packets of neighbour discovery.
FEWEST_PACKETS = 100


def _across(
    hosts: Sequence[str], launcher: Sequence[str], hidden: Path, command: Sequence[object]
) -> list[str]:
    rank = ["env", *OVER_TCP, *command]
    words: list[object] = ["ip", "netns", "exec", hosts[0], *launcher, "-n", 1, *rank]
    for host in hosts[1:]:
        words += [":", "-n", 1, "ip", "netns", "exec", host, *_BLIND, hidden, *rank]
    return [str(word) for word in words]


def _kill_while_sampling(command: Sequence[str], folder: Path, host: str) -> str:
    """Kills one rank of a running job, and returns what the job said last."""
    job = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    log, deadline = folder / "chain1.log", time.monotonic() + LIMIT_SECONDS
    try:
        while not (log.exists() and log.read_bytes().count(b"\n") > 200):
            if job.poll() is not None or time.monotonic() > deadline:
                raise MeasurementError("the run to be killed was not seen sampling")
            time.sleep(0.01)
        for pid in processes_on(host):
            os.kill(pid, signal.SIGKILL)
        said = job.communicate(timeout=LIMIT_SECONDS)[0]
    finally:
        job.kill()
    if not job.returncode or "signal 9" not in said or (folder / "summary.json").exists():
        raise MeasurementError(f"the job did not end with word of its killed rank:\n{said}")
    return next(line for line in said.splitlines() if "signal 9" in line)


def report(launcher: Sequence[str], scratch: Path) -> bool:
    """True if every run crossed the cables and gave the chain files of one process."""
    passed = True
    table.begin("run", "packets of the last host", "kB", "chain files as on one process")
    for number, (title, (simulated, options)) in enumerate(RUNS.items()):
        alignment = simulate(scratch, *simulated)
        alone = scratch / f"alone{number}"
        complete(run_command(alignment, alone, *options), LIMIT_SECONDS)
        for killed in (False, True)[: 1 + (title == KILLED)]:
            folder, name = scratch / f"together{number}{killed}", title
            command = run_command(alignment, folder, *options, "--checkpoint-every=0.2")
            with joined_hosts(HOSTS) as hosts:
                if killed:
                    doomed = _across(hosts, launcher, scratch, command)
                    name += f', resumed after "{_kill_while_sampling(doomed, folder, hosts[2])}"'
                    command = [*HPCPHYLO, "resume", folder]
                complete(_across(hosts, launcher, scratch, command), LIMIT_SECONDS)
                packets, size = packets_and_bytes(hosts[-1])
            same = same_chain_files(alone, folder)
            table.row(name, packets, size / 1e3, same)
            passed &= same and packets > FEWEST_PACKETS
    return passed
