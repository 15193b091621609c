"""The sampling phase of pg, pgas and ipmcmc: chains on teams, their samples on rank 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.runs import stop_rule
from hpcphylo.runs.analysis import Analysis
from hpcphylo.runs.findings import NOT_YET, Findings, ess_by_step
from hpcphylo.runs.sampled_chain import SampledChain
from hpcphylo.samplers.evidence import Evidence, pool_chains
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.metropolis import MOVE_KINDS
from hpcphylo.store.chain_files import read_log, read_tree_blocks, round_as_logged
from hpcphylo.store.sample_writer import Rows, SampleWriter
from hpcphylo.summary.diagnostics.convergence import ConvergenceMonitor
from hpcphylo.warm_up.training import Training


class _News(NamedTuple):
    iteration: int
    values: NDArray[np.float64]
    parents: NDArray[np.int32]
    rows: Rows


class MarkovSampling:
    def __init__(
        self,
        analysis: Analysis,
        trainings: Sequence[Training],
        *,
        key: int,
        world: Group,
        writer: SampleWriter,
    ) -> None:
        self._analysis, self._world, self._writer = analysis, world, writer
        self._limit, self._every = analysis.settings.iterations, analysis.settings.sample_every
        self._team, mine = analysis.layout(world.size).join(world)
        self._chains = {
            index: SampledChain(
                analysis, trainings[index] if trainings else None, derive(key, index), self._team
            )
            for index in mine
        }
        posterior, count = analysis.posterior, analysis.settings.chains
        self._precision = analysis.settings.precision
        self._monitor = ConvergenceMonitor(
            posterior.columns,
            count,
            posterior.taxa,
            posterior.clock,
            precision=self._precision,
            logged_slots=LoggedSlots(analysis.nodes[1]),
        )
        self.iterations = [0] * count
        self._target = self._limit or stop_rule.next_check(0, self._precision) * self._every
        self._missing: tuple[str, ...] = ()
        self._sampling = True
        self.finished = False

    def close(self) -> None:
        self._team.close()

    def status(self) -> str:
        if not self._sampling:
            return "marginal likelihood"
        done = f"iteration {min(self.iterations)}"
        if self._limit:
            return f"{done} of {self._limit}"
        return done + "".join(f"; {phrase}" for phrase in self._missing)

    def advance(self, deadline: float) -> None:
        """Collective."""
        if not self._sampling:
            pending = not all(chain.draw_for_bridge(deadline) for chain in self._chains.values())
            self.finished = not self._world.maxima(pending)[0]
            return
        news = {}
        for turn, (index, chain) in enumerate(self._chains.items()):
            share = now() + (deadline - now()) / (len(self._chains) - turn)
            samples = chain.advance(self._target, share)
            news[index] = self._report(index, chain.chain.iteration, samples)
        gathered = self._world.gather(news if self._team.ranks.rank == 0 else {})
        self.iterations, self._target, self._sampling = self._world.on_root(
            lambda: self._take({index: entry for part in gathered for index, entry in part.items()})
        )

    def _report(self, index: int, iteration: int, samples: Samples) -> _News:
        """A chain's own rank makes the text, so rank 0 has little to do for each chain."""
        states = (self.iterations[index] // self._every + np.arange(len(samples))) * self._every
        values = round_as_logged(self._analysis.posterior.logged(samples.figures))
        rows = self._writer.format(states, values, samples.parents, samples.lengths)
        return _News(iteration, values, samples.parents, rows)

    def _take(self, news: dict[int, _News]) -> tuple[list[int], int, bool]:
        for index, entry in news.items():
            if len(entry.values):
                self._writer.append(index, entry.rows)
                self._monitor.add(index, entry.values, entry.parents)
            self.iterations[index] = entry.iteration
        if min(self.iterations) < self._target:
            return self.iterations, self._target, True
        if self._limit:
            return self.iterations, self._target, False
        verdict, count = self._monitor.verdict(brief=True), self._target // self._every
        self._missing = verdict.missing
        if stop_rule.may_stop(verdict, count, self._precision):
            return self.iterations, self._target, False
        return self.iterations, stop_rule.next_check(count, self._precision) * self._every, True

    def findings(self) -> Findings:
        """Collective; the answer is on rank 0."""
        mine = {
            index: (
                chain.evidence() if self.finished else NOT_YET,
                chain.chain.nodes[0].statistics if chain.chain.nodes else np.zeros((1, 4)),
                chain.chain.window_tallies.sum(axis=0),
                chain.chain.slots[0].metropolis.tallies,
            )
            for index, chain in (self._chains.items() if self._team.ranks.rank == 0 else ())
        }
        parts = {index: entry for part in self._world.gather(mine) for index, entry in part.items()}
        if not parts:
            return Findings()
        evidences, *counts = zip(*(parts[index] for index in sorted(parts)), strict=True)
        statistics, windows, moves = (np.sum(count, axis=0) for count in counts)
        evidence = pool_chains(evidences)
        if self.finished and (objection := self._monitor.verdict().against_evidence):
            evidence = Evidence(reason=objection)
        shares = {
            f"{kind}_acceptance": moves[2 * i : 2 * i + 2] for i, kind in enumerate(MOVE_KINDS)
        }
        shares["ancestor_change"] = statistics[:, 2:].sum(axis=0)
        if self._analysis.settings.sampler == "ipmcmc":
            shares["node_switch"] = windows[[0, 2]]
        elif self._analysis.settings.sampler == "pg":
            shares["sweep_change"] = windows[:2]
        rates = {name: float(hits / tries) for name, (tries, hits) in shares.items() if tries}
        return Findings(evidence, ess_by_step(statistics), rates)

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for index, chain in self._chains.items():
            arrays |= under(f"chain{index + 1}", chain.save())
        if self._world.rank == 0:
            arrays["iterations"] = np.array(self.iterations)
            arrays["schedule"] = np.array([self._target, self._sampling, self.finished])
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """Collective."""
        for index, chain in self._chains.items():
            chain.restore(Section(arrays, f"chain{index + 1}"))
        self.iterations = arrays["iterations"].tolist()
        target, sampling, finished = arrays["schedule"].tolist()
        if self._limit in (None, target):
            self._target, self._sampling, self.finished = target, bool(sampling), bool(finished)
        self._world.on_root(self._reread_samples)

    def _reread_samples(self) -> None:
        posterior = self._analysis.posterior
        for index, (log, trees) in enumerate(
            zip(self._writer.logs, self._writer.trees, strict=True)
        ):
            values, row = read_log(log.path, byte_limit=log.size).values, 0
            for block in read_tree_blocks(
                trees.path, posterior.taxa, posterior.clock, byte_limit=trees.size
            ):
                self._monitor.add(index, values[row : row + len(block.parents)], block.parents)
                row += len(block.parents)
