"""The `smc` sampler: independent sweeps over the whole tree, with no Markov chain.

Their weighted particles are pooled in proportion to each sweep's estimate of Z.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.streams import derive, uniform_at
from hpcphylo._native.sweep import Sweep
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.resampling import systematic
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.samplers.evidence import Evidence
from hpcphylo.samplers.saved_sweep import restore_sweep, save_sweep

MOST_SAMPLES = 20_000
FEWEST_FAMILIES = 10
_SWEEPING, _DRAWING, _THINNING, _SHUFFLING = range(4)


class SmcSampler:
    """Only rank 0 of the group holds the pooled draws."""

    def __init__(
        self,
        posterior: Posterior,
        base: PriorBase | GuidedBase,
        sweep: Sweep,
        group: Group,
        key: int,
    ) -> None:
        self._posterior, self._base, self._group, self._key = posterior, base, group, key
        self._state = posterior.new_state()
        self.sweep = sweep
        self.sweeps = 0
        self._running = False
        # A family is the particles of one sweep that descend from a fixed share of the first ones.
        # Each gives an estimate of Z of its own, and their scatter gives the error.
        self._log_family_weights: list[NDArray[np.float64]] = []
        self._final_ess = 0.0
        self._draws: list[NDArray[np.float64]] = []  # blocks of saved states
        self._log_draw_weights: list[NDArray[np.float64]] = []

    def advance(self, deadline: float) -> bool:
        """Collective. Works on one sweep; True once it is finished."""
        if not self._running:
            self._begin()
        if not self.sweep.advance(deadline):
            return False
        self._collect()
        self.sweeps += 1
        self._running = False
        return True

    def _begin(self) -> None:
        self._base.frame_whole()
        self.sweep.begin(self._base, derive(self._key, _SWEEPING, self.sweeps), False)
        self._running = True

    def _collect(self) -> None:
        log_evidence = self.sweep.log_evidence
        families = self._group.sum_integers(self.sweep.local_family_weights())
        with np.errstate(divide="ignore"):
            shares = np.log(families / max(families.sum(), 1) * len(families))
        self._log_family_weights.append(shares + log_evidence)
        if log_evidence == -math.inf:
            return
        self._final_ess += self.sweep.ess
        count = min(MOST_SAMPLES, self.sweep.particles, math.ceil(3 * self.sweep.ess))
        mine = self.sweep.local_draws(derive(self._key, _DRAWING, self.sweeps), count)
        for states, copies in self._group.gather(mine):
            self._draws.append(states)
            self._log_draw_weights.append(log_evidence + np.log(copies / count))
        if sum(map(len, self._draws)) > 2 * MOST_SAMPLES:
            total = _log_sum(np.concatenate(self._log_draw_weights))
            kept, counts = np.unique(self._resample(MOST_SAMPLES), return_counts=True)
            self._draws = [np.concatenate(self._draws)[kept]]
            self._log_draw_weights = [total + np.log(counts / MOST_SAMPLES)]

    def _resample(self, count: int) -> NDArray[np.intp]:
        log_weights = np.concatenate(self._log_draw_weights)
        start = uniform_at(derive(self._key, _THINNING, self.sweeps))
        return systematic(np.exp(log_weights - log_weights.max()), start, count)

    def _families(self) -> tuple[float, NDArray[np.float64]]:
        """The estimate of log Z, and each family's estimate relative to it."""
        logs = np.concatenate(self._log_family_weights)
        estimate = _log_sum(logs) - math.log(len(logs))
        return estimate, np.exp(logs - estimate) if estimate > -math.inf else np.zeros(len(logs))

    @property
    def ess(self) -> float:
        """The effective sample size. Unlike that of the last weights, it counts lost lineages."""
        relative = self._families()[1]
        if not relative.any():
            return 0.0
        variance = relative.var(ddof=1) / len(relative) if len(relative) > 1 else 1
        return min(self._final_ess, 1 / (variance + 1 / (self.sweeps * self.sweep.particles)))

    def evidence(self) -> Evidence:
        estimate, relative = self._families()
        if not relative.any() or len(relative) ** 2 < FEWEST_FAMILIES * (relative**2).sum():
            reason = f"too few particles hold the weight; their raw estimate is {estimate:.2f}"
            return Evidence(estimate, math.nan, reason)
        return Evidence(estimate, math.sqrt(relative.var(ddof=1) / len(relative)))

    def samples(self) -> Samples:
        """Collective. On rank 0: an equally weighted resample, in random order."""
        states, rows = np.empty((0, self._state.saved_size)), np.empty(0, np.intp)
        if self._draws:
            wanted = max(1000, int(3 * self.ess))
            count = min(MOST_SAMPLES, self.sweeps * self.sweep.particles, wanted)
            kept, rows = np.unique(self._resample(count), return_inverse=True)
            order = np.random.PCG64(derive(self._key, _SHUFFLING)).random_raw(count).argsort()
            states, rows = np.concatenate(self._draws)[kept], rows[order]
        # Each costs a likelihood, so all ranks take a share.
        mine = self._group.scatter(np.array_split(states, self._group.size))
        recorded = Samples.blank(self._posterior, len(mine))
        for row, saved in enumerate(mine):
            self._state.load(saved)
            recorded.record(row, self._state)
        return Samples.joined(self._group.gather(recorded) or [recorded])[rows]

    def save(self) -> dict[str, NDArray]:
        arrays = under("population", save_sweep(self.sweep)) if self._running else {}
        if self._group.rank == 0:
            arrays["sweeps"] = np.array(self.sweeps)
            arrays["final_ess"] = np.array(self._final_ess)
            arrays["statistics"] = self.sweep.statistics
            arrays["log_family_weights"] = np.array(self._log_family_weights)
            arrays["draws"] = np.concatenate(self._draws or [np.empty(0)])
            arrays["log_draw_weights"] = np.concatenate(self._log_draw_weights or [np.empty(0)])
        return arrays

    def restore(self, arrays: Arrays, *, with_population: bool) -> None:
        self.sweeps, self._final_ess = int(arrays["sweeps"]), float(arrays["final_ess"])
        self.sweep.statistics[:] = arrays["statistics"]
        self._log_family_weights = list(arrays["log_family_weights"])
        if self._group.rank == 0 and len(draws := arrays["draws"]):
            self._draws, self._log_draw_weights = [draws], [arrays["log_draw_weights"]]
        if with_population and (population := Section(arrays, "population")):
            self._begin()
            restore_sweep(self.sweep, population)


def _log_sum(logs: NDArray[np.float64]) -> float:
    return float(np.logaddexp.reduce(logs))
