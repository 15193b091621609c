"""A model as the tables that the compiled model reads."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.model import CompiledModel, PriorKind
from hpcphylo._native.tree_prior import TreePriorKind
from hpcphylo.model.model import TREE_PRIORS, Model
from hpcphylo.model.parameters import CATEGORY_RATES, CATEGORY_WEIGHTS, Parameter
from hpcphylo.model.priors import Prior

_TREE_KINDS = {
    "exponential": TreePriorKind.EXPONENTIAL_BRANCHES,
    "gamma-dirichlet": TreePriorKind.GAMMA_DIRICHLET,
    "coalescent": TreePriorKind.COALESCENT,
    "yule": TreePriorKind.YULE,
}
_PRIOR_KINDS = {
    "fixed": PriorKind.FIXED,
    "exponential": PriorKind.GAMMA,
    "gamma": PriorKind.GAMMA,
    "lognormal": PriorKind.LOG_NORMAL,
    "uniform": PriorKind.UNIFORM,
    "betaprime": PriorKind.BETA_PRIME,
    "dirichlet": PriorKind.DIRICHLET,
    "normal": PriorKind.NORMAL,
    "positive normal": PriorKind.POSITIVE_NORMAL,
    "walk": PriorKind.WALK,
}


def law_of(prior: Prior | None) -> tuple[int, float, float, float]:
    """Of one number, as pyx/model/laws.pxd has it."""
    if prior is None:
        return PriorKind.FIXED, 0, 0, 0
    first = prior.arguments[0] if len(prior.arguments) == 2 else 1
    return _PRIOR_KINDS[prior.family], first, prior.arguments[-1], prior.offset


def value_count(parameter: Parameter) -> int:
    return len(_settings(parameter))


def value_index(model: Model, name: str) -> int:
    """Of a parameter's first value."""
    row = [parameter.name for parameter in model.parameters].index(name)
    return sum(map(value_count, model.parameters[:row]))


def compile_model(model: Model, taxa: int) -> tuple[CompiledModel, NDArray[np.intp]]:
    """The model, and which of its values fill the columns of the free parameters."""
    rows: list[tuple[int, int, int, int]] = []
    settings: list[tuple[float, ...]] = []
    first_value: dict[tuple[str, int | None], int] = {}
    logged, coordinate = [], 0
    own_rows: list[list[int]] = [[] for _ in model.partitions]
    for parameter in model.parameters:
        values = _settings(parameter)
        start = len(settings)
        for partition in parameter.partitions or (None,):
            first_value[parameter.kind, partition] = start
        if len(parameter.partitions) == 1:
            own_rows[parameter.partitions[0]].append(len(rows))
        prior_kind = _PRIOR_KINDS[parameter.prior.family]
        if parameter.kind == CATEGORY_RATES and parameter.free:
            prior_kind = PriorKind.SORTED_DIRICHLET
            weights = first_value[CATEGORY_WEIGHTS, parameter.partitions[0]]
            values = [(first, weights, *rest) for first, _, *rest in values]
        if parameter.prior.family == "walk":
            before = first_value["pop_size", None] if rows[-1][0] != prior_kind else start - 1
            values = [(before, first_value["skygrid_sd", None], 1, 0)]
        rows.append((prior_kind, len(values), start, coordinate))
        coordinate += parameter.dimension
        settings += values
        logged += list(range(start, start + len(parameter.labels))) if parameter.free else []

    table = []
    multipliers = first_value.get(("partition_rates", None))
    for index, substitution in enumerate(model.substitutions):
        kinds = ("freqs", CATEGORY_RATES, CATEGORY_WEIGHTS, "alpha", "pinv")
        table.append(
            [first_value[at[0], index] + at[1] if at else -1 for at in substitution.exchange]
            + [first_value.get((kind, index), -1) for kind in kinds]
            + [-1 if multipliers is None else multipliers + index]
            + [substitution.rate_categories, len(substitution.alphabet.states)]
            + [min(own_rows[index], default=0), len(own_rows[index])]
        )
    rate = "clock_rate" if model.dating else TREE_PRIORS[model.tree_prior].parameters[0]
    compiled = CompiledModel(
        taxa=taxa,
        parameters=np.array(rows, np.intc),
        settings=np.array(settings, float),
        partition_table=np.array(table, np.intc),
        tree_kind=TreePriorKind.DATED if model.dating else _TREE_KINDS[model.tree_prior],
        rate_index=first_value[rate, None],
        shape_index=first_value.get(("length_shape", None), -1),
    )
    return compiled, np.array(logged, np.intp)


def _settings(parameter: Parameter) -> list[tuple[float, ...]]:
    arguments = parameter.prior.arguments
    if parameter.prior.family == "fixed":
        return [(value, 0, 1, 0) for value in arguments]
    if parameter.prior.family == "dirichlet":
        shares = parameter.shares or (1, 1)  # a beta is a Dirichlet with an unlogged second value
        return [
            (argument, 0, 1 / share, 0) for argument, share in zip(arguments, shares, strict=True)
        ]
    _, first, second, offset = law_of(parameter.prior)
    return [(first, second, 1, offset)]
