"""What convergence demands at a given precision, of few figures or of thousands."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

from hpcphylo.settings import DEFAULT_PRECISION

# Up to this many columns, or doubtful splits, nothing is allowed for chance.
FEW = 40
_DIFFERENCE_IN_ERRORS = 4
_RHAT_EXCESS = 0.01
_LEAST_ESS = 1000
# With fewer effective samples than this, R-hat and ESS are themselves mostly noise.
_LEAST_ESS_EVER = 50
_SMC_TARGET_ESS = 5000


@dataclass(frozen=True)
class Limits:
    split_difference: float
    split_error: float
    rhat: float
    ess: int

    @classmethod
    def at(cls, precision: float) -> "Limits":
        """A Monte Carlo variance and R-hat - 1 both fall as 1 / ESS."""
        plain = cls(_DIFFERENCE_IN_ERRORS * precision, precision, 1 + _RHAT_EXCESS, _LEAST_ESS)
        return plain._eased(1 / effort(precision))

    def among_columns(self, columns: int, chains: int) -> "Limits":
        """Limits that the worst of many sound columns meets about as soon as the worst of FEW.

        The scatter of the half chains' means is a chi-square variable. It makes R-hat - 1, and it
        is what drags an estimate of ESS furthest down, so both follow its expected maximum.
        """
        if columns <= FEW:
            return self
        freedom = 2 * chains - 1
        return self._eased(_worst_chi_square(columns, freedom) / _worst_chi_square(FEW, freedom))

    def among_splits(self, doubtful: float) -> "Limits":
        """Likewise for a difference, which is normal. The error is a promise, so it stays."""
        if doubtful <= FEW:
            return self
        growth = normal_bound(0.5, doubtful) / normal_bound(0.5, FEW)
        return replace(self, split_difference=round(self.split_difference * growth, 4))

    def _eased(self, factor: float) -> "Limits":
        factor = min(factor, self.ess / _LEAST_ESS_EVER)
        rhat = 1 + float(f"{(self.rhat - 1) * factor:.2g}")
        return replace(self, rhat=round(rhat, 9), ess=round(self.ess / factor))


class SmcLimits(NamedTuple):
    """Sweeps go on until `target_ess`, and a run that ends below `least_ess` has not converged.

    `patience` multiplies the number of particles after which a run gives up.
    """

    target_ess: int
    least_ess: int
    patience: float


def smc_limits(precision: float) -> SmcLimits:
    least = Limits.at(precision).ess
    return SmcLimits(least * _SMC_TARGET_ESS // _LEAST_ESS, least, max(effort(precision), 1))


def effort(precision: float) -> float:
    """The samples that a precision takes, relative to the default."""
    return (DEFAULT_PRECISION / precision) ** 2


def normal_bound(chance: float, count: float) -> float:
    """The size that one or more of `count` standard normal variables exceed with this chance."""
    return -NormalDist().inv_cdf(_chance_of_each(chance, count) / 2)


def _worst_chi_square(count: int, freedom: int) -> float:
    """The median of the largest of `count`, over `freedom`, by Wilson and Hilferty's cube."""
    variance = 2 / (9 * freedom)
    score = -NormalDist().inv_cdf(_chance_of_each(0.5, count))
    return (1 - variance + score * math.sqrt(variance)) ** 3


def _chance_of_each(chance: float, count: float) -> float:
    return -math.expm1(math.log1p(-chance) / count)
