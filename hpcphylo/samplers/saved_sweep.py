"""A sweep in a checkpoint: one part per rank that wrote it, named by its first particle."""

from numpy.typing import NDArray

from hpcphylo._native.sweep import Sweep
from hpcphylo.arrays import Arrays


def save_sweep(sweep: Sweep) -> dict[str, NDArray]:
    return {str(sweep.slots.start): sweep.save()} if sweep.slots else {}


def restore_sweep(sweep: Sweep, parts: Arrays) -> None:
    """Collective. Each rank reads only the parts that hold particles of its share."""
    firsts = sorted(map(int, parts))
    ends = [*firsts[1:], sweep.slots.stop]
    sweep.restore(
        parts[str(first)]
        for first, end in zip(firsts, ends, strict=True)
        if first < sweep.slots.stop and end > sweep.slots.start
    )
