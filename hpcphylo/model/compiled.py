"""Writes a model's parameters as the tables that pyx/model/model.pyx reads."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.model import CompiledModel, PriorKind, Role
from hpcphylo.model.model import Model
from hpcphylo.model.parameters import CATEGORY_RATES, CATEGORY_WEIGHTS, Parameter
from hpcphylo.model.priors import Prior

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


def distribution_of(prior: Prior | None) -> tuple[int, float, float, float]:
    """The prior of one number, as the struct Distribution of pyx/model/model.pxd has it."""
    if prior is None:
        return PriorKind.FIXED, 0, 0, 0
    first = prior.arguments[0] if len(prior.arguments) == 2 else 1
    return _PRIOR_KINDS[prior.family], first, prior.arguments[-1], prior.offset


def value_index(model: Model, name: str) -> int:
    """Where a parameter's first value lies among a sample's values."""
    row = [parameter.name for parameter in model.parameters].index(name)
    return sum(len(_settings(parameter)) for parameter in model.parameters[:row])


def compile_model(model: Model) -> tuple[CompiledModel, NDArray[np.intp]]:
    """The compiled model, and which of its values fill the columns of the free parameters."""
    rows: list[tuple[int, ...]] = []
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
        if parameter.free and parameter.steps_from:
            values = [(*(first_value[name, None] for name in parameter.steps_from), 1, 0)]
        rows.append((prior_kind, len(values), start, coordinate, Role[parameter.role]))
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
    compiled = CompiledModel(
        parameters=np.array(rows, np.intc),
        settings=np.array(settings, float),
        partition_table=np.array(table, np.intc),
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
    _, first, second, offset = distribution_of(parameter.prior)
    return [(first, second, 1, offset)]
