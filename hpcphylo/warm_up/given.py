"""What warm-up does with the trees of --start: they compete with the first chain's own searches.

After the searches, a stage of its own settles them. A refiner then continues each of its jobs,
beside the usual ones. The verdict loses nothing by this: these jobs replace no search and count as
no find, and since only one chain sees them, no two warm-ups can agree because of them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.climbing import Climber
from hpcphylo._native.state import State
from hpcphylo.model.placement import completed
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.model.tree_walks import Floats, Parents, binary_tree, branches_from
from hpcphylo.warm_up.climbs import explore, is_climbed
from hpcphylo.warm_up.plan import Purpose, Stage
from hpcphylo.warm_up.training import Training

# Even one tree gets so many jobs, which place new taxa in different orders.
_FEWEST_JOBS = 2
_LEAST_CHANGES = 0.5  # added to each branch's count, so that no length is 0


@dataclass(frozen=True)
class GivenStart:
    """One row for each tree, a partial one as model/placement.py describes it."""

    parents: NDArray[np.int32]
    lengths: NDArray[np.float64]  # in any unit
    positions: NDArray[np.float64]  # unconstrained parameters; NaN where none was given
    pruned_taxa: int

    @property
    def is_placed(self) -> NDArray[np.bool_]:
        """For each taxon, whether some tree lacks it."""
        return np.any(self.parents[:, : (self.parents.shape[1] + 1) // 2] < 0, axis=0)

    def load(
        self, number: int, posterior: Posterior, state: State, usual: Samples, key: int
    ) -> None:
        """Gives `state` the start of a job. The `usual` samples supply what was not given."""
        row, generator = number % len(self.parents), np.random.default_rng(key)
        tree = completed(self.parents[row], self.lengths[row], *posterior.parsimony_sets, generator)
        readings = _readings(posterior, state, *tree, self.positions[row], usual)
        best, highest = None, -math.inf
        for _ in readings:
            density = state.log_likelihood() + state.log_prior()
            if best is None or density > highest:
                best, highest = state.save(), density
        assert best is not None
        state.load(best)
        if is_climbed(posterior):
            explore(posterior, state)
        elif not posterior.rooted:
            Climber(state).climb()


def _readings(
    posterior: Posterior,
    state: State,
    parents: Parents,
    lengths: Floats,
    changes: Floats,
    position: Floats,
    usual: Samples,
) -> Iterator[None]:
    """Puts the state at each way to read a given tree, so that the data can choose among them.

    Its root may be arbitrary, and its lengths and parameters of another unit, model or gene.
    """
    steps, is_known = changes + _LEAST_CHANGES, np.isfinite(lengths)
    unit = lengths[is_known].sum() / steps[is_known].sum() if is_known.any() else 1
    lengths, length = np.where(is_known, lengths, steps * unit), usual.tree_length[-1]

    state.set_position(usual.positions[-1])
    posterior.starts(state, *_unrooted(parents, steps / (posterior.patterns.sites + 10)))
    state.set_length(length)
    yield

    for each in (usual.positions[-1], np.where(np.isnan(position), usual.positions[-1], position)):
        try:
            state.set_position(each)
        except ValueError:  # too extreme to represent
            continue
        if posterior.rooted:
            lengths = np.where(is_known, lengths, _reaching(parents, lengths, state.tip_heights))
        for spans in (lengths, lengths * length / lengths.sum(), steps * length / steps.sum()):
            tree = (parents, spans) if posterior.rooted else _unrooted(parents, spans)
            if posterior.starts.with_root(state, *tree):
                yield


def _unrooted(parents: Parents, lengths: Floats) -> tuple[Parents, Floats]:
    """The tree as it hangs from the middle of the first taxon's branch."""
    branches = branches_from(parents, lengths, 0, lengths[0] / 2)
    return binary_tree((len(parents) + 1) // 2, reversed(branches))


def _reaching(parents: Parents, times: Floats, tips: Floats) -> Floats:
    """The times, each lengthened until it reaches as high as its sibling's."""
    heights = np.append(tips, np.zeros(len(tips) - 1))
    for node, parent in enumerate(parents[:-1].tolist()):
        heights[parent] = max(heights[parent], heights[node] + times[node])
    return np.maximum(heights[parents] - heights, times)


def with_start(plan: Sequence[Stage], start: GivenStart | None) -> list[Stage]:
    """The stages of a warm-up, with the jobs that a start adds to them."""
    if not start:
        return list(plan)
    jobs, purposes = max(_FEWEST_JOBS, len(start.parents)), [stage.purpose for stage in plan]
    search, at = plan[purposes.index(Purpose.SEARCH)], [s.continues for s in plan].index(True)
    settling = Stage(
        Purpose.SETTLE, jobs, search.burn_in, search.kept, given=jobs, tours=search.tours
    )
    refining = replace(plan[at], jobs=plan[at].jobs + jobs, given=jobs)
    return [*plan[:at], settling, refining, *plan[at + 1 :]]


def for_chain(stage: Stage, chain: int) -> Stage:
    return replace(stage, jobs=stage.jobs - stage.given, given=0) if chain else stage


def with_settled(training: Training, settled: Training) -> Training:
    """Adds what the start's jobs have left to what the searches have. Nothing else changes.

    Their trees widen the guide, unless they are worse than all that the searches trust.
    """
    new, trusted = settled.samples, training.trusted
    floor = trusted.log_density.min()
    rows = np.flatnonzero(new.log_density >= floor)
    return replace(
        training,
        samples=Samples.joined([training.samples, new[rows]]),
        weights=np.append(training.weights, settled.weights[rows]),
        jobs=np.append(training.jobs, np.full(len(rows), -1)),
        is_trusted=np.append(training.is_trusted, np.zeros(len(rows), bool)),
        starts=np.concatenate([settled.starts, training.starts]),
    )
