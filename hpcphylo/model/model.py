"""A full model, made of parts: a site model for each partition, a tree prior, and any clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from hpcphylo._native.tree_prior import RootedPrior, TreePrior
from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.clades import Clade, clades_of
from hpcphylo.model.links import EQUAL_RATES, linked
from hpcphylo.model.parameters import DEFAULTS, Parameter, Value, simplex
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.model.time.dating import CLOCK_RATE, Dating
from hpcphylo.parts import TREE_PRIORS, tree_prior_named
from hpcphylo.settings import ModelSettings
from hpcphylo.suggest import suggestion


@dataclass(frozen=True)
class Model:
    partitions: tuple[Partition, ...]
    substitutions: tuple[SiteModel, ...]
    tree_prior: TreePrior
    parameters: tuple[Parameter, ...]
    clades: tuple[Clade, ...] = ()
    dating: Dating | None = None
    forbidden: tuple[Clade, ...] = ()  # no tree has any of them
    sparse: bool = False  # whether the sparse kernel prunes the partitions that it can

    @property
    def has_clades(self) -> bool:
        return bool(self.clades or self.forbidden)

    @property
    def weighs_dates(self) -> bool:
        """Whether the tree prior is a density of the tips' dates too."""
        return isinstance(self.tree_prior, RootedPrior) and self.tree_prior.weighs_dates

    @property
    def rooted(self) -> bool:
        return self.tree_prior.tree == "clock"

    @property
    def tree_parameters(self) -> list[Parameter]:
        """Those of the clock and the tree prior, and the uncertain dates."""
        return [p for p in self.parameters if not p.partitions and p.kind != "partition_rates"]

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
        """Where these parameters lie among the unconstrained coordinates."""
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
        prior = self.tree_prior
        lines = [f"Tree: {'dated' if self.dating else prior.tree}, under {prior.description}"]
        lines += self.dating.describe() if self.dating else ()
        lines += prior.describe()
        lines += (clade.describe(self.dating) for clade in self.clades)
        lines += (f"Clade {c.name}: {len(c.taxa)} taxa, forbidden" for c in self.forbidden)
        named = [p for p in self.parameters if not p.implied]
        for partition, model in zip(self.partitions, self.substitutions, strict=True):
            where = f" of {partition.name}" if len(self.partitions) > 1 else ""
            lines.append(f"Model{where}: {model.name}, on {len(partition.sites)} sites")
        return (*lines, *(f"Prior on {p.name}: {p.prior}" for p in named))


def specify(settings: ModelSettings, partitions: Sequence[Partition]) -> Model:
    fix, priors, dating = settings.fix, settings.priors, Dating.of(settings)
    tree_prior = _tree_prior_of(settings)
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
    if dating:
        parameters += [CLOCK_RATE, *dating.clock.parameters()]
    parameters += tree_prior.parameters()
    _check_names([parameter for parameter in parameters if not parameter.implied], fix, priors)
    parameters = [_as_asked(parameter, fix, priors) for parameter in parameters]
    if dating:
        parameters = [*map(_on_its_priors_scale, parameters), *dating.date_parameters()]
    return Model(
        tuple(partitions),
        tuple(substitutions),
        tree_prior,
        tuple(parameters),
        clades_of(settings),
        dating,
        clades_of(settings, forbidden=True),
        settings.likelihood == "sparse",
    )


def _tree_prior_of(settings: ModelSettings) -> TreePrior:
    if not settings.tree_prior:
        return next(p for p in map(tree_prior_named, TREE_PRIORS) if p.tree == settings.tree)
    prior = tree_prior_named(settings.tree_prior, settings.epochs)
    if prior.tree != settings.tree:
        raise InputError(f"the {prior.name} prior needs --tree {prior.tree}.")
    if 0 < prior.epochs < prior.fewest_epochs:
        raise InputError(f"the {prior.name} prior needs --epochs {prior.fewest_epochs} or more.")
    return prior


def _on_its_priors_scale(parameter: Parameter) -> Parameter:
    """A typical value that has a unit of time means nothing apart from the prior."""
    has_unit = parameter.kind == CLOCK_RATE.kind or parameter.default_for(1) is not None
    if parameter.implied or not has_unit:
        return parameter
    return replace(parameter, typical=(parameter.prior.centre,))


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
        if name in known:
            continue
        of_trees = (p.name for each in TREE_PRIORS for p in tree_prior_named(each).parameters())
        if name in DEFAULTS or name in of_trees:
            raise InputError(f"this model has no {name}; it has {', '.join(known)}.")
        raise InputError(f"unknown parameter {name!r}. {suggestion(name, known)}")


def _as_asked(
    parameter: Parameter, fix: Mapping[str, Value], priors: Mapping[str, str]
) -> Parameter:
    """A name with its partition wins over the bare one, which stands for all partitions."""
    for name in parameter.asked_as:
        if name in fix:
            return parameter.fixed_at(fix[name])
        if name in priors:
            return parameter.with_prior(priors[name])
    return parameter
