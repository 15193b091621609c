"""A block's tree prior and clock as ours, with the priors of their parameters."""

import math
from collections.abc import Iterator
from contextlib import suppress

from hpcphylo.analysis.mrbayes.block import OWN, Block
from hpcphylo.analysis.mrbayes.options import Option
from hpcphylo.errors import InputError

Distribution = tuple[str, tuple[float, ...]]  # our family or `fixed`, and its arguments

_COPIES = {"haploid": 1, "diploid": 2, "zlinked": 1.5}  # of a gene, for each individual
_OF_THE_TREE = ("topologypr", "brlenspr", "popsizepr", "growthpr", "ploidy", "clockratepr")
_OF_THE_CLOCK = ("clockvarpr", "nodeagepr")
_WITH_ONE_SIZE = ("constant", "growth")
_COALESCENT = (
    "brlenspr=clock:coalescence with popsizepr=fixed(N), or --tree clock --tree-prior yule"
)


def is_clock(block: Block) -> bool:
    return block.options["brlenspr"].word == "clock"


def tree_prior_of(block: Block, given: set[str]) -> tuple[str, dict[str, Distribution]]:
    """Our tree prior and its parameters' priors, but for those that the user has `given`."""
    options = block.options
    prior = options["brlenspr"]
    kind, numbers = (prior.word, prior.detail), prior.numbers
    if kind == ("unconstrained", "exponential") and len(numbers) == 1 and numbers[0] > 0:
        return "exponential", {"branch_rate": ("fixed", numbers)}
    if kind == ("unconstrained", "gammadir") and numbers[2:] == (1, 1) and min(numbers) > 0:
        shape, rate = ("fixed", numbers[:1]), ("fixed", numbers[1:2])
        return "gamma-dirichlet", {"length_shape": shape, "length_rate": rate}
    if kind == ("clock", "coalescence"):
        _require_constant_size(options)
        if "coalescent_rate" in given:
            return "coalescent", {}
        return "coalescent", {"coalescent_rate": _coalescent_rate(options)}
    if prior.word == "clock":
        raise prior.unsupported(_COALESCENT)
    raise prior.unsupported(
        "unconstrained:gammadir(shape,rate,1,1), which --tree-prior gamma-dirichlet gives"
    )


def _coalescent_rate(options: dict[str, Option]) -> Distribution:
    """The prior on our rate. Two lineages merge at 1 / (copies x size) per 1 / clock rate."""
    size, rate, ploidy = options["popsizepr"], options["clockratepr"], options["ploidy"]
    scale = _copies(ploidy) * _fixed_rate(rate)
    if size.word == "fixed" and len(size.numbers) == 1 and size.numbers[0] > 1e-50:
        return "fixed", (1 / (scale * size.numbers[0]),)
    if size.word == "lognormal" and len(size.numbers) == 2 and size.numbers[1] > 0:
        return "lognormal", (-size.numbers[0] - math.log(scale), size.numbers[1])
    raise size.unsupported(
        "popsizepr=lognormal(mean,sd) or fixed(N), or --prior coalescent_rate=lognormal:3,2",
        because=options["brlenspr"],
    )


def dated_priors(block: Block, given: set[str]) -> dict[str, Distribution]:
    """The priors of a coalescent on a dated tree, but for those that the user has `given`."""
    options = block.options
    prior, size, rate = options["brlenspr"], options["popsizepr"], options["clockratepr"]
    if prior.detail != "coalescence":
        raise prior.unsupported("brlenspr=clock:coalescence, or --tree-prior birth-death")
    _require_constant_size(options)
    copies = _copies(options["ploidy"])
    priors: dict[str, Distribution] = {}
    if "clock_rate" not in given:
        priors["clock_rate"] = "fixed", (_fixed_rate(rate),)
    if "pop_size" not in given:
        priors["pop_size"] = _scaled(size, copies, prior)
    return priors


def priors_within(block: Block, tree_prior: str) -> dict[str, Distribution]:
    """The block's priors on parameters that a dated `tree_prior` of the user's choice also has."""
    options = block.options
    prior, size, rate = options["brlenspr"], options["popsizepr"], options["clockratepr"]
    priors: dict[str, Distribution] = {}
    with suppress(InputError):  # a warning names what is not taken
        if rate.statement:
            priors["clock_rate"] = _scaled(rate, 1, prior)
    with suppress(InputError):
        if size.statement and prior.detail == "coalescence" and tree_prior in _WITH_ONE_SIZE:
            priors["pop_size"] = _scaled(size, _copies(options["ploidy"]), prior)
    if prior.detail in ("birthdeath", "fossilization") and tree_prior == "birth-death":
        priors |= _birth_death_priors(options)
    return priors


def _birth_death_priors(options: dict[str, Option]) -> dict[str, Distribution]:
    """Omits speciationpr, which is a prior on births less deaths, where ours is on births."""
    priors: dict[str, Distribution] = {}
    turnover, sampled = options["extinctionpr"], options["sampleprob"]
    match turnover.word, turnover.numbers:
        case "beta", (a, b) if turnover.statement and min(a, b) > 0:
            priors["turnover"] = "beta", (a, b)
        case "fixed", (value,) if 0 <= value < 1:
            priors["turnover"] = "fixed", (value,)
    with suppress(ValueError):
        if sampled.statement and 0 < float(sampled.word) <= 1:
            priors["sampled_share"] = "fixed", (float(sampled.word),)
    return priors


def _scaled(option: Option, factor: float, because: Option) -> Distribution:
    """The distribution of `factor` times a positive number that has the option's prior."""
    match option.word, option.numbers:
        case "fixed", (value,) if value > 0:
            return "fixed", (value * factor,)
        case "lognormal", (mean, sd) if sd > 0:
            return "lognormal", (mean + math.log(factor), sd)
        case "gamma", (shape, rate) if min(shape, rate) > 0:
            return "gamma", (shape, rate / factor)
        case "exponential", (rate,) if rate > 0:
            return "exponential", (rate / factor,)
        case "normal" | "uniform", (first, second) if first >= 0 and second > 0:
            return option.word, (first * factor, second * factor)
    raise option.unsupported("fixed, lognormal, gamma or normal, with its numbers", because)


def _fixed_rate(rate: Option) -> float:
    """The fixed clock rate. MrBayes 3.2.7 samples a free one otherwise than its coalescent says."""
    if rate.word != "fixed" or len(rate.numbers) != 1 or not 1e-50 < rate.numbers[0] < 1e50:
        raise rate.unsupported("clockratepr=fixed(RATE), or --prior clock_rate=lognormal:-5,1")
    return rate.numbers[0]


def _require_constant_size(options: dict[str, Option]) -> None:
    if options["growthpr"].word != "fixed" or options["growthpr"].numbers != (0,):
        raise options["growthpr"].unsupported("a constant size, growthpr=fixed(0)")


def _copies(ploidy: Option) -> float:
    if ploidy.word not in _COPIES:
        raise ploidy.unsupported("ploidy=haploid, diploid or zlinked")
    return _COPIES[ploidy.word]


def tree_faults(block: Block, clock: bool, *, own_clock: bool) -> Iterator[InputError]:
    """The errors that no choice of tree prior can avoid. With `own_clock`, --clock was given."""
    first, *others = block.divisions
    for name in ("topology", "brlens"):
        links = {division.links.get(name, 0) for division in block.divisions}
        if others and (len(links) > 1 or OWN in links):
            statement = next(filter(None, (d.link_commands.get(name) for d in block.divisions)))
            yield statement.fault(
                f"unlinked {name} is not supported. The nearest is one tree with a rate for each "
                "partition, prset ratepr=variable, or a run for each."
            )
    for name in (*_OF_THE_TREE, *_OF_THE_CLOCK) if clock else _OF_THE_TREE[:2]:
        if differing := [d.options[name] for d in others if d.options[name] != first.options[name]]:
            odd = differing[0] if differing[0].statement else first.options[name]
            yield odd.unsupported("the same for all partitions, which share one tree")
    if clock and not own_clock and first.options["clockvarpr"].word != "strict":
        nearest = "--clock lognormal, clockvarpr=strict, or --tree unrooted"
        yield first.options["clockvarpr"].unsupported(nearest)
