"""What a dated run's summary and report say about time: dates, population size and priors."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.tree_prior import RootedPrior
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.screening.temporal_signal import regression_of
from hpcphylo.convergence.statistics import hpd_intervals
from hpcphylo.model.model import Model
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.time.root_to_tip import Regression
from hpcphylo.samplers.short_chain import short_chain
from hpcphylo.summary.summary_json import Entry

_MOST_SAMPLES = 20_000
_PRIOR_BURN_IN, _PRIOR_SAMPLES = 300, 3000

Column = Callable[[str], NDArray[np.float64]]  # gives a parameter's samples by its name


class Timescale:
    def __init__(self, analysis: Analysis, model: Model) -> None:
        assert model.dating
        self._analysis, self._model, self.dating = analysis, model, model.dating
        self.calibrations = [clade for clade in model.clades if clade.age]
        # The values of the parameters that are not logged.
        self.fixed = {p.name: p.prior.arguments[0] for p in model.parameters if not p.free}

    def regression(self) -> Regression | None:
        """Root-to-tip distance on date, if the tips' dates differ and the data are used."""
        analysis = self._analysis
        if not self.dating.span or analysis.settings.prior_only:
            return None
        return regression_of(analysis.settings, analysis.alignment, analysis.partitions)

    def prior_samples(self) -> dict[str, NDArray[np.float64]]:
        """The log's columns under the effective prior, on which Metropolis moves mix well."""
        posterior = Posterior(self._analysis.alignment, self._model, prior_only=True)
        state = posterior.new_state()
        posterior.parsimony.start(state, 0, 0)
        samples = short_chain(posterior, state, _PRIOR_BURN_IN, _PRIOR_SAMPLES)
        return dict(zip(posterior.columns, samples.logged(posterior).T, strict=True))

    def describe(self, column: Column) -> Entry:
        """The `dating` of summary.json."""

        def draws(name: str) -> NDArray[np.float64]:
            found = column(name).ravel()
            return found[:: 1 + len(found) // _MOST_SAMPLES]

        dating, prior = self.dating, self._model.tree_prior
        assert isinstance(prior, RootedPrior)
        root, growth = float(np.median(draws("tree_height"))), prior.latest_growth(draws)
        in_time = dating.dates or self.calibrations or self.fixed.get("clock_rate") != 1
        return {
            "clock": dating.clock.name,
            "tree_prior": prior.name,
            "latest_date": dating.origin if dating.dates and not dating.in_ages else None,
            "least_age": dating.origin_age if dating.in_ages else None,
            "youngest_tip": self._youngest_tip(column),
            "unit": "time" if in_time else "substitutions per site",
            "population": self._curve(prior.population(draws, root)),
            "reproductive_number": self._curve(prior.reproductive_number(draws, root)),
            "doubling_time": None if growth is None else _doubling_time(growth),
        }

    def _youngest_tip(self, column: Column) -> float | None:
        """The youngest tip's date or age in the summary trees, where each tip has its mean."""
        dating, sign = self.dating, -1 if self.dating.in_ages else 1
        means = [
            sign * float(column(dating.date_columns[name]).mean()) if first < last else first
            for name, (first, last) in dating.dates.items()
        ]
        return sign * max(means) + 0.0 if means else None  # adding 0.0 turns -0.0 into 0.0

    def _curve(self, curve: tuple[NDArray[np.float64], NDArray[np.float64]] | None) -> Entry | None:
        """From heights up to the root's median, and samples of a quantity's log at each."""
        if not curve:
            return None
        ages, logs = curve
        with np.errstate(over="ignore"):
            low, high = np.exp(hpd_intervals(np.sort(logs))).T
            median = np.exp(np.median(logs, axis=1))
        return {
            "age": (ages + self.dating.origin_age).tolist(),
            "median": median.tolist(),
            "lower95": low.tolist(),
            "upper95": high.tolist(),
        }


def _doubling_time(growth: NDArray[np.float64]) -> Entry:
    """From the median and the central 95% of the growth rate; None where that is not above 0."""
    rates = np.quantile(growth, [0.5, 0.975, 0.025]).tolist()
    times = (math.log(2) / rate if rate > 0 else None for rate in rates)
    named = dict(zip(("median", "lower95", "upper95"), times, strict=True))
    return named | {"probability_of_growth": float(np.mean(growth > 0))}
