"""Makes the compiled states of a model: each with its own tree prior, clades and timeline."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.clades import Clades
from hpcphylo._native.model import CompiledModel
from hpcphylo._native.pruning import Patterns
from hpcphylo._native.state import State
from hpcphylo._native.timeline import Timeline
from hpcphylo._native.tree_prior import RootedPrior
from hpcphylo.model.clades import Clade, members
from hpcphylo.model.compiled import distribution_of
from hpcphylo.model.model import Model
from hpcphylo.model.time.dating import UNDATED


def clades_maker(model: Model, taxa: Sequence[str]) -> "partial[Clades]":
    sets = [sorted(members(clade, taxa, rooted=model.rooted)) for clade in model.clades]
    heights = [_height_distribution(clade) for clade in model.clades]
    bounds = [clade.heights if clade.age else (-math.inf, math.inf) for clade in model.clades]
    ancestors = [index for index, clade in enumerate(model.clades) if clade.mrca]
    forbidden = [sorted(members(clade, taxa, rooted=model.rooted)) for clade in model.forbidden]
    return partial(Clades, len(taxa), model.rooted, sets, heights, bounds, ancestors, forbidden)


def _height_distribution(clade: Clade) -> tuple[int, float, float, float]:
    age = None if clade.age and clade.age.is_open else clade.age
    kind, first, second, offset = distribution_of(age)
    return kind, first, second, offset - clade.origin_age


class StateMaker:
    def __init__(self, model: Model, compiled: CompiledModel, taxa: Sequence[str]) -> None:
        self._prior, self._compiled, self._taxa = model.tree_prior, compiled, len(taxa)
        self._dating = dating = model.dating or UNDATED
        self._new_clades = clades_maker(model, taxa)
        rows = {parameter.name: row for row, parameter in enumerate(model.parameters)}
        self._rate_row = rows.get("clock_rate", -1)
        # The parameters end with the tree prior's, and then the dates.
        self._prior_row = len(rows) - len(dating.date_columns) - len(self._prior.parameters())
        self._date_rows = [rows.get(dating.date_columns.get(name, ""), -1) for name in taxa]
        self._tip_heights = dating.tip_heights(taxa)[:, 0].tolist()

    def __call__(self, patterns: Patterns, position: NDArray[np.float64]) -> State:
        prior, timeline = self._prior.bound(self._compiled, self._prior_row, self._taxa), None
        if isinstance(prior, RootedPrior):
            timeline = Timeline(
                prior,
                self._dating.clock.bound(self._compiled, self._rate_row + 1, self._taxa),
                rate_row=self._rate_row,
                date_rows=self._date_rows,
                tip_heights=self._tip_heights,
                origin=self._dating.origin,
            )
        return State(patterns, position, prior, self._new_clades(), timeline)
