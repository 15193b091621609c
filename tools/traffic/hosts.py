"""Hosts of our own: network namespaces, joined only by virtual cables to a switch. Needs root."""

import json
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from benchmarks.processes import MeasurementError, complete

CABLE = "cable0"
# Reserved for documentation, and known only inside these namespaces.
_ADDRESS = "192.0.2.{}/24"
_PATIENCE = 20


def _ip(*words: str) -> str:
    return complete(["ip", *words], 10).output


@contextmanager
def joined_hosts(count: int) -> Iterator[list[str]]:
    switch, *hosts = (f"hpcphylo-{os.getpid()}-{number}" for number in range(count + 1))
    with ExitStack() as stack:
        for name in (switch, *hosts):
            _ip("netns", "add", name)
            stack.callback(_ip, "netns", "delete", name)
        _ip("-n", switch, "link", "add", "switch", "up", "type", "bridge")
        for number, host in enumerate(hosts, 1):
            port = f"port{number}"
            _ip("-n", switch, "link", "add", port, "type", "veth", "peer", CABLE, "netns", host)
            _ip("-n", switch, "link", "set", port, "master", "switch", "up")
            _ip("-n", host, "address", "add", _ADDRESS.format(number), "dev", CABLE)
            for device in ("lo", CABLE):
                _ip("-n", host, "link", "set", device, "up")
        _await_carrier(hosts)
        yield hosts


def _await_carrier(hosts: Sequence[str]) -> None:
    """Waits until the kernel reports the cables as up, before which MPICH cannot start."""
    deadline = time.monotonic() + _PATIENCE
    while any(_cable(host)["operstate"] != "UP" for host in hosts):
        if time.monotonic() > deadline:
            raise MeasurementError("the cables between the namespaces did not come up")
        time.sleep(0.1)


def _cable(host: str) -> Any:
    return json.loads(_ip("-n", host, "-json", "-stats", "link", "show", CABLE))[0]


def packets_and_bytes(host: str) -> tuple[int, int]:
    counters = _cable(host)["stats64"]
    sent, received = counters["tx"], counters["rx"]
    return sent["packets"] + received["packets"], sent["bytes"] + received["bytes"]


def processes_on(host: str) -> list[int]:
    return [int(word) for word in _ip("netns", "pids", host).split()]
