"""The limits on split frequencies, R-hat and ESS that follow from --precision.

The worst of thousands of figures is large by chance alone, so some limits ease with their number.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hpcphylo.settings import DEFAULT_PRECISION

# Up to this many columns of the log, or doubtful splits, the limits do not ease.
FEW = 40
_DIFFERENCE_IN_ERRORS = 4
_RHAT_EXCESS, _MOST_RHAT_EXCESS_AMONG_COLUMNS = 0.01, 0.2
_ESS_PER_WALKER = 4
_LEAST_ESS = 1000
# The field's usual standard: the average standard deviation of split frequencies, and an ESS that
# goes with an R-hat of 1.05. No precision asks for a lower ESS.
USUAL_DEVIATION, USUAL_ESS = 0.01, 200
_SMC_TARGET_ESS = 5000


@dataclass(frozen=True)
class Limits:
    split_difference: float
    split_error: float
    rhat: float
    ess: int

    @classmethod
    def at(cls, precision: float) -> "Limits":
        """The plain limits. Both the Monte Carlo variance and R-hat - 1 fall as 1 / ESS."""
        factor = min(1 / effort(precision), _LEAST_ESS / USUAL_ESS)
        rhat = _rounded_rhat(_RHAT_EXCESS * factor)
        return cls(_DIFFERENCE_IN_ERRORS * precision, precision, rhat, round(_LEAST_ESS / factor))

    def among_columns(self, columns: int, chains: int) -> "Limits":
        """Eases R-hat, so that the worst of many sound columns passes as soon as the worst of FEW.

        R-hat - 1 is the scatter of the half chains' means, which is a chi-square variable.
        """
        if columns <= FEW:
            return self
        freedom = 2 * chains - 1
        growth = worst_chi_square(columns, freedom) / worst_chi_square(FEW, freedom)
        excess = min((self.rhat - 1) * growth, _MOST_RHAT_EXCESS_AMONG_COLUMNS)
        return replace(self, rhat=_rounded_rhat(excess))

    def among_splits(self, doubtful: float, chains: int) -> "Limits":
        """Eases the gap between chains to what chance gives when the pooled error is at its limit.

        The gap grows with the number of chains, since each has fewer of the samples. At a coarser
        precision than the default, it also grows with the number of doubtful splits.
        """
        by_splits = normal_bound(0.5, max(doubtful, FEW)) / normal_bound(0.5, FEW)
        growth = max(1, min(by_splits, self.split_error / DEFAULT_PRECISION))
        if chains > 2:
            growth *= chains / (2 * math.sqrt(chains - 1))
            growth *= normal_bound(0.5, FEW * chains) / normal_bound(0.5, FEW)
        return replace(self, split_difference=round(self.split_difference * growth, 4))

    def among_walkers(self, walkers: int) -> "Limits":
        """Tightens the error and ESS: many short walkers could agree on a start that they share."""
        error = min(self.split_error, round(math.sqrt(self.split_error / walkers), 4))
        return replace(self, split_error=error, ess=max(self.ess, _ESS_PER_WALKER * walkers))

    def shortfall(self, difference: float, error: float, rhat: float, ess: float) -> float:
        """The factor by which the samples must grow to meet these limits, ignoring NaN figures."""
        splits = (difference / self.split_difference) ** 2, (error / self.split_error) ** 2
        return float(np.fmax.reduce([*splits, (rhat - 1) / (self.rhat - 1), self.ess / ess]))


def usual_standard(deviation: float, ess: float) -> bool | None:
    """Whether the average split deviation and the lowest ESS meet it; None if either is NaN."""
    if math.isnan(deviation + ess):
        return None
    return bool(deviation <= USUAL_DEVIATION and ess >= USUAL_ESS)


class SmcLimits(NamedTuple):
    target_ess: int  # sweeps go on until their weighted draws reach this
    least_ess: int  # a run that ends below this has not converged
    patience: float  # multiplies the number of particles after which a run gives up


def smc_limits(precision: float) -> SmcLimits:
    least = Limits.at(precision).ess
    target = max(2 * least, round(_SMC_TARGET_ESS * effort(precision)))
    return SmcLimits(target, least, max(effort(precision), 1))


def effort(precision: float) -> float:
    """The samples that a precision needs, as a multiple of those that the default needs."""
    return (DEFAULT_PRECISION / precision) ** 2


def normal_bound(chance: float, count: float) -> float:
    """The size that one or more of `count` standard normal variables exceed with this chance."""
    return -NormalDist().inv_cdf(_chance_of_each(chance, count) / 2)


def worst_chi_square(count: float, freedom: int, chance: float = 0.5) -> float:
    """What the largest of `count` chi-squares over their `freedom` exceeds with this chance."""
    variance = 2 / (9 * freedom)  # of the cube root, which is nearly normal (Wilson & Hilferty)
    score = -NormalDist().inv_cdf(_chance_of_each(chance, count))
    return (1 - variance + score * math.sqrt(variance)) ** 3


def _chance_of_each(chance: float, count: float) -> float:
    return -math.expm1(math.log1p(-chance) / count)


def _rounded_rhat(excess: float) -> float:
    return round(1 + float(f"{excess:.2g}"), 9)
