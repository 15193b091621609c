"""A block's constraints and calibrations, as our clades."""

import math
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.mrbayes.block import Block, Constraint
from hpcphylo.analysis.mrbayes.options import Option, number_range
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.statements import Statement
from hpcphylo.suggest import suggestion

# How many numbers each distribution takes. The first of an offset one is the least age.
_ARGUMENT_COUNTS = {
    "uniform": 2,
    "offsetexponential": 2,
    "lognormal": 2,
    "offsetlognormal": 3,
    "gamma": 2,
    "offsetgamma": 3,
    "truncatednormal": 3,
}


def in_force(block: Block) -> list[Constraint]:
    """The constraints that topologypr names."""
    topology = block.options["topologypr"]
    if topology.word == "uniform":
        return []
    if topology.word != "constraints" or not topology.statement:
        raise topology.unsupported("topologypr=uniform, or constraints")
    chosen, names = {}, list(block.constraints)
    defined = _defined_before(block, topology.statement)
    for item in topology.arguments:
        listed = [item]
        numbers = None if item in block.constraints else number_range(item, defined)
        if numbers and numbers[0] >= 0 and numbers[-1] < len(names):
            listed = names[numbers.start : numbers.stop]
        for name in listed:
            if name not in block.constraints:
                raise topology.statement.fault(
                    f"topologypr lists {shown(name)}, which is no constraint. "
                    f"{suggestion(name[:60], names)}"
                )
            chosen[name] = block.constraints[name]
    return list(chosen.values())


def open_ranges(block: Block) -> list[str]:
    """The ranges in topologypr, such as `1-.`, that run to the end and hold several constraints."""
    topology = block.options["topologypr"]
    if not topology.statement:
        return []
    defined = _defined_before(block, topology.statement)
    ranges = (item for item in topology.arguments if item.endswith("."))
    return [item for item in ranges if len(number_range(item, defined) or ()) > 1]


def _defined_before(block: Block, statement: Statement) -> int:
    earlier = {id(each) for each in takewhile(lambda s: s is not statement, block.followed)}
    return sum(id(constraint.statement) in earlier for constraint in block.constraints.values())


def clades_of(
    block: Block, kept: NDArray[np.bool_], *, rooted: bool, aged: bool
) -> tuple[dict[str, Any], ...]:
    """The enforced clades among the `kept` taxa. One that every tree has needs an age to count."""
    clades = []
    for constraint in in_force(block):
        if constraint.kind == "partial":
            raise constraint.statement.fault(
                "a partial constraint is not supported. The nearest is a hard one, or "
                "none: the summary has every clade's support."
            )
        calibration = block.calibrations.get(constraint.name.lower()) if aged else None
        members = np.flatnonzero(constraint.members & kept)
        if calibration and len(members) < 2:
            raise calibration.unsupported("an age for a clade with two taxa that are not deleted")
        if calibration or 1 < len(members) < kept.sum() - (not rooted):
            age = _age(calibration) if calibration else None
            clade = {"name": constraint.name, "age": age, "taxa": [block.taxa[m] for m in members]}
            clades.append(clade | ({"forbidden": True} if constraint.kind == "negative" else {}))
    return tuple(clades)


def require_present_tips(block: Block) -> None:
    for name, calibration in block.calibrations.items():
        is_now = calibration.word == "fixed" and calibration.numbers == (0,)
        if name not in block.constraints and not is_now:
            raise calibration.unsupported(
                "this file as --ages, or --dates FILE, under a coalescent"
            )


def _age(option: Option) -> str:
    """A calibration in our terms. MrBayes gives the mean and sd of the age, never of its log."""
    word, numbers = option.word, option.numbers
    if len(numbers) != _ARGUMENT_COUNTS.get(word):
        raise option.unsupported(f"one of {', '.join(_ARGUMENT_COUNTS)}, with its numbers")
    least, *rest = numbers if word.startswith(("offset", "trunc", "unif")) else (0, *numbers)
    if not 0 <= least < rest[0] or min(rest) < 1e-50:
        raise option.unsupported("a prior whose mean is above its least age")
    if word == "uniform":
        return f"uniform({least:.12g},{rest[0]:.12g})"
    if word == "truncatednormal":
        if least:
            raise option.unsupported("a least age of 0, or offsetlognormal")
        return f"normal({rest[0]:.12g},{rest[1]:.12g})"
    mean, offset = rest[0] - least, f"{least:.12g}+" * bool(least)
    if word == "offsetexponential":
        return f"{offset}exponential({1 / mean:.12g})"
    variation = min(max(rest[1] / mean, 1e-50), 1e50) ** 2
    if word.endswith("gamma"):
        return f"{offset}gamma({1 / variation:.12g},{1 / (variation * mean):.12g})"
    variance = math.log1p(variation)
    return f"{offset}lognormal({math.log(mean) - variance / 2:.12g},{math.sqrt(variance):.12g})"
