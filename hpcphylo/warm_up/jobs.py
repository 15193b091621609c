"""Runs warm-up as a fixed set of jobs, so that its result is the same on any number of ranks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.layout import Team
from hpcphylo.samplers.pg import Chain
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.warm_up.plan import Purpose, Stage, learn, stage_recipe, stages
from hpcphylo.warm_up.training import Training

Job = tuple[int, int]  # a chain, and a number within its stage


class WarmUp:
    """Chains share nothing here, so their later agreement means something."""

    def __init__(
        self, posterior: Posterior, *, chains: int, effort: float, key: int, world: Group
    ) -> None:
        self._posterior, self._chains, self._key, self._world = posterior, chains, key, world
        self._stages = stages(posterior, effort) if effort else []
        self._stage = 0
        self.trainings: list[Training] = []
        self._saved: dict[Job, dict[str, NDArray]] = {}  # this rank's jobs that have begun
        self._active: tuple[Job, Chain, Samples] | None = None
        self._recipe: tuple[int, MoveRecipe, SweepRecipe | None] | None = None
        self._jobs_done = 0

    @property
    def finished(self) -> bool:
        return self._stage == len(self._stages)

    def status(self) -> str:
        jobs = len(self._jobs())
        return f"warm-up {self._stage + 1} of {len(self._stages)}: {self._jobs_done}/{jobs} jobs"

    def advance(self, deadline: float) -> None:
        """Collective."""
        for job in self._unfinished():
            if not self._work(job, deadline):
                break
        done = len(self._my_jobs()) - sum(1 for _ in self._unfinished())
        self._jobs_done = int(self._world.sum_integers(np.array([done]))[0])
        if self._jobs_done == len(self._jobs()):
            self._conclude_stage()

    def _plan(self, index: int) -> Stage:
        return self._stages[self._stage].sized_for(self._training(index))

    def _jobs(self) -> list[Job]:
        return [(index, n) for index in range(self._chains) for n in range(self._plan(index).jobs)]

    def _my_jobs(self) -> list[Job]:
        jobs, rank, size = self._jobs(), self._world.rank, self._world.size
        return jobs[len(jobs) * rank // size : len(jobs) * (rank + 1) // size]

    def _training(self, index: int) -> Training | None:
        return self.trainings[index] if self.trainings else None

    def _length(self, job: Job) -> int:
        stage = self._plan(job[0])
        return stage.discarded + stage.kept

    def _unfinished(self) -> Iterator[Job]:
        for job in self._my_jobs():
            if job not in self._saved or self._saved[job]["progress"][0] < self._length(job):
                yield job

    def _work(self, job: Job, deadline: float) -> bool:
        discarded = self._stages[self._stage].discarded
        if not self._active or self._active[0] != job:
            self._active = job, *self._open(job)
        _, chain, samples = self._active
        for iteration in range(chain.iteration, self._length(job)):
            chain.advance(adaptation=3 / (3 + iteration) ** 0.7)
            if iteration >= discarded:
                samples.record(iteration - discarded, chain.slots[0].state)
            if now() > deadline:
                break
        self._saved[job] = chain.save() | samples.arrays()
        return now() <= deadline

    def _open(self, job: Job) -> tuple[Chain, Samples]:
        (index, number), stage, posterior = job, self._plan(job[0]), self._posterior
        training = self._training(index)
        if not self._recipe or self._recipe[0] != index:
            self._recipe = index, *stage_recipe(posterior, stage, training)
        key = derive(self._key, index, self._stage, number)
        chain = Chain(posterior, self._recipe[1], self._recipe[2], derive(key, 0), Team())
        state = chain.slots[0].state
        if job in self._saved:
            chain.restore(self._saved[job])
            return chain, Samples.from_arrays(self._saved[job])
        if training and stage.purpose is Purpose.REFINE:
            state.load(training.starts[number % len(training.starts)])
        else:
            if training:
                earlier = training.trusted
                earlier.load(number * len(earlier) // stage.jobs, posterior, state)
            posterior.parsimony.start(state, derive(key, 1), number % 2)
        return chain, Samples.blank(posterior, stage.kept)

    def _conclude_stage(self) -> None:
        parts = self._world.gather_everywhere(self._saved)
        results = {job: result for part in parts for job, result in part.items()}
        self.trainings = [
            learn(
                self._posterior,
                self._stages[self._stage],
                self._training(index),
                [results[index, number] for number in range(self._plan(index).jobs)],
            )
            for index in range(self._chains)
        ]
        self._stage += 1
        self._saved, self._active, self._recipe, self._jobs_done = {}, None, None, 0

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for (index, number), saved in self._saved.items():
            arrays |= under(f"chain{index + 1}/job{number}", saved)
        if self._world.rank == 0:
            arrays["stage"] = np.array(self._stage)
            for index, training in enumerate(self.trainings):
                arrays |= under(f"chain{index + 1}/guide", training.arrays())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._stage = int(arrays["stage"])
        self.trainings = [
            Training.from_arrays(Section(arrays, f"chain{index + 1}/guide"))
            for index in range(self._chains if self._stage else 0)
        ]
        for index, number in [] if self.finished else self._my_jobs():
            if saved := dict(Section(arrays, f"chain{index + 1}/job{number}")):
                self._saved[index, number] = saved
