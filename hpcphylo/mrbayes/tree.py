"""A block's prior on the tree."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.mrbayes.block import OWN, Block
from hpcphylo.mrbayes.options import Option
from hpcphylo.mrbayes.unsupported import unsupported

Law = tuple[str, tuple[float, ...]]  # our family or `fixed`, and its arguments

_COPIES = {"haploid": 1, "diploid": 2, "zlinked": 1.5}  # of a gene, for each individual
_OF_THE_TREE = ("topologypr", "brlenspr", "popsizepr", "growthpr", "ploidy", "clockratepr")
_OF_THE_CLOCK = ("clockvarpr", "nodeagepr")
_COALESCENT = (
    "brlenspr=clock:coalescence with popsizepr=fixed(N), or --tree clock --tree-prior yule"
)


def is_clock(block: Block) -> bool:
    return block.divisions[0].options["brlenspr"].word == "clock"


def tree_prior_of(block: Block, given: set[str]) -> tuple[str, dict[str, Law]]:
    """Our tree prior and its parameters. Those in `given` are the command line's to set."""
    options = block.divisions[0].options
    prior = options["brlenspr"]
    kind, numbers = (prior.word, prior.detail), prior.numbers
    if kind == ("unconstrained", "exponential") and len(numbers) == 1 and numbers[0] > 0:
        return "exponential", {"branch_rate": ("fixed", numbers)}
    if kind == ("unconstrained", "gammadir") and numbers[2:] == (1, 1) and min(numbers) > 0:
        shape, rate = ("fixed", numbers[:1]), ("fixed", numbers[1:2])
        return "gamma-dirichlet", {"length_shape": shape, "length_rate": rate}
    if kind == ("clock", "coalescence"):
        if options["growthpr"].word != "fixed" or options["growthpr"].numbers != (0,):
            raise unsupported(options["growthpr"], "a constant size, growthpr=fixed(0)")
        if "coalescent_rate" in given:
            return "coalescent", {}
        return "coalescent", {"coalescent_rate": _coalescent_rate(options)}
    if prior.word == "clock":
        raise unsupported(prior, _COALESCENT)
    raise unsupported(
        prior, "unconstrained:gammadir(shape,rate,1,1), which --tree-prior gamma-dirichlet gives"
    )


def _coalescent_rate(options: dict[str, Option]) -> Law:
    """A pair of lineages merges at the rate 1 / (copies x size), in units of 1 / clock rate."""
    size, rate, ploidy = options["popsizepr"], options["clockratepr"], options["ploidy"]
    if rate.word != "fixed" or len(rate.numbers) != 1 or not 1e-50 < rate.numbers[0] < 1e50:
        raise unsupported(rate, "clockratepr=fixed(1): heights are in substitutions per site")
    if ploidy.word not in _COPIES:
        raise unsupported(ploidy, "ploidy=haploid, diploid or zlinked")
    scale = _COPIES[ploidy.word] * rate.numbers[0]
    if size.word == "fixed" and len(size.numbers) == 1 and size.numbers[0] > 1e-50:
        return "fixed", (1 / (scale * size.numbers[0]),)
    if size.word == "lognormal" and len(size.numbers) == 2 and size.numbers[1] > 0:
        return "lognormal", (-size.numbers[0] - math.log(scale), size.numbers[1])
    raise unsupported(
        size,
        "popsizepr=lognormal(mean,sd) or fixed(N), or --prior coalescent_rate=lognormal:3,2",
        because=options["brlenspr"],
    )


def tree_faults(block: Block, kept: NDArray[np.bool_], clock: bool) -> Iterator[InputError]:
    """What no choice of tree prior can stand in for. `kept` marks the taxa of the analysis."""
    first, *others = block.divisions
    for name in ("topology", "brlens"):
        links = {division.links.get(name, 0) for division in block.divisions}
        if others and (len(links) > 1 or OWN in links):
            statement = next(d.unlinked_by[name] for d in block.divisions if name in d.unlinked_by)
            yield statement.fault(
                f"unlinked {name} is not supported. The nearest is one tree with a rate for each "
                "partition, prset ratepr=variable, or a run for each."
            )
    for name in (*_OF_THE_TREE, *_OF_THE_CLOCK) if clock else _OF_THE_TREE[:2]:
        if differing := [d.options[name] for d in others if d.options[name] != first.options[name]]:
            odd = differing[0] if differing[0].statement else first.options[name]
            yield unsupported(odd, "the same for all partitions, which share one tree")
    topology = first.options["topologypr"]
    if topology.word != "uniform" and not _is_vacuous(block, topology, kept, clock):
        yield unsupported(topology, "topologypr=uniform; the summary has every clade's support")
    if clock and first.options["clockvarpr"].word != "strict":
        yield unsupported(first.options["clockvarpr"], "clockvarpr=strict, or --tree unrooted")
    if clock and first.options["nodeagepr"].word != "unconstrained":
        yield unsupported(first.options["nodeagepr"], "a clock in substitutions, without dates")


def _is_vacuous(block: Block, topology: Option, kept: NDArray[np.bool_], clock: bool) -> bool:
    """Whether every tree meets the constraints, as with an ingroup of all but one taxon."""
    known = {str(number): each for number, each in enumerate(block.constraints.values(), 1)}
    known |= block.constraints
    if topology.word != "constraints" or not set(topology.arguments) <= set(known):
        return False
    return all(
        known[name].is_hard
        and not 1 < (known[name].members & kept).sum() < kept.sum() - (not clock)
        for name in topology.arguments
    )
