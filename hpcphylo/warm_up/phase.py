"""Runs the stages of warm-up as fixed sets of jobs, with the same result on any number of ranks.

One rank pools each chain's jobs and sets up its next ones, since another processor might round to
another result. Only the ranks that use a set-up or a training are sent it.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.site_teams import SitePlan
from hpcphylo.parallel.slices import is_over, long_turns
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.warm_up.dealing import deal
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.given import GivenStart, for_chain, with_start
from hpcphylo.warm_up.job import Job, JobSetup, result_of, set_up_jobs
from hpcphylo.warm_up.learning import conclude, fewest_finds, is_apart
from hpcphylo.warm_up.places import Clades, keys_of
from hpcphylo.warm_up.plan import PLAN_VERSION, Purpose, Stage
from hpcphylo.warm_up.sampled_splits import seldom_found
from hpcphylo.warm_up.training import Training

JobName = tuple[int, int]  # a chain, and a number within its stage
# The samples by which chains are compared: from all together, and at least from each.
_COMPARED_SAMPLES, _FEWEST_COMPARED = 400, 20


class WarmUp:
    """Chains share no trees here, so that their later agreement means something."""

    name = "warm_up"

    def __init__(
        self,
        space: Coordinates,
        stages: Sequence[Stage],
        *,
        chains: int,
        key: int,
        sharing: SiteSharing,
        start: GivenStart | None = None,
    ) -> None:
        self._space, self._chains, self._key = space, chains, key
        self._sharing, self._world = sharing, sharing.world
        self._stages, self._stage, self._start = with_start(stages, start), 0, start
        self._planned = sum(not stage.is_late for stage in self._stages)
        self._sought: Clades | None = None  # what a late round is to find
        ranks = sharing.last_leaders
        self._learnt = [  # the chains whose jobs this rank pools
            c for c in range(chains) if ranks[c * len(ranks) // chains] == self._world.rank
        ]
        self._trainings: dict[int, Training] = {}
        self.apart = False  # whether a chain has ended without a peak on which the others are
        self._forget_stage()

    def _forget_stage(self) -> None:
        self._setups: dict[int, JobSetup] = {}
        self._lengths: dict[JobName, int] = {}  # iterations of each job, once the stage has begun
        self._teams: dict[JobName, int] = {}
        self._saved: dict[JobName, dict[str, NDArray]] = {}  # this rank's jobs that have begun
        self._active: tuple[JobName, Job] | None = None
        self._jobs_done = 0

    @property
    def finished(self) -> bool:
        """Whether sampling can begin."""
        return self._stage >= self._planned

    @property
    def is_reopened(self) -> bool:
        return self._sought is not None

    def status(self) -> str:
        jobs = f": {self._jobs_done}/{len(self._lengths)} jobs" * bool(self._lengths)
        usual = sum(stage.is_usual for stage in self._stages)
        if self.is_reopened:
            return f"searching again, since some peaks were seldom found{jobs}"
        if self._stage >= usual and self._lengths:
            mixes = self._stages[self._stage].purpose is Purpose.MIX
            reason = "the time scale mixes slowly" if mixes else "some peaks were seldom found"
            return f"warm-up goes on, since {reason}{jobs}"
        return f"warm-up {min(self._stage + 1, usual)} of {usual}{jobs}"

    def hand_over(self, leaders: Group) -> None:
        """Leaves any late rounds to the ranks that sample, with the site teams that they have."""
        self._world, self._sharing = (
            leaders,
            SiteSharing(self._sharing.posterior, SitePlan(), leaders),
        )

    def reopen(self, sampled: Mapping[JobName, Samples]) -> None:
        """Collective. Begins a late round, if few searches found a major split of these walkers."""
        if self._stage >= len(self._stages):
            return
        self._sought = seldom_found(self._pooled_finds(), sampled, self._world)

    def trainings(self, chains: Iterable[int]) -> dict[int, Training]:
        """Collective over the ranks that sample: the trainings of these chains, if any."""
        return self._world.deliver(self._trainings, chains if self._stages else ())

    def advance(self, deadline: float) -> None:
        """Collective. Works on the present stage until the deadline."""
        if not self._lengths:
            self._begin_stage()
        team = self._sharing.led_team
        mine = [name for name in self._lengths if self._teams[name] == team]
        mine = [name for name in mine if self._done(name) < self._lengths[name]]
        self._setups |= self._world.deliver(
            {chain: self._setups[chain] for chain in self._learnt},
            {chain for chain, _ in mine} - self._setups.keys(),
        )
        with long_turns(self._world, self._sharing.posterior):
            self._sharing.lead(lambda: self._work_on(mine, deadline))
        self._deal()
        if self._jobs_done == len(self._lengths):
            self._conclude_stage()

    def _work_on(self, names: list[JobName], deadline: float) -> None:
        for name in sorted(names, key=lambda name: name not in self._saved):
            if not self._active or self._active[0] != name:
                self._active = None  # so that the next job has its memory
                self._active = name, self._open(name)
            self._active[1].advance(deadline)
            self._saved[name] = self._active[1].save()
            if is_over(deadline):
                break

    def _done(self, name: JobName) -> int:
        return int(self._saved[name]["iteration"]) if name in self._saved else 0

    def _begin_stage(self) -> None:
        stage = self._stages[self._stage]
        if stage.searches_further:
            stage = stage.sized_for_finds(*self._count_finds(), self._chains)
        self._setups = {
            chain: set_up_jobs(
                self._space, for_chain(stage, chain), self._trainings.get(chain), self._sought
            )
            for chain in self._learnt
        }
        parts = self._world.gather_everywhere([(c, b.stage) for c, b in self._setups.items()])
        self._lengths = {
            (chain, number): sized.burn_in + sized.kept
            for part in parts
            for chain, sized in part
            for number in range(sized.jobs)
        }
        if self._lengths:
            self._sharing.form_for(len(self._lengths))
        restored, team = self._world.broadcast(list(self._saved)), self._sharing.led_team
        mine = [] if team is None else restored[team :: len(self._sharing.sizes)]
        self._saved = self._world.deliver(self._saved, mine)
        self._deal()

    def _pooled_finds(self) -> Finds | None:
        """On rank 0: those of all chains."""
        parts = self._world.gather([each.finds for each in self._trainings.values() if each.finds])
        return Finds.pooled(found) if (found := [each for part in parts for each in part]) else None

    def _count_finds(self) -> tuple[int, int]:
        """The fewest finds of a split that matters, and the number of searches, over all chains."""
        finds, sought = self._pooled_finds(), self._sought
        mine = [self._compared(each) for each in self._trainings.values() if sought is None]
        trees = [each for part in self._world.gather(mine) for each in part]

        def count() -> tuple[int, int]:
            assert finds
            if sought is None:
                return fewest_finds(finds, trees), finds.searches
            return int(finds.counts_of(keys_of(sought)).min()), finds.searches

        return self._world.on_root(count)

    def _drop_what_is_found(self) -> None:
        """Keeps the sought clades that still lack finds; if none does, the one that has fewest."""
        finds, sought, wanted = self._pooled_finds(), self._sought, self._stages[-1].wanted_finds

        def still_sought() -> Clades:
            assert finds and sought is not None
            counts = finds.counts_of(keys_of(sought))
            return sought[counts <= max(wanted - 1, counts.min())]

        self._sought = self._world.on_root(still_sought)

    def _compared(self, training: Training) -> Samples:
        return training.trusted.evenly(max(_FEWEST_COMPARED, _COMPARED_SAMPLES // self._chains))

    def _deal(self) -> None:
        """Jobs that have not begun go to the site teams with the least left to do."""
        team = self._sharing.led_team or 0
        table = [(self._done(name), (team + 1) * (name in self._saved)) for name in self._lengths]
        rows = self._world.sum_integers(np.array(table, np.int64)).tolist()
        found = list(zip(self._lengths, rows, strict=True))
        left = {name: self._lengths[name] - done for name, (done, _) in found}
        begun = {name: holder - 1 for name, (_, holder) in found if holder}
        self._teams = deal(left, begun, len(self._sharing.sizes))
        self._jobs_done = sum(count <= 0 for count in left.values())

    def _open(self, name: JobName) -> Job:
        chain, number = name
        space = Coordinates(self._sharing.posterior)  # with this rank's share of the sites
        job = Job(space, self._setups[chain], derive(self._key, chain, self._stage, number), number)
        if name in self._saved:
            job.restore(self._saved[name])
        elif self._start and self._setups[chain].stage.purpose is Purpose.SETTLE:
            job.start_from(self._start)
        else:
            job.start()
        return job

    def _conclude_stage(self) -> None:
        names = [name for name in self._lengths if name[0] in self._learnt]
        results = self._world.deliver({n: result_of(job) for n, job in self._saved.items()}, names)
        for chain in self._learnt:
            own, setup = [results[name] for name in names if name[0] == chain], self._setups[chain]
            if own:
                self._trainings[chain] = conclude(self._space, setup, own)
        self._stage += 1
        self._forget_stage()
        if self._stage == self._planned and self._chains > 1:
            self.apart = self._are_apart()
        elif self.is_reopened and self._stages[self._stage - 1].purpose is Purpose.SEARCH:
            self._drop_what_is_found()
        elif self.is_reopened:
            self._sought = None

    def _are_apart(self) -> bool:
        mine = {chain: self._compared(training) for chain, training in self._trainings.items()}
        found = [entry for part in self._world.gather_everywhere(mine) for entry in part.items()]
        apart = False
        for chain, training in self._trainings.items():
            theirs = Samples.joined([samples for other, samples in found if other != chain])
            apart |= is_apart(training, theirs, rooted=self._space.posterior.rooted)
        return bool(self._world.maxima(apart)[0])

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for (chain, number), saved in self._saved.items():
            arrays |= under(f"chain{chain + 1}/job{number}", saved)
        for chain, training in self._trainings.items():
            arrays |= under(f"chain{chain + 1}/training", to_arrays(training))
        if self._world.rank == 0:
            arrays["plan_version"], arrays["stage"] = np.array(PLAN_VERSION), np.array(self._stage)
            arrays["finished"] = np.array(self.finished)
            arrays["apart"] = np.array(self.apart)
            arrays |= {} if self._sought is None else {"sought": self._sought}
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """An unfinished warm-up of another plan starts again."""
        if arrays["plan_version"] == PLAN_VERSION:
            self._stage, self._sought = int(arrays["stage"]), arrays.get("sought")
        elif arrays["finished"]:
            self._stage = self._planned
        else:
            return
        self._trainings = {
            chain: from_arrays(Training, Section(arrays, f"chain{chain + 1}/training"))
            for chain in (self._learnt if self._stage else ())
        }
        # Up to format 4, chains that were apart held each other's trees.
        lent = "chain1/training/foreign/parents" in arrays
        self.apart = bool(arrays["apart"]) if "apart" in arrays else lent
        begun = [
            (chain, number)
            for chain in range(self._chains if self.is_reopened or not self.finished else 0)
            for number in range(self._stages[self._stage].jobs)
            if f"chain{chain + 1}/job{number}/iteration" in arrays
        ]
        for chain, number in begun if self._world.rank == 0 else ():
            self._saved[chain, number] = dict(Section(arrays, f"chain{chain + 1}/job{number}"))
