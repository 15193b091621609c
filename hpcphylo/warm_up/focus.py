"""Fits a chain's focus: extra moves for its slow clades, and for peaks that it seldom visits.

The moves are regions, jumps and aimed SPRs, each fitted in a module of proposal/.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.far_peaks import far_peaks, lasting, plan_crossings
from hpcphylo.proposal.guide import GuideTables, fit_guide
from hpcphylo.proposal.jumps import Jump, fit_jumps
from hpcphylo.proposal.regions import Region, choose_regions, possible_peaks
from hpcphylo.proposal.slowness import Slowness, measure_slowness, missed_clades
from hpcphylo.proposal.spans import Spans
from hpcphylo.proposal.spr_targets import SprTargets, choose_spr_targets
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.warm_up.training import Training

# In the regions' guide, warm-up's trees count alike, for this share of all weight. A peak is then
# proposed often, even if the chain has yet to show that it deserves it. To cross between far
# peaks takes many draws in a row, which cannot each afford that share, and get the second.
WARM_UP_SHARE, SHARE_BESIDE_FAR_PEAKS = 0.35, 0.04
_MOST_TREES = 1500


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
    aimed_sprs: tuple[SprTargets, ...]
    regions: tuple[Region, ...]
    guide: GuideTables | None  # of the regions
    jumps: tuple[Jump, ...] = ()

    STORED_AS = {"aimed_sprs": "movers"}


def fit_focus(
    space: Coordinates,
    training: Training,
    history: History,
    earlier: Slowness | None,
    *,
    seek_peaks: bool,
) -> Focus:
    """With `seek_peaks`, rare clades on which a job of warm-up stayed get regions too."""
    rooted = space.posterior.rooted

    def table_of(samples: Samples) -> TreeTable:
        return TreeTable(samples.parents, rooted=rooted)

    slowness = measure_slowness(table_of(history.samples), history.stride, earlier)
    trusted = history.samples.evenly(_MOST_TREES)
    if loan := history.loan:
        slowness = slowness.joined(missed_clades(table_of(loan.samples), loan.missed))
        trusted = Samples.joined([trusted, loan.samples])
    if not seek_peaks and not len(slowness.keys):
        return Focus(slowness, (), (), None)

    samples, ones = Samples.joined([trusted, training.samples]), np.ones(len(trusted))
    table = table_of(samples)
    far = far_peaks(table, slowness, len(trusted))
    has_far_peaks = any(pair.is_weighty for pair in far)
    share = SHARE_BESIDE_FAR_PEAKS if has_far_peaks else WARM_UP_SHARE
    each = min(1, len(trusted) / len(training.samples) * share / (1 - share))
    weights = np.append(ones, np.full(len(training.samples), each))
    length_weights = np.append(ones, training.length_weights * (each if has_far_peaks else 1))
    guide = fit_guide(space, samples, weights, length_weights, trusted=trusted, table=table)
    spans = Spans(table, guide, len(trusted))
    crossings = plan_crossings(far, spans)
    belief = np.append(ones, training.weights * each)
    peaks = possible_peaks(table, len(trusted), belief) if seek_peaks else []
    regions = choose_regions(table, spans, slowness, crossings, peaks)
    return Focus(
        lasting(slowness, table, far),
        choose_spr_targets(table_of(trusted), slowness, rooted=rooted),
        regions,
        guide if regions else None,
        fit_jumps(space, samples, weights, table, crossings.jumps),
    )
