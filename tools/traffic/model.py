"""A cost model of the sweeps, fitted to the counts. Its figures are not measurements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from benchmarks import table

from traffic.counted_runs import SWEEPS
from traffic.counts import Accounts, Case

RANKS = (8, 32, 128, 512, 1024)
# Whole problems, as multiples of the share that one rank had when it was counted.
SHARES = (16, 256, 4096)


@dataclass(frozen=True)
class Network:
    name: str
    latency: float
    bytes_per_second: float


ASSUMED_NETWORKS = (Network("2 µs, 10 GB/s", 2e-6, 1e10), Network("30 µs, 1 GB/s", 30e-6, 1e9))


@dataclass(frozen=True)
class Line:
    constant: float
    per_rank: float

    @classmethod
    def through(cls, ranks: Sequence[int], values: Sequence[float]) -> "Line":
        """Least squares, with neither term below 0."""
        slope = max(float(np.polyfit(ranks, values, 1)[0]), 0)
        return cls(max(float(np.mean(values) - slope * np.mean(ranks)), 0), slope)

    def at(self, ranks: int) -> float:
        return self.constant + self.per_rank * ranks


@dataclass(frozen=True)
class Costs:
    """The costs of a run's sweeps. `overhead` is the critical path beyond one rank's work."""

    share_seconds: float
    collectives: int
    overhead: Line
    traffic: Line

    @classmethod
    def fit(cls, accounts: Accounts) -> "Costs":
        alone = accounts[1][SWEEPS].clock
        ranks = [count for count in accounts if count > 1]
        sweeps = [accounts[count][SWEEPS] for count in ranks]
        return cls(
            alone,
            max(account.collectives for account in sweeps),
            Line.through(ranks, [account.clock - alone for account in sweeps]),
            Line.through(ranks, [account.traffic for account in sweeps]),
        )

    def speed_up(self, shares: int, ranks: int, network: Network) -> float:
        work = self.share_seconds * shares
        latency = self.collectives * math.ceil(math.log2(ranks)) * network.latency
        transfer = self.traffic.at(ranks) / network.bytes_per_second
        return work / (work / ranks + self.overhead.at(ranks) + latency + transfer)


def report(counted: Sequence[tuple[Case, Accounts]]) -> None:
    fits = [(case, Costs.fit(accounts)) for case, accounts in counted if case.grown]
    table.say("Terms of the model, for all the sweeps of a counted run on P ranks.")
    table.begin("run", "one rank's share, ms", "overhead, ms", "collectives", "kB")
    for case, costs in fits:
        overhead, traffic = costs.overhead, costs.traffic
        table.row(
            case.title,
            costs.share_seconds * 1e3,
            f"{overhead.constant * 1e3:.1f} + {overhead.per_rank * 1e3:.3f} P",
            costs.collectives,
            f"{traffic.constant / 1e3:.0f} + {traffic.per_rank / 1e3:.1f} P",
        )
    table.say("Modelled speed-up of the sweeps over one rank, on two assumed networks.")
    table.begin("run", "size", "network", *(f"{ranks:,} ranks" for ranks in RANKS), "fastest at")
    for case, costs in fits:
        for network in ASSUMED_NETWORKS:
            if case.grown == "nodes":  # what a rank handles grows with the nodes, not the ranks
                size, gains = "a node per rank", [costs.speed_up(n, n, network) for n in RANKS]
                table.row(case.title, size, network.name, *gains, None)
                continue
            for shares in SHARES:
                gain = {2**n: costs.speed_up(shares, 2**n, network) for n in range(1, 11)}
                table.row(
                    *(case.title, f"K = {shares * case.share:,}", network.name),
                    *(gain[ranks] for ranks in RANKS),
                    max(gain, key=gain.__getitem__),
                )
