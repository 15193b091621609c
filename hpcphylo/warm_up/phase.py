"""Runs warm-up as a fixed set of jobs, so that its result is the same on any number of ranks."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.records import from_arrays, to_arrays
from hpcphylo.warm_up.job import Job, Recipes, learn, stage_recipes, yield_of
from hpcphylo.warm_up.plan import PLAN_VERSION, Stage
from hpcphylo.warm_up.training import Training

JobName = tuple[int, int]  # a chain, and a number within its stage


class WarmUp:
    """Chains share nothing here, so their later agreement means something."""

    name = "warm_up"

    def __init__(
        self, space: Coordinates, stages: Sequence[Stage], *, chains: int, key: int, world: Group
    ) -> None:
        self._space, self._chains, self._key, self._world = space, chains, key, world
        self._stages, self._stage = stages, 0
        self.trainings: list[Training] = []
        self._saved: dict[JobName, dict[str, NDArray]] = {}  # this rank's jobs that have begun
        self._active: tuple[JobName, Job] | None = None
        self._recipes: tuple[int, Recipes] | None = None
        self._jobs_done = 0

    @property
    def finished(self) -> bool:
        return self._stage == len(self._stages)

    def status(self) -> str:
        jobs = len(self._jobs())
        return f"warm-up {self._stage + 1} of {len(self._stages)}: {self._jobs_done}/{jobs} jobs"

    def advance(self, deadline: float) -> None:
        """Collective."""
        for name in self._unfinished():
            if not self._active or self._active[0] != name:
                self._active = name, self._open(name)
            self._active[1].advance(deadline)
            self._saved[name] = self._active[1].save()
            if now() > deadline:
                break
        done = len(self._my_jobs()) - sum(1 for _ in self._unfinished())
        self._jobs_done = int(self._world.sum_integers(np.array([done]))[0])
        if self._jobs_done == len(self._jobs()):
            self._conclude_stage()

    def _plan(self, chain: int) -> Stage:
        return self._stages[self._stage].sized_for(self._training(chain))

    def _jobs(self) -> list[JobName]:
        return [(chain, n) for chain in range(self._chains) for n in range(self._plan(chain).jobs)]

    def _my_jobs(self) -> list[JobName]:
        jobs, rank, size = self._jobs(), self._world.rank, self._world.size
        return jobs[len(jobs) * rank // size : len(jobs) * (rank + 1) // size]

    def _training(self, chain: int) -> Training | None:
        return self.trainings[chain] if self.trainings else None

    def _unfinished(self) -> Iterator[JobName]:
        for name in self._my_jobs():
            stage = self._plan(name[0])
            done = self._saved[name]["iteration"] if name in self._saved else 0
            if done < stage.discarded + stage.kept:
                yield name

    def _open(self, name: JobName) -> Job:
        chain, number = name
        stage, training = self._plan(chain), self._training(chain)
        if not self._recipes or self._recipes[0] != chain:
            self._recipes = chain, stage_recipes(self._space, stage, training)
        key = derive(self._key, chain, self._stage, number)
        job = Job(self._space, stage, self._recipes[1], key)
        if name in self._saved:
            job.restore(self._saved[name])
        else:
            job.start(number, training)
        return job

    def _conclude_stage(self) -> None:
        """One rank learns for each chain, since another might round to another result."""
        world, stage = self._world, self._stages[self._stage]
        saved = {
            name: job for part in world.gather_everywhere(self._saved) for name, job in part.items()
        }
        mine = {
            chain: learn(
                self._space,
                stage,
                self._training(chain),
                [yield_of(saved[chain, number]) for number in range(self._plan(chain).jobs)],
            )
            for chain in range(world.rank, self._chains, world.size)
        }
        parts = world.gather_everywhere(mine)
        self.trainings = [parts[chain % world.size][chain] for chain in range(self._chains)]
        self._stage += 1
        self._saved, self._active, self._recipes, self._jobs_done = {}, None, None, 0

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for (chain, number), saved in self._saved.items():
            arrays |= under(f"chain{chain + 1}/job{number}", saved)
        if self._world.rank == 0:
            arrays["plan_version"], arrays["stage"] = np.array(PLAN_VERSION), np.array(self._stage)
            arrays["finished"] = np.array(self.finished)
            for chain, training in enumerate(self.trainings):
                arrays |= under(f"chain{chain + 1}/training", to_arrays(training))
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """An unfinished warm-up of another plan starts again."""
        if arrays["finished"]:
            self._stage = len(self._stages)
        elif arrays["plan_version"] == PLAN_VERSION:
            self._stage = int(arrays["stage"])
        else:
            return
        self.trainings = [
            from_arrays(Training, Section(arrays, f"chain{chain + 1}/training"))
            for chain in range(self._chains if self._stage else 0)
        ]
        for chain, number in [] if self.finished else self._my_jobs():
            if saved := dict(Section(arrays, f"chain{chain + 1}/job{number}")):
                self._saved[chain, number] = saved
