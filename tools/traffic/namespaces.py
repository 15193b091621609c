"""Two ranks in two network namespaces, joined only by a virtual cable. Needs root, and MPICH."""

import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks import table
from benchmarks.bench import CLOCK_MODEL, ONE_PRIOR_SWEEP, run_command, same_chain_files, simulate
from benchmarks.processes import MeasurementError, complete

CABLE = "cable0"
# Reserved for documentation, and known only inside the two namespaces.
ADDRESSES = ("192.0.2.1/30", "192.0.2.2/30")
# Without these, ranks on one machine talk through shared memory.
OVER_TCP = (
    "MPIR_CVAR_NOLOCAL=1",
    "MPIR_CVAR_CH4_NETMOD=ofi",
    "FI_PROVIDER=tcp",
    f"FI_TCP_IFACE={CABLE}",
)
RUNS = {
    "smc, prior base, K = 2,000": (*ONE_PRIOR_SWEEP, "--particles=2000"),
    "pg, one chain, K = 64": ("--chains=1", "--particles=64", "--iterations=20", "--warm-up=0.1"),
}
LIMIT_SECONDS = 20


def _ip(*words: str) -> str:
    return complete(["ip", *words], 10).output


@contextmanager
def _joined_namespaces() -> Iterator[list[str]]:
    names = [f"hpcphylo-{os.getpid()}-{end}" for end in "ab"]
    with ExitStack() as stack:
        for name in names:
            _ip("netns", "add", name)
            stack.callback(_ip, "netns", "delete", name)
        _ip("-n", names[0], "link", "add", CABLE, "type", "veth", "peer", CABLE, "netns", names[1])
        for name, address in zip(names, ADDRESSES, strict=True):
            _ip("-n", name, "address", "add", address, "dev", CABLE)
            for device in ("lo", CABLE):
                _ip("-n", name, "link", "set", device, "up")
        _await_carrier(names)
        yield names


def _await_carrier(namespaces: Sequence[str]) -> None:
    """The kernel takes up to a second to report it, and MPICH cannot start until then."""
    deadline = time.monotonic() + LIMIT_SECONDS
    while any(_cable(name)["operstate"] != "UP" for name in namespaces):
        if time.monotonic() > deadline:
            raise MeasurementError("the cable between the namespaces did not come up")
        time.sleep(0.1)


def _cable(namespace: str) -> Any:
    return json.loads(_ip("-n", namespace, "-json", "-stats", "link", "show", CABLE))[0]


def _packets_and_bytes(namespace: str) -> tuple[int, int]:
    counters = _cable(namespace)["stats64"]
    sent, received = counters["tx"], counters["rx"]
    return sent["packets"] + received["packets"], sent["bytes"] + received["bytes"]


def report(launcher: Sequence[str], scratch: Path) -> bool:
    """True if every run crossed the cable and gave the chain files of one process."""
    alignment, passed = simulate(scratch, 12, 2000, *CLOCK_MODEL), True
    table.begin("run", "packets on the cable", "kB", "chain files as on one process")
    for number, (title, options) in enumerate(RUNS.items()):
        alone, together = scratch / f"alone{number}", scratch / f"together{number}"
        complete(run_command(alignment, alone, *CLOCK_MODEL, *options), LIMIT_SECONDS)
        rank = ["env", *OVER_TCP, *run_command(alignment, together, *CLOCK_MODEL, *options)]
        with _joined_namespaces() as names:
            first, second = (("ip", "netns", "exec", name) for name in names)
            ranks = ["-n", 1, *rank, ":", "-n", 1, *second, *rank]
            complete([*first, *launcher, *ranks], LIMIT_SECONDS)
            packets, size = _packets_and_bytes(names[0])
        same = same_chain_files(alone, together)
        table.row(title, packets, size / 1e3, same)
        # An idle cable carries a dozen packets of neighbour discovery.
        passed &= same and packets > 50
    return passed
