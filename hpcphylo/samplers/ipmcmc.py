"""How retained trees choose among the nodes of interacting particle MCMC."""

import math
from collections.abc import Mapping, Sequence

from hpcphylo._native.streams import derive, uniform_at


def choose_smc_nodes(
    log_evidence: Mapping[int, float],
    slots: Sequence[int],
    retained: int,
    *,
    shared_target: bool,
    key: int,
) -> dict[int, int]:
    """Each slot in turn takes, with probability proportional to Z-hat, a node no other holds.

    Node i ran on the parameters and the fixed part of the tree of slot i % retained. Unless those
    are the same for all slots, only that slot may take it.
    """
    held = {slot: slot for slot in slots}
    for slot in slots:
        others = {node for other, node in held.items() if other != slot}
        nodes = [
            node
            for node in sorted(log_evidence)
            if node not in others and (shared_target or node % retained == slot)
        ]
        peak = max(log_evidence[node] for node in nodes)
        weights = [math.exp(log_evidence[node] - peak) for node in nodes]
        left = uniform_at(derive(key, slot)) * sum(weights)
        for node, weight in zip(nodes, weights, strict=True):
            left -= weight
            if left < 0:
                held[slot] = node
                break
    return held
