"""What the summary of a dated run says about time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.clades import Clade
from hpcphylo.model.time.dating import Dating
from hpcphylo.model.time.root_to_tip import Regression
from hpcphylo.summary.diagnostics.statistics import shortest_intervals

_GROWTH_POINTS = 41
_MOST_SAMPLES = 20_000


@dataclass(frozen=True)
class Timescale:
    """`fixed` has the values of parameters that are not logged. The two functions take a while:
    one regresses root-to-tip distances, and one samples each calibration's effective prior."""

    dating: Dating
    calibrations: tuple[Clade, ...]
    fixed: Mapping[str, float]
    regression: Callable[[], Regression | None]
    prior_ages: Callable[[], Mapping[str, NDArray[np.float64]]]

    def describe(self, column: Callable[[str], NDArray[np.float64]]) -> dict[str, Any]:
        """The `dating` of summary.json. `column` gives a parameter's samples."""
        return {
            "clock": self.dating.clock,
            "tree_prior": self.dating.tree_prior,
            "latest_date": self.dating.origin if self.dating.dates else None,
            "unit": self.unit,
            "population": self._population(column),
        }

    @property
    def unit(self) -> str:
        scaled = self.dating.dates or self.calibrations or self.fixed.get("clock_rate") != 1
        return "time" if scaled else "substitutions per site"

    def _population(self, column: Callable[[str], NDArray[np.float64]]) -> dict[str, Any] | None:
        """The size at ages from 0 to the root's median. A skygrid's steps have both corners."""
        if self.dating.tree_prior not in ("constant", "growth", "skygrid"):
            return None

        def draws(name: str) -> NDArray[np.float64]:
            found = column(name).ravel()
            return found[:: 1 + len(found) // _MOST_SAMPLES]

        root = float(np.median(draws("tree_height")))
        if self.dating.size_columns:
            starts = np.linspace(0, self.fixed["skygrid_span"], self.dating.epochs)
            starts = starts[starts < root]
            ages = np.append(starts, root).repeat(2)[1:-1]
            names = ["pop_size", *self.dating.size_columns][: len(starts)]
            logs = np.log([draws(name) for name in names]).repeat(2, axis=0)
        else:
            ages = np.linspace(0, root, _GROWTH_POINTS)
            growth = draws("growth_rate") if self.dating.tree_prior == "growth" else 0
            logs = np.log(draws("pop_size")) - ages[:, None] * growth
        with np.errstate(over="ignore"):
            low, high = np.exp(shortest_intervals(np.sort(logs))).T
            median = np.exp(np.median(logs, axis=1))
        return {
            "age": ages.tolist(),
            "median": median.tolist(),
            "lower95": low.tolist(),
            "upper95": high.tolist(),
        }
