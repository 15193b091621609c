"""Fits a chain's focus: extra moves for its slow clades, and for peaks that it seldom visits.

The moves are regions, jumps and aimed SPRs, each fitted in a module of proposal/.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import LEAST_FAR_EXCESS, WEIGHTY, WIDEST, Disputes
from hpcphylo.proposal.guide import GuideTables, fit_guide
from hpcphylo.proposal.jumps import Jump, fit_jumps
from hpcphylo.proposal.regions import Region, choose_regions, recombining_regions
from hpcphylo.proposal.slowness import Slowness, measure_slowness, missed_clades
from hpcphylo.proposal.spr_targets import SprTargets, choose_spr_targets
from hpcphylo.proposal.stays import possible_peaks, unsettled_clades
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.warm_up.training import Training, fitted_trees

# In the regions' guide, warm-up's trees count alike, for this share of all weight. A peak is then
# proposed often, even if the chain has yet to show that it deserves it. To cross between far
# peaks takes many draws in a row, which cannot each afford that share, and get the second. That
# holds for a dispute with more leaves than any ordinary one, or with the last share of the taxa.
WARM_UP_SHARE, SHARE_BESIDE_FAR_PEAKS, _WIDE_SHARE = 0.35, 0.04, 0.25
# A peak that was once slow, but has since had less than this share, gets no more moves.
_LEAST_SHARE = 0.005
_MOST_TREES = 1500
# Far peaks keep the first excess of slowness, since their extra moves make them look fast. With
# those moves they need few SPRs, and count for no more than the second in choosing them.
_LASTING_EXCESS, _SERVED_EXCESS = 2.0, 4
# SPRs do more for a diffuse dispute than sweeps, so its clades count so many times for them.
_DIFFUSE_WEIGHT = 4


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
    regions: tuple[Region, ...]
    guide: GuideTables | None  # of the regions
    jumps: tuple[Jump, ...] = ()


def fit_focus(
    space: Coordinates,
    training: Training,
    history: History,
    earlier: Slowness | None,
    *,
    seek_peaks: bool,
) -> Focus:
    """With `seek_peaks`, rare clades on which a job of warm-up stayed get regions too."""
    rooted, taxa = space.posterior.rooted, space.posterior.taxa

    def table_of(samples: Samples) -> TreeTable:
        return TreeTable(samples.parents, rooted=rooted)

    slowness = measure_slowness(history.samples.parents, history.stride, earlier, rooted=rooted)
    trusted = history.samples.evenly(min(_MOST_TREES, fitted_trees(taxa)))
    if loan := history.loan:
        slowness = slowness.joined(missed_clades(table_of(loan.samples), loan.missed))
        trusted = Samples.joined([trusted, loan.samples])
    if not seek_peaks and not len(slowness.keys):
        return Focus(slowness, None, (), None)

    samples, ones = Samples.joined([trusted, training.samples]), np.ones(len(trusted))
    table = table_of(samples)
    disputes = Disputes(trusted.parents, training.samples.parents, rooted=rooted)
    slow = disputes.about(slowness.keys, slowness.excess)
    slow = [each for each in slow if each.rarer_share >= _LEAST_SHARE]
    far = [  # a rare far peak gets fewer jumps in proportion
        replace(each, excess=each.excess * min(1, each.rarer_share / WEIGHTY))
        for each in slow
        if each.is_far and each.excess >= LEAST_FAR_EXCESS
    ]
    wide = min(WIDEST, _WIDE_SHARE * taxa)
    has_far_peaks = any(each.rarer_share >= WEIGHTY and each.leaves > wide for each in far)
    share = SHARE_BESIDE_FAR_PEAKS if has_far_peaks else WARM_UP_SHARE
    each = min(1, len(trusted) / len(training.samples) * share / (1 - share))
    weights = np.append(ones, np.full(len(training.samples), each))
    length_weights = np.append(ones, training.length_weights * (each if has_far_peaks else 1))
    guide = fit_guide(space, samples, weights, length_weights, trusted=trusted, table=table)
    belief = np.append(ones, training.weights * each)
    peaks = disputes.about(possible_peaks(table, len(trusted), belief)) if seek_peaks else []
    jumping = [each for each in far if each.suits_a_jump(taxa)]
    swept = [each for each in slow if not each.suits_a_jump(taxa)]
    iterations = len(history.samples) * history.stride
    regions = choose_regions(swept, peaks, taxa=taxa, iterations=iterations)
    served = [each.following for each in far if each.suits_a_jump(taxa) or not each.is_diffuse]
    diffuse = [each.clades for each in slow if each.is_diffuse]
    aimed = slowness.capped(served, _SERVED_EXCESS).weighted(diffuse, _DIFFUSE_WEIGHT)
    lasting = np.array([each.slowest for each in far], np.uint64)
    return Focus(
        slowness.joined(Slowness(lasting, np.full(len(far), _LASTING_EXCESS))),
        choose_spr_targets(table_of(trusted), aimed, rooted=rooted),
        regions,
        guide if regions else None,
        fit_jumps(space, samples, weights, table, jumping),
    )


def regions_between_jobs(space: Coordinates, training: Training) -> Focus:
    """For refiners on a large tree, where each job has found the best peak in only some places.

    Every dispute between the jobs gets a region, and its sweeps give each peak its share there.
    """
    samples, ones = training.samples, np.ones(len(training.samples))
    table = TreeTable(samples.parents, rooted=space.posterior.rooted)
    guide = fit_guide(space, samples, ones, ones, trusted=training.trusted, table=table)
    disputes = Disputes(samples.parents, samples.parents[:0], rooted=space.posterior.rooted)
    regions = recombining_regions(disputes.about(unsettled_clades(table)), space.posterior.taxa)
    return Focus(None, None, regions, guide)
