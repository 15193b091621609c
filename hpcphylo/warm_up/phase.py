"""Runs warm-up as a fixed set of jobs, so that its result is the same on any number of ranks.

Each chain has a learner: the one rank that pools its jobs and fits its next brief, since another
might round to another result. Only the ranks that use a brief or a training are sent it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.site_sharing import SiteSharing
from hpcphylo.parallel.slices import is_over, long_turns
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.slowness import are_apart
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.warm_up.dealing import deal
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.job import Brief, Job, fit_brief, yield_of
from hpcphylo.warm_up.learning import fewest_finds, learn
from hpcphylo.warm_up.plan import PLAN_VERSION, Purpose, Stage
from hpcphylo.warm_up.training import Training

JobName = tuple[int, int]  # a chain, and a number within its stage
# Of all chains together.
_COMPARED_SAMPLES, _FEWEST_COMPARED = 400, 20


class WarmUp:
    """Chains share nothing unless they end far apart, so their later agreement means something."""

    name = "warm_up"

    def __init__(
        self,
        space: Coordinates,
        stages: Sequence[Stage],
        *,
        chains: int,
        key: int,
        sharing: SiteSharing,
    ) -> None:
        self._space, self._chains, self._key = space, chains, key
        self._sharing, self._world = sharing, sharing.world
        self._stages, self._stage = stages, 0
        ranks = sharing.last_leaders
        self._learnt = [
            c for c in range(chains) if ranks[c * len(ranks) // chains] == self._world.rank
        ]
        self._trainings: dict[int, Training] = {}
        self.pooled = False
        self._forget_stage()

    def _forget_stage(self) -> None:
        self._briefs: dict[int, Brief] = {}
        self._lengths: dict[JobName, int] = {}  # of all jobs, once the stage has begun
        self._teams: dict[JobName, int] = {}
        self._saved: dict[JobName, dict[str, NDArray]] = {}  # this rank's jobs that have begun
        self._active: tuple[JobName, Job] | None = None
        self._jobs_done = 0

    @property
    def finished(self) -> bool:
        return self._stage == len(self._stages)

    def status(self) -> str:
        jobs = f": {self._jobs_done}/{len(self._lengths)} jobs" * bool(self._lengths)
        usual = sum(stage.is_usual for stage in self._stages)
        if self._stage >= usual and self._lengths:
            return f"warm-up goes on, since some peaks were seldom found{jobs}"
        return f"warm-up {min(self._stage + 1, usual)} of {usual}{jobs}"

    def trainings(self, chains: Iterable[int], leaders: Group) -> dict[int, Training]:
        """Collective over the ranks that sample. Nothing if there was no warm-up."""
        return leaders.deliver(self._trainings, chains if self._stages else ())

    def advance(self, deadline: float) -> None:
        """Collective."""
        if not self._lengths:
            self._begin_stage()
        team = self._sharing.led_team
        mine = [name for name in self._lengths if self._teams[name] == team]
        mine = [name for name in mine if self._done(name) < self._lengths[name]]
        self._briefs |= self._world.deliver(
            {chain: self._briefs[chain] for chain in self._learnt},
            {chain for chain, _ in mine} - self._briefs.keys(),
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
        if stage.hops:
            stage = stage.sized_for_finds(*self._count_finds(), self._chains)
        self._briefs = {
            chain: fit_brief(self._space, stage, self._trainings.get(chain))
            for chain in self._learnt
        }
        parts = self._world.gather_everywhere([(c, b.stage) for c, b in self._briefs.items()])
        self._lengths = {
            (chain, number): sized.discarded + sized.kept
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

    def _count_finds(self) -> tuple[int, int]:
        """The fewest finds of a split that matters, and the searches, of all chains together.

        No chain is given the others' trees for it, so each still has only what it found itself.
        """
        each = max(_FEWEST_COMPARED, _COMPARED_SAMPLES // self._chains)
        mine = [(t.finds, t.trusted.evenly(each)) for t in self._trainings.values() if t.finds]
        parts = self._world.gather(mine)

        def count() -> tuple[int, int]:
            of_chains, trees = zip(*(entry for part in parts for entry in part), strict=True)
            finds = Finds.pooled(of_chains)
            return fewest_finds(finds, trees), finds.searches

        return self._world.on_root(count)

    def _deal(self) -> None:
        """Jobs that have not begun go to the site teams with the least left to do."""
        team = self._sharing.led_team or 0
        table = [(self._done(name), (team + 1) * (name in self._saved)) for name in self._lengths]
        found = dict(
            zip(
                self._lengths,
                self._world.sum_integers(np.array(table, np.int64)).tolist(),
                strict=True,
            )
        )
        left = {name: self._lengths[name] - done for name, (done, _) in found.items()}
        begun = {name: holder - 1 for name, (_, holder) in found.items() if holder}
        self._teams = deal(left, begun, len(self._sharing.sizes))
        self._jobs_done = sum(count <= 0 for count in left.values())

    def _open(self, name: JobName) -> Job:
        chain, number = name
        job = Job(self._space, self._briefs[chain], derive(self._key, chain, self._stage, number))
        if name in self._saved:
            job.restore(self._saved[name])
        else:
            job.start(number)
        return job

    def _conclude_stage(self) -> None:
        names = [name for name in self._lengths if name[0] in self._learnt]
        yields = self._world.deliver({n: yield_of(job) for n, job in self._saved.items()}, names)
        for chain in self._learnt:
            own, brief = [yields[name] for name in names if name[0] == chain], self._briefs[chain]
            if own:
                self._trainings[chain] = learn(self._space, brief.stage, brief.training, own)
        self._stage += 1
        self._forget_stage()
        if not self.finished and self._stages[self._stage].purpose is Purpose.RECONCILE:
            self.pooled = self._pool_if_apart()
            self._stage += not self.pooled

    def _pool_if_apart(self) -> bool:
        """Whether one chain is on a peak that all of another's warm-up has missed."""
        each = max(_FEWEST_COMPARED, _COMPARED_SAMPLES // self._chains)
        mine = {chain: self._trainings[chain].trusted.evenly(each) for chain in self._learnt}
        found = {
            c: some for part in self._world.gather_everywhere(mine) for c, some in part.items()
        }
        foreign = {
            chain: Samples.joined([some for other, some in found.items() if other != chain])
            for chain in self._learnt * (self._chains > 1)
        }
        rooted = self._space.posterior.clock
        apart = any(
            are_apart(self._trainings[chain].samples.parents, theirs.parents, rooted=rooted)
            for chain, theirs in foreign.items()
        )
        if not self._world.maxima(apart)[0]:
            return False
        for chain, theirs in foreign.items():
            few = theirs.evenly(_COMPARED_SAMPLES)
            self._trainings[chain] = replace(self._trainings[chain], foreign=few)
        return True

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for (chain, number), saved in self._saved.items():
            arrays |= under(f"chain{chain + 1}/job{number}", saved)
        for chain, training in self._trainings.items():
            arrays |= under(f"chain{chain + 1}/training", to_arrays(training))
        if self._world.rank == 0:
            arrays["plan_version"], arrays["stage"] = np.array(PLAN_VERSION), np.array(self._stage)
            arrays["finished"] = np.array(self.finished)
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """An unfinished warm-up of another plan starts again."""
        if arrays["finished"]:
            self._stage = len(self._stages)
        elif arrays["plan_version"] == PLAN_VERSION:
            self._stage = int(arrays["stage"])
        else:
            return
        self._trainings = {
            chain: from_arrays(Training, Section(arrays, f"chain{chain + 1}/training"))
            for chain in (self._learnt if self._stage else ())
        }
        self.pooled = "chain1/training/foreign/parents" in arrays
        begun = [
            (chain, number)
            for chain in range(0 if self.finished else self._chains)
            for number in range(self._stages[self._stage].jobs)
            if f"chain{chain + 1}/job{number}/iteration" in arrays
        ]
        for chain, number in begun if self._world.rank == 0 else ():
            self._saved[chain, number] = dict(Section(arrays, f"chain{chain + 1}/job{number}"))
