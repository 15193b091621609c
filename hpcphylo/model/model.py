"""A full model: partitions with their substitution models, a tree prior, and all priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.partitions.read import read_partitions
from hpcphylo.model.clades import Clade, clades_of
from hpcphylo.model.links import EQUAL_RATES, linked
from hpcphylo.model.parameters import DEFAULTS, Parameter, Value, simplex
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.model.time.dating import Dating
from hpcphylo.settings import Settings
from hpcphylo.suggest import suggestion


@dataclass(frozen=True)
class TreePrior:
    tree: str
    parameters: tuple[str, ...]  # the rate first
    description: str


TREE_PRIORS = {
    "exponential": TreePrior(
        "unrooted", ("branch_rate",), "uniform topology and exponential branch lengths"
    ),
    "gamma-dirichlet": TreePrior(
        "unrooted",
        ("length_rate", "length_shape"),
        "uniform topology and a gamma tree length, shared among branches by a flat Dirichlet",
    ),
    "coalescent": TreePrior("clock", ("coalescent_rate",), "Kingman's coalescent"),
    "yule": TreePrior("clock", ("birth_rate",), "a Yule process"),
    # These are for dated trees alone, whose Dating has their parameters.
    "constant": TreePrior("clock", (), "a coalescent of constant size"),
    "growth": TreePrior("clock", (), "a coalescent with exponential growth"),
    "skygrid": TreePrior("clock", (), "a skygrid coalescent"),
    "birth-death": TreePrior("clock", (), "a birth-death process"),
}


@dataclass(frozen=True)
class Model:
    partitions: tuple[Partition, ...]
    substitutions: tuple[SiteModel, ...]
    tree_prior: str
    parameters: tuple[Parameter, ...]
    clades: tuple[Clade, ...] = ()
    dating: Dating | None = None

    @property
    def clock(self) -> bool:
        return TREE_PRIORS[self.tree_prior].tree == "clock"

    @property
    def dimension(self) -> int:
        return sum(parameter.dimension for parameter in self.parameters)

    @cached_property
    def _spans(self) -> dict[str, range]:
        ends = accumulate(parameter.dimension for parameter in self.parameters)
        return {
            p.name: range(end - p.dimension, end)
            for p, end in zip(self.parameters, ends, strict=True)
        }

    def coordinates(self, chosen: Sequence[Parameter]) -> list[int]:
        """Where these parameters lie in a position."""
        return sorted({index for parameter in chosen for index in self._spans[parameter.name]})

    def fixed_at(self, values: Mapping[str, float]) -> "Model":
        """With each free parameter that `values` names fixed at the values of its columns."""
        parameters = (
            p.fixed_at([values[column] for column in p.columns])
            if p.free and p.columns[0] in values
            else p
            for p in self.parameters
        )
        return replace(self, parameters=tuple(parameters))

    def describe(self) -> tuple[str, ...]:
        prior = TREE_PRIORS[self.tree_prior]
        lines = [f"Tree: {'dated' if self.dating else prior.tree}, under {prior.description}"]
        lines += self.dating.describe() if self.dating else ()
        lines += (clade.describe(self.dating) for clade in self.clades)
        named = [p for p in self.parameters if not (self.dating and p.name in self.dating.derived)]
        for partition, model in zip(self.partitions, self.substitutions, strict=True):
            where = f" of {partition.name}" if len(self.partitions) > 1 else ""
            lines.append(f"Model{where}: {model.name}, on {len(partition.sites)} sites")
        return (*lines, *(f"Prior on {p.name}: {p.prior}" for p in named))


def partitions_of(settings: Settings, sites: int) -> tuple[Partition, ...]:
    if settings.partitions is None:
        return (Partition("all", np.arange(sites)),)
    return tuple(read_partitions(str(settings.partitions), sites))


def specify(settings: Settings, partitions: Sequence[Partition]) -> Model:
    tree, fix, priors = settings.tree, settings.fix, settings.priors
    tree_prior = settings.tree_prior or next(n for n, p in TREE_PRIORS.items() if p.tree == tree)
    if TREE_PRIORS[tree_prior].tree != tree:
        raise InputError(f"the {tree_prior} prior needs --tree {TREE_PRIORS[tree_prior].tree}.")
    fallback = parse_model(settings.model)
    substitutions = [parse_model(p.model) if p.model else fallback for p in partitions]
    prefixes = _prefixes(partitions)
    parameters = [
        replace(parameter, partitions=(index,), prefix=prefixes[index])
        for index, substitution in enumerate(substitutions)
        for parameter in substitution.parameters
    ]
    parameters = linked(parameters, settings.link, [partition.name for partition in partitions])
    if len(partitions) > 1 and EQUAL_RATES not in settings.link:
        sizes = np.array([len(partition.sites) for partition in partitions])
        labels = [prefix + "rate" for prefix in prefixes]
        multipliers = simplex("partition_rates", labels, [1.0] * len(labels))
        parameters.append(replace(multipliers, shares=tuple((sizes / sizes.sum()).tolist())))
    if dating := Dating.of(settings):
        parameters += dating.parameters()
    else:
        parameters += [DEFAULTS[kind] for kind in TREE_PRIORS[tree_prior].parameters]
    _check_names(parameters, fix, priors)
    parameters = [_as_asked(parameter, fix, priors) for parameter in parameters]
    parameters = dating.completed(parameters) if dating else parameters
    return Model(
        tuple(partitions),
        tuple(substitutions),
        tree_prior,
        tuple(parameters),
        clades_of(settings),
        dating,
    )


def _prefixes(partitions: Sequence[Partition]) -> list[str]:
    if len(partitions) == 1:
        return [""]
    names = [
        "".join(c if c.isprintable() and not c.isspace() else "_" for c in partition.name)
        for partition in partitions
    ]
    if len(set(names)) < len(names):
        raise InputError("partition names must differ in more than spaces and underscores.")
    return [f"{name}." for name in names]


def _check_names(
    parameters: Sequence[Parameter], fix: Mapping[str, Value], priors: Mapping[str, str]
) -> None:
    known = dict.fromkeys([p.kind for p in parameters] + [p.name for p in parameters])
    for name in (*fix, *priors):
        if name in fix and name in priors:
            raise InputError(f"{name} has both --fix and --prior; give one.")
        if name in DEFAULTS and name not in known:
            raise InputError(f"this model has no {name}; it has {', '.join(known)}.")
        if name not in known:
            raise InputError(f"unknown parameter {name!r}. {suggestion(name, known)}")


def _as_asked(
    parameter: Parameter, fix: Mapping[str, Value], priors: Mapping[str, str]
) -> Parameter:
    """A name with its partition wins over the bare one, which stands for all partitions."""
    for name in (parameter.name, parameter.kind):
        if name in fix:
            return parameter.fixed_at(fix[name])
        if name in priors:
            return parameter.with_prior(priors[name])
    return parameter
