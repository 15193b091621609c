"""The sampling phase of pg, pgas and ipmcmc, and the marginal likelihood that follows it.

Each chain is made of walkers: Markov sequences that ranks run side by side (walking.py). In a
round, each walker adds a block of samples to its chain. Rank 0 writes them, and decides after a
round whether the run has converged. All ranks call the methods together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays, Section, array_text, text_array, under
from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.slices import long_turns
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.sampling.findings import NOT_WANTED, NOT_YET, Findings
from hpcphylo.runs.sampling.forecast import Forecast
from hpcphylo.runs.sampling.marginal_likelihood import start_bridging
from hpcphylo.runs.sampling.new_peaks import has_lone_walker, starts_on_new_peaks
from hpcphylo.runs.sampling.reviewing import Reviewed, is_time_to_count_finds, review_if_due
from hpcphylo.runs.sampling.walking import Released, Walking
from hpcphylo.samplers.bridging import UNCOVERED, Bridging
from hpcphylo.samplers.evidence import Evidence, EvidenceError
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.metropolis import MOVE_KINDS
from hpcphylo.samplers.pg import TALLIED
from hpcphylo.samplers.tallies import StepStatistics, Tallies
from hpcphylo.store.chain_files import round_as_logged
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.store.sample_writer import Rows, SampleWriter
from hpcphylo.summary.stored_samples import FEWEST_SINCE_REVIEW
from hpcphylo.summary.wording import usual_standard_sentence
from hpcphylo.warm_up.finds import firm_share
from hpcphylo.warm_up.phase import WarmUp
from hpcphylo.warm_up.plan import is_toured
from hpcphylo.warm_up.proposals import PROPOSAL_VERSION, has_proposals

_WALKING, _BRIDGING = range(2)  # the streams of random numbers


class _News(NamedTuple):
    """New samples of a chain: their logged values, their clades' keys, and their text."""

    values: NDArray[np.float64]
    clades: NDArray[np.uint64]
    rows: Rows


class MarkovSampling:
    def __init__(
        self,
        analysis: Analysis,
        space: Coordinates,
        warm_up: WarmUp,
        stored: Arrays | None = None,
        *,
        key: int,
        world: Group,
        writer: SampleWriter,
    ) -> None:
        settings = analysis.settings
        self._analysis, self._space = analysis, space
        self._key, self._world, self._writer = key, world, writer
        self._limit = settings.iterations
        self._rounds = analysis.rounds
        self._place = analysis.layout(world.size).join(world)
        self._warm_up, self._trainings = warm_up, warm_up.trainings(self._place.chains)
        self._slots = LoggedSlots(analysis.slots, int(stored["rotated_rows"]) if stored else 0)
        self._walking = Walking(
            space,
            settings,
            self._trainings,
            stored,
            key=derive(key, _WALKING),
            place=self._place,
            logged_slots=self._slots,
            rounds=self._rounds,
        )
        reviews = Section(stored or {}, "reviewed")
        self._reviewed = from_arrays(Reviewed, reviews) if reviews else Reviewed()
        self._monitor = self._new_monitor()
        self.iterations = [0] * settings.chains  # of each chain, in its files
        self._round = 0
        self._forecast = Forecast(settings, self._rounds)
        self._met_standard = False  # known to rank 0
        self.events: list[str] = []  # on rank 0: what the user has yet to be told
        self._sampling = True  # False once only the marginal likelihood is left
        self._bridging: Bridging | None = None
        self._evidence: Evidence | None = None
        if stored:
            self._restore(stored)

    def _new_monitor(self) -> ConvergenceMonitor:
        posterior, settings = self._analysis.posterior, self._analysis.settings
        return ConvergenceMonitor(
            posterior.columns,
            settings.chains,
            posterior.taxa,
            posterior.rooted,
            precision=settings.precision,
            logged_slots=self._slots,
            rounds=self._rounds,
            first_row=self._first_row,
        )

    @property
    def _first_row(self) -> int:
        """The first row of a chain's files that the reviews have not left out as burn-in."""
        return self._rounds.iterations(self._reviewed.first_round).start // self._rounds.every

    @property
    def _is_toured(self) -> bool:
        """The guide then covers too little to be worth refitting, or to measure log Z against."""
        return is_toured(self._analysis.posterior, self._analysis.settings)

    @property
    def _awaits_standard(self) -> bool:
        return len(self.iterations) > 1 and not self._met_standard

    @property
    def _is_monitored(self) -> bool:
        return not self._limit or self._awaits_standard

    @property
    def finished(self) -> bool:
        return self._evidence is not None

    @property
    def name(self) -> str:
        if self._warm_up.is_reopened:
            return self._warm_up.name
        return "sampling" if self._sampling else "marginal_likelihood"

    def close(self) -> None:
        """Also gives up the memory that only further sampling would need."""
        self._place.close()
        self._monitor = self._new_monitor()
        self._walking.walkers.clear()
        self._walking.free_sampler()

    def status(self) -> str:
        if self._warm_up.is_reopened:
            return self._warm_up.status()
        return self._forecast.line() if self._sampling else "marginal likelihood"

    def advance(self, deadline: float) -> None:
        if self._warm_up.is_reopened:
            self._search_again(deadline)
            return
        if not self._sampling:
            self._measure_evidence(deadline)
            return
        with long_turns(self._world, self._space.posterior, self._place.team.ranks.size):
            self._walking.advance(self._round, self._limit, deadline)
        done = self._world.sum_integers(self._walking.iterations(len(self.iterations)))
        self._forecast.note_progress(done.sum() / len(done))
        self.iterations = [self._rounds.unbroken(self._round, row) for row in done]
        if self._limit:
            self.iterations = [min(count, self._limit) for count in self.iterations]
        news = {
            chain: self._news(released)
            for chain in self._place.chains
            if (released := self._walking.release(self._round, chain, self.iterations[chain]))
        }
        gathered = self._world.gather(news)
        self._sampling = self._world.on_root(lambda: self._take(gathered))
        passed = self._rounds.iterations(self._round)
        if not self._sampling and not self._limit:
            self._sampling = self._reopen_warm_up() or self._awaits_a_walker()
        if self._sampling and min(self.iterations) >= passed.stop:
            self._round += 1
            if self._analysis.settings.warm_up and not self._is_toured:
                self._review()
            if is_time_to_count_finds(passed) and not self._warm_up.is_reopened:
                self._reopen_warm_up()

    def _reopen_warm_up(self) -> bool:
        """If too few searches have found a split that the samples show to be major."""
        if self._analysis.settings.until == "all":
            self._warm_up.reopen(self._walking.kept_by_walker(self._reviewed.first_round))
        return self._warm_up.is_reopened

    def _awaits_a_walker(self) -> bool:
        """If one has just come to a far peak."""
        settings, samples = self._analysis.settings, min(self.iterations) // self._rounds.every
        if settings.until != "all" or stop_rule.gives_up(samples, settings.precision):
            return False
        sampled = self._walking.kept_by_walker(self._reviewed.first_round)
        return has_lone_walker(sampled, firm_share(self._space.posterior.changes), self._world)

    def _send_walkers_to_new_peaks(self) -> None:
        chains, walkers = range(len(self.iterations)), self._rounds.walkers
        starts = starts_on_new_peaks(
            self._walking.kept_by_walker(0),
            self._warm_up.trainings(() if self._world.rank else chains),
            firm_share(self._space.posterior.changes),
            self._world,
        )
        self._walking.restart(
            {
                (chain, (self._round + turn) % walkers): trees[turn : turn + 1]
                for chain, trees in starts.items()
                for turn in range(len(trees))
            }
        )

    def _search_again(self, deadline: float) -> None:
        self._warm_up.advance(deadline)
        if not self._warm_up.is_reopened:
            self._trainings.update(self._warm_up.trainings(self._place.chains))
            self._walking.refit(min(self._reviewed.first_round, self._reviewed.late_round))
            self._send_walkers_to_new_peaks()

    def _review(self) -> None:
        first_round = self._reviewed.first_round
        self._reviewed = review_if_due(
            self._reviewed, self._walking, self._round, self._analysis, self._world
        )
        if self._reviewed.first_round > first_round:
            self._world.on_root(self._reread_samples)

    def _news(self, released: Released) -> _News:
        """Each rank formats its own samples, so that rank 0 has little to do."""
        first, samples = released
        rows = self._writer.format((first + np.arange(len(samples))) * self._rounds.every, samples)
        values = round_as_logged(samples.logged(self._space.posterior))
        return _News(values, clade_keys(samples.parents), rows)

    def _take(self, gathered: list[dict[int, _News]]) -> bool:
        """On rank 0: writes the new samples, and returns whether sampling goes on."""
        for chain in range(len(self.iterations)):
            if parts := [part[chain] for part in gathered if chain in part]:
                values, clades, texts = zip(*parts, strict=True)
                self._writer.append(chain, *texts)
                if self._is_monitored:
                    self._monitor.add_values(chain, np.concatenate(values))
                    self._monitor.add_trees(chain, np.concatenate(clades))
        goes_on = not self._limit or min(self.iterations) < self._limit
        passed, settings = self._rounds.iterations(self._round), self._analysis.settings
        rows = range(passed.start // self._rounds.every, passed.stop // self._rounds.every)
        if min(self.iterations) < passed.stop or self._monitor.samples < FEWEST_SINCE_REVIEW:
            return goes_on
        if not self._limit and stop_rule.is_due(rows, settings):
            brief = not self._forecast.wants_full_verdict(self._monitor.samples)
            verdict = self._monitor.verdict(brief=brief, topology=settings.until == "all")
            self._forecast.note_verdict(verdict, self._monitor.samples)
            goes_on = not stop_rule.may_stop(verdict, rows.stop, settings.precision)
        # At a fine precision, the standard is met long before the stop rule's first check.
        if self._awaits_standard and stop_rule.next_check(rows.start) <= rows.stop:
            self._look_for_standard(asks_for_more=goes_on and not self._limit)
        return goes_on

    def _look_for_standard(self, *, asks_for_more: bool) -> None:
        if figures := self._monitor.meets_usual_standard():
            self._met_standard = True
            more = " Sampling goes on, since this run's own rule asks for more." * asks_for_more
            self.events.append(usual_standard_sentence(True, *figures) + more)

    def _measure_evidence(self, deadline: float) -> None:
        if self._analysis.settings.log_z in ("never", "anneal"):
            self._evidence, self._bridging = NOT_WANTED, None
            return
        if not self._analysis.settings.warm_up:
            reason = "without a warm-up there is no guide to measure it against"
            self._evidence = Evidence(reason=reason)
            return
        if self._is_toured:
            self._evidence = UNCOVERED
            return
        try:
            self._bridging = self._bridging or self._start_bridging(None)
            self._evidence = self._bridging.advance(deadline)
        except EvidenceError as error:
            self._evidence = Evidence(reason=str(error))
        if self._evidence:
            self._bridging = None

    def sequences(self) -> list[Samples]:
        """On rank 0: the samples that each walker has kept, without burn-in."""
        self._walking.top_up()
        self._walking.free_sampler()
        first_round = self._reviewed.first_round
        parts = self._world.gather(
            {c: self._walking.kept(c, first_round) for c in self._place.chains}
        )
        chains = range(len(self.iterations))
        return [each.samples for chain in chains for part in parts for each in part.get(chain, ())]

    def own_evidence(self, *, judged: bool) -> Evidence:
        assert self._evidence
        if not judged or self._evidence.reason:
            return self._evidence

        def objection() -> str | None:
            self._reread_samples(anyway=True)
            return self._monitor.verdict().against_evidence

        return replace(self._evidence, reason=self._world.on_root(objection))

    def _start_bridging(self, stored: Arrays | None) -> Bridging:
        return start_bridging(
            self._space,
            self._trainings.get(0),
            self.sequences(),
            stored,
            iterations=sum(self.iterations),
            settings=self._analysis.settings,
            key=derive(self._key, _BRIDGING),
            world=self._world,
        )

    def findings(self) -> Findings:
        """The acceptance rates and other statistics of all walkers, on rank 0."""
        mine = self._walking.statistics()
        parts = sorted(entry for part in self._world.gather(mine) for entry in part)
        if not parts:
            return Findings()
        _, tables, by_step = zip(*parts, strict=True)
        tallies, statistics = Tallies(TALLIED), StepStatistics(np.sum(by_step, axis=0))
        tallies.table[:] = np.sum(tables, axis=0)
        shares = {f"{kind}_acceptance": tallies.counts(kind) for kind in MOVE_KINDS}
        shares["ancestor_change"] = statistics.ancestor_counts
        if self._analysis.settings.sampler == "ipmcmc":
            shares["node_switch"] = tallies.counts("switch")
        elif self._analysis.settings.sampler == "pg":
            shares["sweep_change"] = tallies.counts("sweep")
        rates = {name: hits / tries for name, (tries, hits) in shares.items() if tries}
        return Findings(
            self._evidence or NOT_YET,
            statistics.ess_by_step,
            rates,
            rotated_rows=self._slots.rotated_rows,
            first_row=self._first_row,
            lent=self._reviewed.lent.tolist(),
            freed=self._reviewed.freed.tolist(),
        )

    def save(self) -> dict[str, NDArray]:
        arrays = self._walking.save()
        if self._world.rank == 0:
            arrays["proposal_version"] = np.array(PROPOSAL_VERSION)
            arrays["iterations"] = np.array(self.iterations)
            arrays["schedule"] = np.array([self._round, self._sampling, self.finished])
            arrays["rotated_rows"] = np.array(self._slots.rotated_rows)
            arrays["goal"] = text_array(stop_rule.goal(self._analysis.settings))
            arrays["usual_standard"] = np.array(self._met_standard)
            arrays |= under("reviewed", to_arrays(self._reviewed))
            arrays |= under("bridging", self._bridging.save() if self._bridging else {})
            if self._evidence:
                arrays["evidence"] = np.array([self._evidence.estimate, self._evidence.error])
                arrays["no_evidence_reason"] = text_array(self._evidence.reason or "")
        return arrays

    def _restore(self, arrays: Arrays) -> None:
        """Sampling that had ended starts again, unless the present goal was met then."""
        self.iterations = arrays["iterations"].tolist()
        self._round, sampling, finished = arrays["schedule"].tolist()
        self._forecast.note_progress(float(np.mean(self.iterations)))
        self._met_standard = "usual_standard" in arrays and bool(arrays["usual_standard"])
        goal = stop_rule.goal(self._analysis.settings)
        is_met = "goal" not in arrays or array_text(arrays["goal"]) in (goal, "all")
        if not sampling and (self._limit == min(self.iterations) if self._limit else is_met):
            self._sampling = False
            if finished:
                estimate, error = arrays["evidence"].tolist()
                reason = array_text(arrays["no_evidence_reason"])
                if reason != NOT_WANTED.reason:  # which it may be by now
                    self._evidence = Evidence(estimate, error, reason or None)
            elif has_proposals(arrays) and (bridging := Section(arrays, "bridging")):
                self._bridging = self._start_bridging(bridging)
        if self._sampling:
            self._world.on_root(self._reread_samples)

    def _reread_samples(self, *, anyway: bool = False) -> None:
        """On rank 0: gives a new monitor the samples in the chain files."""
        self._monitor = self._new_monitor()
        self._forecast.note_burn_in(self._first_row)
        for chain in range(len(self.iterations)) if anyway or self._is_monitored else ():
            for values, parents in self._writer.read(chain, self._first_row):
                self._monitor.add(chain, values, parents)
