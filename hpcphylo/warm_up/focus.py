"""Fits a chain's focus: extra moves for its slow clades, and for peaks that it seldom visits.

The moves are jumps and aimed SPRs. Jumps are tried out first, and SPRs go where they fail.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.disputes import Dispute, Disputes, Jump
from hpcphylo.proposal.jump_trials import best_jumps, plan_trials
from hpcphylo.proposal.jumps import allot, jumps_to_peaks, recombining_jumps
from hpcphylo.proposal.slowness import Slowness, measure_slowness, missed_clades
from hpcphylo.proposal.spr_targets import SprTargets, choose_spr_targets
from hpcphylo.proposal.stays import possible_peaks, unsettled_clades
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.warm_up.training import Training

# A peak that was once slow, but has since had less than this share, gets no more moves.
_LEAST_SHARE = 0.005
# Far peaks with the first excess of slowness keep the second, since jumps make them look fast.
_FAR_EXCESS, _LASTING_EXCESS = 1, 2.0
# In choosing SPRs, a clade that jumps serve counts for this share of its excess, up to the second.
_SERVED_SHARE, _SERVED_EXCESS = 0.25, 1
_DIFFUSE_WEIGHT = 2.5  # and one of a diffuse dispute counts so many times, since only SPRs serve it
# So many of the possible peaks get a choice of jumps; on a large tree, one for so many taxa.
_FEWEST_WIDENED, _TAXA_PER_WIDENED = 12, 20
_TREES_FOR_TRIALS, _TREES_FOR_SPRS = 300, 1500


@dataclass(frozen=True)
class Loan:
    """Recent samples of the other chains, and the keys of their clades that a chain has missed."""

    samples: Samples
    missed: NDArray[np.uint64]


@dataclass(frozen=True)
class History:
    """Every `stride`-th state of each walker of a chain, one walker after another."""

    samples: Samples
    stride: int
    loan: Loan | None = None


@dataclass(frozen=True)
class Focus:
    slowness: Slowness | None  # which the next fit starts from
    aimed_sprs: SprTargets | None
    jumps: tuple[Jump, ...]


class FocusFit:
    """Finds the disputes and plans the `trials` of their jumps, whose results `finish` the fit."""

    def __init__(
        self,
        posterior: Posterior,
        guided: Training,
        table: TreeTable,
        history: History,
        fresh: Samples,
        earlier: Slowness | None,
        *,
        seek_peaks: bool,
    ) -> None:
        """The guide has seen the samples of `guided`, whose `table` this is, but none of the
        `fresh` ones. With `seek_peaks`, rare clades on which a job of warm-up stayed get jumps."""
        self._posterior, self._trusted, rooted = posterior, guided.trusted, posterior.rooted
        self._iterations = len(history.samples) * history.stride
        slowness, self._stubborn = measure_slowness(
            history.samples.parents, history.stride, earlier, rooted=rooted
        )
        if loan := history.loan:
            theirs = TreeTable(loan.samples.parents, rooted=rooted)
            slowness = slowness.joined(missed_clades(theirs, loan.missed))
        self._slowness, self._table = slowness, table
        self._slow: list[Dispute] = []
        self._peaks: list[Dispute] = []
        self._diffuse: list[NDArray[np.uint64]] = []  # the clades of each such dispute
        if seek_peaks or len(slowness.keys):
            keys, rows = possible_peaks(table, guided.is_trusted, guided.samples.log_density)
            disputes = Disputes(self._trusted.parents, table.parents[rows], rooted=rooted)
            slow = disputes.about(slowness.keys, slowness.excess)
            slow = [each for each in slow if each.rarer_share >= _LEAST_SHARE and each.jumps]
            self._diffuse = [each.jumps[0].clades for each in slow if each.is_diffuse]
            self._slow = [each for each in slow if each.is_far or not each.is_diffuse]
        if seek_peaks:
            known = np.array([each.slowest for each in self._slow], np.uint64)
            widened = max(_FEWEST_WIDENED, posterior.taxa // _TAXA_PER_WIDENED)
            peaks = disputes.about(keys[~np.isin(keys, known)], widened=widened)
            self._peaks = [each for each in peaks if each.is_far and each.jumps]
        fitted = self._trusted.evenly(_TREES_FOR_TRIALS)
        self.trials = plan_trials(self._slow + self._peaks, fresh, fitted)

    def finish(self, results: NDArray[np.float64]) -> Focus:
        posterior, taxa = self._posterior, self._posterior.taxa
        tried = best_jumps(self._slow + self._peaks, self.trials, results)
        jumps, served, hopeless = allot(tried[: len(self._slow)], self._stubborn, taxa)
        # Trials are too few to rule out a far peak.
        peaks = [each for each in hopeless if each.dispute.is_far] + tried[len(self._slow) :]
        jumps += jumps_to_peaks(peaks, taxa=taxa, iterations=self._iterations)
        # Trials flatter a jump that changes its marker but seldom the peak; only sampling shows it.
        eased = [
            np.setdiff1d(each.following, self._stubborn) for each in served if not each.is_diffuse
        ]
        aimed = self._slowness.scaled(eased, _SERVED_SHARE, _SERVED_EXCESS)
        aimed = aimed.scaled(self._diffuse, _DIFFUSE_WEIGHT)
        far = [each.slowest for each in self._slow if each.is_far and each.excess >= _FAR_EXCESS]
        lasting = Slowness(np.array(far, np.uint64), np.full(len(far), _LASTING_EXCESS))
        return Focus(
            self._slowness.joined(lasting),
            choose_spr_targets(
                self._trusted.evenly(_TREES_FOR_SPRS),
                aimed,
                changes=posterior.changes,
                rooted=posterior.rooted,
            ),
            _in_order(jumps, self._table),
        )


def jumps_between_jobs(training: Training, table: TreeTable, *, rooted: bool) -> tuple[Jump, ...]:
    """For refiners on a large tree, where each job has found the best peak in only some places.

    Every dispute between the jobs gets a jump, which gives each peak its share there.
    """
    parents = training.samples.parents
    disputes = Disputes(parents, parents[:0], rooted=rooted).about(unsettled_clades(table))
    return _in_order(recombining_jumps(disputes, (parents.shape[1] + 1) // 2), table)


def _in_order(jumps: Iterable[Jump], table: TreeTable) -> tuple[Jump, ...]:
    """In the order of a tree, successive jumps share the partials above them."""
    jumps = list(jumps)
    markers = table.find(np.array([jump.clades[0] for jump in jumps], np.uint64))
    order = np.argsort(table.tip_places()[table.taxon[markers]], kind="stable")
    return tuple(jumps[at] for at in order)
