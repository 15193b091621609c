"""Follows the chains' samples and gives a verdict on them: converged, or what is still missing.

Sampling asks it when to stop, and the summary asks again from the files, so the two agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.chain_history import Trace, new_split_counts
from hpcphylo.convergence.limits import FEW, USUAL_DEVIATION, USUAL_ESS, Limits
from hpcphylo.convergence.peaks import FEWEST_CROSSINGS, Obstacle, kept_apart, seldom_crossed
from hpcphylo.convergence.split_agreement import SplitAgreement, compare_splits, deviation_between
from hpcphylo.convergence.statistics import (
    FEWEST_DRAWS,
    Floats,
    Mixing,
    column_blocks,
    measure_mixing,
)
from hpcphylo.model.clade_keys import clade_keys, split_nodes
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.rounds import Rounds, Sequences
from hpcphylo.settings import DEFAULT_PRECISION

ONE_CHAIN = "one chain cannot show agreement (want 2 or more)"
APART, FROZEN = "walkers keep apart on a split", "frozen on a peak that the others lack"
# Chains this far from agreeing give no marginal likelihood that could be trusted.
LARGEST_RHAT_FOR_EVIDENCE = 1.2
_NAMED_AS_NOT_FINITE = 5


@dataclass(frozen=True)
class Verdict:
    """What convergence lacks, in short phrases, and the worst figures; NaN if not yet known."""

    limits: Limits  # those that the worst figures are held to
    both: tuple[str, ...] = ()  # faults that spoil the topology and the parameters alike
    topology: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    obstacle: int | None = None  # the key of a split that walkers seldom cross, or keep apart on
    worst_split_difference: float = math.nan
    worst_split_error: float = math.nan
    # The largest gap that neither Monte Carlo error nor the precision accounts for, or 0.
    unexplained_split_difference: float = math.nan
    worst_rhat: float = math.nan
    lowest_ess: float = math.nan
    splits: SplitAgreement | None = field(default=None, compare=False)
    mixing: Mixing | None = field(default=None, compare=False)  # None if the log was thinned

    @property
    def missing(self) -> tuple[str, ...]:
        return self.both + self.topology + self.parameters

    @property
    def converged(self) -> bool:
        return not self.missing

    @property
    def against_evidence(self) -> str | None:
        """Why the marginal likelihood must be withheld, if it must. Needs the full verdict."""
        if self.worst_rhat > LARGEST_RHAT_FOR_EVIDENCE:
            return "the chains are far from converged"
        if self.unexplained_split_difference > 0:
            return f"the chains disagree on a split by {self.unexplained_split_difference:.2f}"
        return None


class ConvergenceMonitor:
    """Chains are numbered from 0, and the first sample added is row `first_row` of the log."""

    def __init__(
        self,
        columns: Sequence[str],
        chain_count: int,
        taxon_count: int,
        rooted: bool,
        *,
        precision: float = DEFAULT_PRECISION,
        logged_slots: LoggedSlots | None = None,
        rounds: Rounds | None = None,
        first_row: int = 0,
    ) -> None:
        self._columns = tuple(columns)
        self._split_nodes = split_nodes(taxon_count, rooted)
        self._sequences = Sequences(rounds or Rounds(), logged_slots or LoggedSlots())
        self._first_row, self._precision = first_row, precision
        self._plain = Limits.at(precision)
        if rounds and rounds.walkers > 1:
            self._plain = self._plain.among_walkers(rounds.walkers * chain_count)
        self._limits = self._plain.among_columns(len(columns), chain_count)
        # The limit eases only for the partitions' columns, unless the others are many too.
        general = np.array([not partition_of(name) for name in columns], bool)
        general &= general.sum() <= FEW
        self._rhat_limits = np.where(general, self._plain.rhat, self._limits.rhat)

        chains = range(chain_count)
        self._traces = [Trace(len(columns), self._plain.ess) for _ in chains]
        self._trees = [new_split_counts(taxon_count, self._sequences.count) for _ in chains]
        self._last_failed: list[slice] = []  # the columns that a brief verdict tries first

    @property
    def samples(self) -> int:
        """The number of samples in the shortest chain."""
        return min(trace.samples for trace in self._traces)

    def add(self, chain: int, values: NDArray[np.float64], parents: NDArray[np.int32]) -> None:
        self.add_values(chain, values)
        self.add_trees(chain, clade_keys(parents))

    def add_values(self, chain: int, values: NDArray[np.float64]) -> None:
        self._traces[chain].add(values)

    def add_trees(self, chain: int, keys: NDArray[np.uint64]) -> None:
        """Add trees, given as their `clade_keys`."""
        rows = self._first_row + self._trees[chain].samples + np.arange(len(keys))
        self._trees[chain].add(keys[:, self._split_nodes], self._sequences.of_rows(rows))

    def verdict(self, *, brief: bool = False, topology: bool = True, rarest: float = 1) -> Verdict:
        """A `brief` verdict reaches the same decision, but stops at the first failure it finds.

        Splits that are too rare to matter have no figures, unless they are as frequent as `rarest`.
        """
        lone = (ONE_CHAIN,) if len(self._traces) < 2 else ()
        if self.samples < FEWEST_DRAWS:
            too_few = f"too few samples ({self.samples} in the shortest chain)"
            return Verdict(self._limits, (*lone, too_few))
        verdict = self._judge_splits(rarest) if topology else Verdict(self._limits)
        if not (brief and verdict.missing):
            verdict = self._judge_columns(verdict, brief)
        return replace(verdict, both=lone)

    def meets_usual_standard(self) -> tuple[float, float] | None:
        """The average split deviation and the lowest ESS, if they meet the field's standard."""
        deviation = deviation_between(self._trees)
        if not deviation <= USUAL_DEVIATION:
            return None
        (logs, sequences, _), lowest = self._logs(), math.inf
        for block in column_blocks(len(self._columns), len(sequences) * len(logs)):
            _, mixing = self._measure(logs, sequences, block)
            if (lowest := np.fmin.reduce(mixing.ess, initial=lowest)) < USUAL_ESS:
                return None
        return (deviation, float(lowest)) if lowest < math.inf else None

    def _judge_splits(self, rarest: float) -> Verdict:
        # Neither a split's error nor the gap between chains can be twice its highest frequency.
        splits = compare_splits(self._trees, self._limits.split_error / 2, rarest)
        limits, missing = self._limits, []
        # The limit eases only if the chains' own errors explain every gap above it.
        if (splits.unexplained[splits.difference > limits.split_difference] <= 0).all():
            limits = limits.among_splits(splits.doubtful, len(self._trees))
        difference = float(splits.difference.max(initial=0))
        if difference > limits.split_difference:
            shown = _shown_above(limits.split_difference, difference, 3)
            missing.append(f"splits differ by {shown} (want {limits.split_difference:g})")
        error = float(splits.error.max(initial=0))
        missing += split_error_phrases(error, limits)
        if apart := kept_apart(splits, self._precision):
            missing.append(self._apart_phrase(apart))
        if seldom := seldom_crossed(splits, self._precision):
            missing.append(
                f"a split of probability {splits.probability[seldom.split]:.2f} was crossed "
                f"{splits.crossings[seldom.split]} times each way (want {FEWEST_CROSSINGS})"
            )
        gaps = splits.difference[splits.unexplained > self._plain.split_difference].tolist()
        if apart and 2 * splits.rarer_side[apart.split] > self._plain.split_difference:
            gaps.append(2 * float(splits.rarer_side[apart.split]))
        obstacle = apart or seldom
        return Verdict(
            limits,
            topology=tuple(missing),
            obstacle=int(splits.keys[obstacle.split]) if obstacle else None,
            worst_split_difference=difference if len(self._trees) > 1 else math.nan,
            worst_split_error=error,
            unexplained_split_difference=max(gaps, default=0.0),
            splits=splits,
        )

    def _apart_phrase(self, apart: Obstacle) -> str:
        walkers = self._sequences.rounds.walkers
        names = sorted({(chain + 1, sequence % walkers + 1) for chain, sequence in apart.frozen})
        frozen = ", ".join(f"walker {walker} of chain {chain}" for chain, walker in names)
        return f"{FROZEN}: {frozen}" if frozen else APART

    def _logs(self) -> tuple[list[Floats], NDArray[np.intp], int]:
        """Equally many rows of each chain, the sequence of each row, and the stride of the rows."""
        stride = max(trace.stride for trace in self._traces)
        logs = [trace.rows()[:: stride // trace.stride] for trace in self._traces]
        length = min(map(len, logs))
        sequences = self._sequences.of_rows(self._first_row + stride * np.arange(length))
        return [log[:length] for log in logs], sequences, stride

    def _measure(
        self, logs: list[Floats], sequences: NDArray[np.intp], block: slice
    ) -> tuple[Floats, Mixing]:
        """The draws of these columns, as [columns, chains, samples], and how well they mix."""
        draws = np.array([log[:, block].T for log in logs]).swapaxes(0, 1).copy()
        return draws, measure_mixing(draws, sequences, nested=self._sequences.rounds.walkers > 1)

    def _judge_columns(self, verdict: Verdict, brief: bool) -> Verdict:
        logs, sequences, stride = self._logs()
        length, count = len(sequences), len(self._columns)
        if length < FEWEST_DRAWS:
            return replace(verdict, parameters=("chains too unequal in length",))

        mixing = Mixing(np.full(count, np.nan), np.full(count, np.nan))
        not_finite, judged = np.zeros(count, bool), np.zeros(count, bool)
        blocks = column_blocks(count, length * len(logs))
        for block in [*(self._last_failed if brief else ()), *blocks]:
            draws, (mixing.rhat[block], mixing.ess[block]) = self._measure(logs, sequences, block)
            low, high = draws.min(axis=(1, 2)), draws.max(axis=(1, 2))
            not_finite[block] = ~(np.isfinite(low) & np.isfinite(high))
            judged[block] = (low < high) & ~not_finite[block]
            fails = mixing.rhat[block] >= self._rhat_limits[block]
            fails |= mixing.ess[block] < self._plain.ess
            if brief and (fails & judged[block] | not_finite[block]).any():
                self._last_failed = [block]
                break

        missing = self._not_finite_phrases(np.flatnonzero(not_finite))
        if judged.any():
            missing += self._mixing_phrases(mixing, np.flatnonzero(judged))
            rhat, ess = float(mixing.rhat[judged].max()), float(mixing.ess[judged].min())
            verdict = replace(verdict, worst_rhat=rhat, lowest_ess=ess)
        elif not missing:
            missing.append("no logged value has changed")
        return replace(verdict, parameters=tuple(missing), mixing=mixing if stride == 1 else None)

    def _not_finite_phrases(self, columns: NDArray[np.intp]) -> list[str]:
        phrases = [f"{self._columns[at]} is not finite" for at in columns[:_NAMED_AS_NOT_FINITE]]
        if more := len(columns) - len(phrases):
            phrases.append(f"{more} more columns are not finite")
        return phrases

    def _mixing_phrases(self, mixing: Mixing, columns: NDArray[np.intp]) -> list[str]:
        phrases = []
        if len(high := columns[mixing.rhat[columns] >= self._rhat_limits[columns]]):
            at = high[mixing.rhat[high].argmax()]
            shown = f"{mixing.rhat[at]:.3f} (want below {self._rhat_limits[at]})"
            phrases.append(f"R-hat of {self._columns[at]} {shown}")
        if len(low := columns[mixing.ess[columns] < self._plain.ess]):
            at = low[mixing.ess[low].argmin()]
            shown = f"{int(mixing.ess[at])} (want {self._plain.ess})"
            phrases.append(f"ESS of {self._columns[at]} {shown}")
        return phrases


def partition_of(column: str) -> str:
    """The partition that a column of the log belongs to, or "" if it is the whole analysis's."""
    return column.rpartition(".")[0]


def split_error_phrases(error: float, limits: Limits) -> list[str]:
    shown = _shown_above(limits.split_error, error, 4)
    phrase = f"split error {shown} (want {limits.split_error:g})"
    return [phrase] if error > limits.split_error else []


def _shown_above(limit: float, value: float, decimals: int) -> str:
    """The value as text, rounded up if it would otherwise read "0.030 (want 0.03)"."""
    return f"{max(value, limit + 10**-decimals):.{decimals}f}"
