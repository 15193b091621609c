"""Extra moves for what is slow, and for the peaks that a chain might otherwise seldom visit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.far_peaks import far_peaks, lasting
from hpcphylo.proposal.guide import GuideTables, fit_guide
from hpcphylo.proposal.jumps import Jump, fit_jumps
from hpcphylo.proposal.regions import Region, choose_regions, possible_peaks
from hpcphylo.proposal.slowness import Slowness, measure_slowness, missed_clades
from hpcphylo.proposal.spr_targets import SprTargets, slow_movers
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.warm_up.training import Training

# In the regions' guide, all of warm-up's trees count alike, for this share in all. A peak is then
# proposed often, even if the chain has yet to show that it deserves it.
WARM_UP_SHARE = 0.35
# A wide region takes many draws of a split to cross, and cannot afford that share at each; nor
# the heated trees' lengths, which otherwise count in full.
SHARE_BESIDE_FAR_PEAKS = 0.04
_MOST_TREES = 1500
# Regrafts serve the clades that have no region; of the rest, this share of their slowness.
_LEFT_BY_REGION = 0.3


@dataclass(frozen=True)
class Loan:
    """Recent states of the other chains, and the keys of their clades that a chain has missed."""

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
    slowness: Slowness | None
    movers: tuple[SprTargets, ...]
    regions: tuple[Region, ...]
    guide: GuideTables | None  # of the regions
    jumps: tuple[Jump, ...] = ()


def fit_focus(
    space: Coordinates,
    training: Training,
    history: History | None = None,
    earlier: Focus | None = None,
    *,
    seek_peaks: bool,
) -> Focus:
    rooted, slowness = space.posterior.clock, None
    seen, loan = (history.samples, history.loan) if history else (training.trusted, None)
    foreign = loan.samples if loan else None if history else training.foreign
    own = TreeTable(seen.parents, rooted=rooted)
    if history or training.refined:
        stride = history.stride if history else 1
        slowness = measure_slowness(own, stride, earlier.slowness if earlier else None)
    if foreign:
        missed = missed_clades(
            own, TreeTable(foreign.parents, rooted=rooted), loan.missed if loan else None
        )
        slowness = missed.joined(slowness or missed)
    if not seek_peaks and not (slowness and len(slowness.keys)):
        return Focus(slowness, (), (), None)
    trusted = seen.evenly(_MOST_TREES)
    if foreign:
        trusted = Samples.joined([trusted, foreign])
    samples = Samples.joined([trusted, training.samples])
    table = TreeTable(samples.parents, rooted=rooted)
    far = far_peaks(table, slowness, len(trusted)) if slowness else []
    has_far_peaks = any(pair.are_weighty for pair in far)
    share = SHARE_BESIDE_FAR_PEAKS if has_far_peaks else WARM_UP_SHARE
    each = min(0.99, len(trusted) / len(training.samples) * share / (1 - share))
    weights = np.append(np.ones(len(trusted)), np.full(len(training.samples), each))
    length_weights = np.append(
        np.ones(len(trusted)), training.settled(space) * (each if has_far_peaks else 1)
    )
    guide = fit_guide(space, samples, weights, length_weights, table=table)
    belief = np.append(np.ones(len(trusted)), training.weights * each)
    peaks = possible_peaks(table, len(trusted), belief) if seek_peaks else np.empty(0, np.intp)
    regions, served, jumped = choose_regions(table, guide, slowness, peaks, far, len(trusted))
    movers: tuple[SprTargets, ...] = ()
    if slowness:
        left = slowness.excess * np.where(served, _LEFT_BY_REGION, 1)
        movers = slow_movers(
            TreeTable(trusted.parents, rooted=rooted), Slowness(slowness.keys, left), rooted=rooted
        )
        slowness = lasting(slowness, table, far)
    jumps = fit_jumps(space, samples, weights, table, jumped)
    return Focus(slowness, movers, regions, guide if regions else None, jumps)
