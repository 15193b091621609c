"""The marginal likelihood of a Markov chain run, by bridge sampling (Meng & Wong 1996).

Both sides of the bridge use one ratio, posterior over guide: at a chain's samples, and at the
particles of free sweeps. The error stays finite where plain importance weights are degenerate,
and samples that the guide cannot draw have an infinite ratio, which accounts for their mass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.density import Density
from hpcphylo._native.guide import Guide
from hpcphylo._native.sweep import Sweep
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.look_ahead import whole_tree_base

DRAWS_PER_BATCH = 128
LARGEST_ERROR = 0.5
# With fewer draws than this where guide and posterior overlap, the error cannot be judged.
LEAST_OVERLAP = 8.0
_BATCH_MEANS = 16


@dataclass(frozen=True)
class Evidence:
    """An estimate of log Z with its standard error; if `reason` is set, not one to report."""

    estimate: float = math.nan
    error: float = math.nan
    reason: str | None = None


class GuideRatios:
    """log(prior x likelihood / guide), with parameters drawn from `density`."""

    def __init__(self, posterior: Posterior, guide: Guide, density: Density | None) -> None:
        self._posterior, self._guide, self._density = posterior, guide, density
        self._base = whole_tree_base(posterior, guide)
        self._base.looking_ahead = False
        self._state = self._base.window.state
        self._probe = Sweep(self._state, particles=1, group=Group(), rdoup=False, threshold=0)

    def at(self, saved_state: NDArray[np.float64]) -> float:
        self._state.load(saved_state)
        self._base.frame_whole()
        if not self._probe.begin(self._base, 0, True):
            return math.inf
        ratio = self._probe.reference_score()
        if self._density:
            position = saved_state[-self._posterior.dimension :]
            ratio += self._state.log_parameter_prior() - self._density.log_density(position)
        return ratio

    def draw(self, key: int) -> NDArray[np.float64]:
        sweep = Sweep(
            self._state,
            particles=DRAWS_PER_BATCH,
            group=Group(),
            rdoup=False,
            threshold=0,
            parameter_density=self._density,
        )
        self._base.frame_whole()
        sweep.begin(self._base, key, False)
        sweep.advance()
        return sweep.local_scores()


def bridge(sampled: NDArray[np.float64], guided: NDArray[np.float64]) -> Evidence:
    """From log ratios at a chain's samples, in order, and at independent draws of the guide."""
    if len(sampled) < 2 * _BATCH_MEANS:
        return Evidence(reason="the chains have too few samples")
    finite = np.concatenate([sampled[np.isfinite(sampled)], guided[np.isfinite(guided)]])
    low, high = finite.min(initial=math.inf) - 50, finite.max(initial=-math.inf) + 50
    shift = math.log(len(sampled) / len(guided))
    # Z is where as many samples look like draws as draws look like samples.
    for _ in range(70 if len(finite) else 0):
        estimate = (low + high) / 2
        like_draws = _logistic(estimate - shift - sampled)
        like_samples = _logistic(guided + shift - estimate)
        low, high = (estimate, high) if like_draws.sum() < like_samples.sum() else (low, estimate)
    if not len(finite) or like_draws.sum() < LEAST_OVERLAP:
        return Evidence(reason="the guide and the posterior overlap too little on a tree this hard")
    batches = np.array([batch.mean() for batch in np.array_split(like_draws, _BATCH_MEANS)])
    variance = batches.var(ddof=1) / _BATCH_MEANS / like_draws.mean() ** 2
    variance += like_samples.var() / len(guided) / like_samples.mean() ** 2
    return Evidence(estimate, math.sqrt(variance))


def pool_chains(chains: Sequence[Evidence]) -> Evidence:
    """Chains that disagree widen the error."""
    failed = next((chain for chain in chains if chain.reason), None)
    if failed:
        return failed
    estimates = np.array([chain.estimate for chain in chains])
    error = math.hypot(*(chain.error for chain in chains)) / len(chains)
    if len(chains) > 1:
        between = float(estimates.std(ddof=1)) / math.sqrt(len(chains))
        error = between if between > 2 * error else error
    reason = f"its standard error would be {error:.1f}" if error > LARGEST_ERROR else None
    return Evidence(float(estimates.mean()), error, reason)


def _logistic(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return 0.5 + 0.5 * np.tanh(x / 2)
