"""A model's clades and dating, in the form that a state holds them."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from hpcphylo._native.clades import Clades
from hpcphylo._native.timeline import Timeline, TimePriorKind
from hpcphylo.model.clades import Clade, members
from hpcphylo.model.compiled import law_of, value_count
from hpcphylo.model.model import Model
from hpcphylo.model.time.dating import TIME_PRIORS

_KINDS = {
    "constant": TimePriorKind.CONSTANT_OR_GROWING,
    "growth": TimePriorKind.CONSTANT_OR_GROWING,
    "skygrid": TimePriorKind.BY_EPOCHS,
    "yule": TimePriorKind.BIRTHS_AND_DEATHS,
    "birth-death": TimePriorKind.BIRTHS_AND_DEATHS,
}
_ABSENT = (-1, -1, -1, *law_of(None))


def clades_maker(model: Model, taxa: Sequence[str]) -> Callable[[], Clades]:
    sets = [sorted(members(clade, taxa, rooted=model.clock)) for clade in model.clades]
    laws = [_law_of_height(clade) for clade in model.clades]
    bounds = [clade.heights if clade.age else (-math.inf, math.inf) for clade in model.clades]
    ancestors = [index for index, clade in enumerate(model.clades) if clade.mrca]
    return partial(Clades, len(taxa), model.clock, sets, laws, bounds, ancestors)


def _law_of_height(clade: Clade) -> tuple[int, float, float, float]:
    kind, first, second, offset = law_of(None if clade.age and clade.age.is_open else clade.age)
    return kind, first, second, offset - clade.origin_age


def timeline_maker(model: Model, taxa: Sequence[str]) -> Callable[[], Timeline | None]:
    if not (dating := model.dating):
        return lambda: None
    dials, value, coordinate = {}, 0, 0
    for row, parameter in enumerate(model.parameters):
        place = row, value, coordinate if parameter.free else -1
        dials[parameter.name] = (*place, *law_of(parameter.prior))
        value, coordinate = value + value_count(parameter), coordinate + parameter.dimension
    names = ["clock_rate", "clock_sd", *(*TIME_PRIORS[dating.tree_prior], "", "")[:3]]
    names += dating.size_columns
    tip_dials = {name: dial for dial, name in enumerate(dating.date_columns, len(names))}
    return partial(
        Timeline,
        kind=_KINDS[dating.tree_prior],
        epochs=dating.epochs,
        dials=[dials.get(name, _ABSENT) for name in (*names, *dating.date_columns.values())],
        tip_dials=[tip_dials.get(name, -1) for name in taxa],
        tip_heights=dating.tip_heights(taxa)[:, 0].tolist(),
        origin=dating.origin,
    )
