"""What the summary of a dated run says about time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.statistics import shortest_intervals
from hpcphylo.model.clades import Clade
from hpcphylo.model.time.dating import Dating
from hpcphylo.model.time.root_to_tip import Regression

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
        dating = self.dating
        return {
            "clock": dating.clock,
            "tree_prior": dating.tree_prior,
            "latest_date": dating.origin if dating.dates and not dating.in_ages else None,
            "least_age": dating.origin_age if dating.in_ages else None,
            "youngest_tip": self._youngest_tip(column),
            "unit": self.unit,
            "population": self._population(column),
        }

    @property
    def unit(self) -> str:
        scaled = self.dating.dates or self.calibrations or self.fixed.get("clock_rate") != 1
        return "time" if scaled else "substitutions per site"

    def _youngest_tip(self, column: Callable[[str], NDArray[np.float64]]) -> float | None:
        """Its date or age in the summary trees, where each tip has its mean."""
        dating, sign = self.dating, -1 if self.dating.in_ages else 1
        means = [
            sign * float(column(dating.date_columns[name]).mean()) if first < last else first
            for name, (first, last) in dating.dates.items()
        ]
        return sign * max(means) + 0.0 if means else None

    def _population(self, column: Callable[[str], NDArray[np.float64]]) -> dict[str, Any] | None:
        """The size from height 0 to the root's median. A skygrid's steps have both corners."""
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
            "age": (ages + self.dating.origin_age).tolist(),
            "median": median.tolist(),
            "lower95": low.tolist(),
            "upper95": high.tolist(),
        }
