"""The sampling phase of pg, pgas and ipmcmc: chains on teams, their samples on rank 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays, Section, array_text, text_array, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs import stop_rule
from hpcphylo.runs.analysis import Analysis
from hpcphylo.runs.findings import NOT_YET, Findings
from hpcphylo.runs.sampled_chain import SampledChain
from hpcphylo.samplers.evidence import Evidence, pool_chains
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.metropolis import MOVE_KINDS
from hpcphylo.samplers.pg import TALLIED
from hpcphylo.samplers.tallies import StepStatistics, Tallies
from hpcphylo.store.chain_files import read_log, read_tree_blocks, round_as_logged
from hpcphylo.store.sample_writer import Rows, SampleWriter
from hpcphylo.summary.diagnostics.convergence import ConvergenceMonitor
from hpcphylo.warm_up.proposals import PROPOSAL_VERSION, has_proposals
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
        space: Coordinates,
        trainings: Sequence[Training],
        stored: Arrays | None = None,
        *,
        key: int,
        world: Group,
        writer: SampleWriter,
    ) -> None:
        """Collective. With `stored`, it continues from there."""
        self._analysis, self._world, self._writer = analysis, world, writer
        self._limit, self._every = analysis.settings.iterations, analysis.settings.sample_every
        self._team, mine = analysis.layout(world.size).join(world)
        self._slots = LoggedSlots(analysis.nodes[1], int(stored["rotated_rows"]) if stored else 0)
        self._chains = {
            index: SampledChain(
                space,
                analysis.settings,
                trainings[index] if trainings else None,
                derive(key, index),
                self._team,
                Section(stored, f"chain{index + 1}") if stored else None,
                with_proposals=has_proposals(stored),
                logged_slots=self._slots,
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
            logged_slots=self._slots,
        )
        self.iterations = [0] * count
        self._target = self._limit or stop_rule.next_check(0, self._precision) * self._every
        self._missing: tuple[str, ...] = ()
        self._sampling = True
        self._measured: dict[int, Evidence] = {}  # of this rank's chains
        self._evidence: Evidence | None = None
        if stored:
            self._restore(stored)

    @property
    def finished(self) -> bool:
        return self._evidence is not None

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
            self._measure_evidence(deadline)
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
        values = round_as_logged(samples.logged(self._analysis.posterior))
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

    def _measure_evidence(self, deadline: float) -> None:
        for index, chain in self._chains.items():
            if index not in self._measured:
                if not (evidence := chain.measure_evidence(deadline)):
                    break
                self._measured[index] = evidence
        parts = self._world.gather_everywhere(self._measured)
        measured = {index: evidence for part in parts for index, evidence in part.items()}
        if len(measured) == len(self.iterations):
            self._evidence = self._world.on_root(
                lambda: pool_chains([measured[index] for index in sorted(measured)])
            )
            for chain in self._chains.values():
                chain.end_bridging()

    def findings(self) -> Findings:
        """Collective; the answer is on rank 0."""
        mine = {
            index: (chain.chain.tallies.table, chain.chain.sweeps[0].statistics)
            for index, chain in (self._chains.items() if self._team.ranks.rank == 0 else ())
        }
        parts = {index: entry for part in self._world.gather(mine) for index, entry in part.items()}
        if not parts:
            return Findings()
        tables, by_step = zip(*(parts[index] for index in sorted(parts)), strict=True)
        tallies, statistics = Tallies(TALLIED), StepStatistics(np.sum(by_step, axis=0))
        tallies.table[:] = np.sum(tables, axis=0)
        evidence = self._evidence or NOT_YET
        if self.finished and (objection := self._monitor.verdict().against_evidence):
            evidence = Evidence(reason=objection)
        shares = {f"{kind}_acceptance": tallies.counts(kind) for kind in MOVE_KINDS}
        shares["ancestor_change"] = statistics.ancestor_counts
        if self._analysis.settings.sampler == "ipmcmc":
            shares["node_switch"] = tallies.counts("switch")
        elif self._analysis.settings.sampler == "pg":
            shares["sweep_change"] = tallies.counts("sweep")
        rates = {name: hits / tries for name, (tries, hits) in shares.items() if tries}
        return Findings(
            evidence, statistics.ess_by_step, rates, rotated_rows=self._slots.rotated_rows
        )

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for index, chain in self._chains.items():
            arrays |= under(f"chain{index + 1}", chain.save())
        if self._world.rank == 0:
            arrays["proposal_version"] = np.array(PROPOSAL_VERSION)
            arrays["iterations"] = np.array(self.iterations)
            arrays["schedule"] = np.array([self._target, self._sampling, self.finished])
            arrays["rotated_rows"] = np.array(self._slots.rotated_rows)
            if self._evidence:
                arrays["evidence"] = np.array([self._evidence.estimate, self._evidence.error])
                arrays["no_evidence_reason"] = text_array(self._evidence.reason or "")
        return arrays

    def _restore(self, arrays: Arrays) -> None:
        self.iterations = arrays["iterations"].tolist()
        target, sampling, finished = arrays["schedule"].tolist()
        if self._limit in (None, target):
            self._target, self._sampling = target, bool(sampling)
            if finished:
                estimate, error = arrays["evidence"].tolist()
                reason = array_text(arrays["no_evidence_reason"])
                self._evidence = Evidence(estimate, error, reason or None)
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
