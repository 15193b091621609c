"""Runs this rank's walkers, and refits their chains' proposals between rounds.

A walker is one Markov sequence of a chain. A rank may have many, but holds a single sampler, since
its partial likelihoods take most of the memory; the walkers take turns on it. The ranks of a crew,
which share some chains, call the methods together.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Place
from hpcphylo.parallel.slices import is_over, soon
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.runs.sampling.refitting import FitInputs, refitted
from hpcphylo.samplers.kept_samples import KeptSamples
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import SweepRecipe
from hpcphylo.samplers.review import Name, Stretches
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.samplers.walker import Walker
from hpcphylo.settings import RunSettings
from hpcphylo.store.records import from_arrays, to_arrays
from hpcphylo.warm_up.focus import History, Loan
from hpcphylo.warm_up.proposals import ChainProposal, has_proposals
from hpcphylo.warm_up.training import Training

# How many samples a review sees of each stretch of the run: of all walkers, and at least of each.
REVIEWED_SAMPLES, FEWEST_REVIEWED = 1280, 16
REVIEWED_TIPS = 150_000  # a limit on samples times taxa, since every rank is sent them all
# A run that 0.1.0 began has kept no samples for log Z, so it draws up to this many, unlogged.
KEPT_FOR_EVIDENCE = 1000
_ITERATING, _STARTING, _TOPPING_UP = range(3)  # a walker's streams of random numbers


class Released(NamedTuple):
    """Consecutive samples of a chain that are ready to be written, and the row of the first."""

    first: int
    samples: Samples


class Walking:
    def __init__(
        self,
        space: Coordinates,
        settings: RunSettings,
        trainings: Mapping[int, Training],
        stored: Arrays | None,
        *,
        key: int,
        place: Place,
        logged_slots: LoggedSlots,
        rounds: Rounds,
    ) -> None:
        self._space, self._settings, self._trainings = space, settings, trainings
        self._place, self._team, self._logged_slots = place, place.team, logged_slots
        self._rounds = rounds
        self._leads = self._team.ranks.rank == 0  # only a team's first rank keeps samples
        self.walkers = {
            (chain, number): Walker(
                derive(key, chain, number),
                KeptSamples(space.posterior, self._rounds.walkers),
                Samples.blank(space.posterior, 0),
            )
            for chain in place.chains
            for number in place.walkers
        }
        self._proposals: dict[int, ChainProposal] = {}
        self._sweeps: dict[int, SweepRecipe] = {}
        self._sampler: ParticleGibbs | None = None
        self._following: int | None = None  # the chain whose proposals the sampler has
        self._in_turn: Name | None = None  # the walker that it holds, until its block is done
        if stored:
            self._restore(stored)
        if not self._proposals:
            self.refit()

    def _restore(self, stored: Arrays) -> None:
        """If the stored proposals cannot be used, an unfinished iteration starts again."""
        usable = has_proposals(stored)
        for (chain, number), walker in self.walkers.items():
            walker.restore(Section(stored, f"chain{chain + 1}/walker{number + 1}"))
            if walker.saved and not usable:
                walker.rest_at(walker.saved["states"])
        for chain in self._place.chains if usable else ():
            section = Section(stored, f"chain{chain + 1}/proposal")
            self._proposals[chain] = from_arrays(ChainProposal, section)

    def refit(self, first_round: int = 0, lent: Mapping[int, Loan] | None = None) -> None:
        """Fits each chain's proposals to its samples from `first_round` on, and to any `lent`."""
        self.free_sampler()  # so that the fit has its memory
        self._proposals = refitted(
            self._space,
            self._settings,
            self._place.crew,
            {
                chain: FitInputs(
                    self._trainings.get(chain),
                    self.kept(chain, first_round),
                    (lent or {}).get(chain),
                    self._proposals.get(chain),
                )
                for chain in self._place.chains
            },
        )

    def kept(self, chain: int, first_round: int) -> list[History]:
        """The subsample that each of this rank's walkers of a chain has kept since a round."""
        first = self._rounds.own_iterations(first_round).start
        return [
            History(walker.kept_within(first), walker.kept.stride)
            for name, walker in self.walkers.items()
            if name[0] == chain and self._leads
        ]

    def kept_by_walker(self, first_round: int) -> dict[Name, Samples]:
        first = self._rounds.own_iterations(first_round).start
        kept = {name: walker.kept_within(first) for name, walker in self.walkers.items()}
        return {name: samples for name, samples in kept.items() if self._leads and len(samples)}

    def stretches(self, first_round: int, late_round: int) -> dict[Name, Stretches]:
        """Samples of each of this rank's walkers, from before `late_round` and from after it."""
        total = min(REVIEWED_SAMPLES, REVIEWED_TIPS / self._space.posterior.taxa)
        each = math.ceil(total / self._settings.chains / self._rounds.walkers)
        each = max(each, FEWEST_REVIEWED)
        first, late = (self._rounds.own_iterations(n).start for n in (first_round, late_round))
        return {
            name: Stretches(
                walker.kept_within(first, late).evenly(each), walker.kept_within(late).evenly(each)
            )
            for name, walker in self.walkers.items()
            if self._leads
        }

    def restart(self, starts: Mapping[Name, Samples]) -> None:
        """Between rounds: moves each of these walkers to the one sample given for it."""
        for name in sorted(starts.keys() & self.walkers.keys()):
            slots = self._sampler_for(name).slots
            starts[name].load(0, slots[0].state)
            saved = self._team.ranks.broadcast(slots[0].state.save())
            self.walkers[name].rest_at(np.array([saved] * len(slots)))

    def _sampler_for(self, name: Name, purpose: int = _ITERATING) -> ParticleGibbs:
        """The sampler, loaded with this walker's state and its chain's proposals."""
        chain, walker = name[0], self.walkers[name]
        proposal = self._proposals[chain]
        if chain not in self._sweeps:
            self._sweeps[chain] = proposal.sweeps(self._space, self._settings)
        if not self._sampler:
            self._sampler = ParticleGibbs(
                self._space, proposal.moves, self._sweeps[chain], 0, self._team
            )
        elif self._following != chain:
            self._sampler.follow(proposal.moves, self._sweeps[chain])
        self._following = chain
        if not walker.saved:
            walker.rest_at(np.array(list(self._starts(name, self._sampler))))
        if self._in_turn != name:
            self._sampler.take_up(derive(walker.key, purpose), walker.saved)
        return self._sampler

    def _starts(self, name: Name, sampler: ParticleGibbs) -> Iterator[NDArray[np.float64]]:
        """A new walker's first states: trees from warm-up, or without one from the prior."""
        slots = len(sampler.slots)
        for index, slot in enumerate(sampler.slots):
            if self._trainings:
                training, count = self._trainings[name[0]], self._rounds.walkers * slots
                training.start(slot.state, index * self._rounds.walkers + name[1], count)
            else:
                slot.state.set_position(self._space.posterior.start)
                key = derive(self.walkers[name].key, _STARTING, index)
                slot.start_from_prior(self._settings.particles, key)
            yield self._team.ranks.broadcast(slot.state.save())

    def advance(self, number: int, limit: int | None, deadline: float) -> None:
        """Works on a round, as far as it lies within the chains' first `limit` iterations."""
        stop = self._rounds.own_iterations(number).stop
        for name, walker in self.walkers.items():
            offset = self._rounds.offset(number, name[1])
            target = min(stop, limit - offset) if limit else stop
            if walker.iteration < target and not self._walk(name, target, offset, deadline):
                break

    def _walk(self, name: Name, target: int, offset: int, deadline: float) -> bool:
        """Runs a walker to its iteration `target`. Returns False if the time ran out."""
        walker, sampler, every = self.walkers[name], self._sampler_for(name), self._rounds.every
        room = target // every - sampler.iteration // every if self._leads else 0
        samples, count, in_time = Samples.blank(self._space.posterior, room), 0, True
        while in_time and sampler.iteration < target:
            if sampler.advance(soon(deadline)) and self._leads:
                row, rest = divmod(offset + sampler.iteration, every)
                walker.kept.offer(sampler.slots[0].state)
                if not rest:
                    samples.record(count, sampler.slots[self._logged_slots.of_row(row - 1)].state)
                    count += 1
            in_time = not self._team.ranks.maxima(is_over(deadline))[0]
        walker.unwritten = Samples.joined([walker.unwritten, samples[:count]])
        walker.saved = sampler.save_states()
        self._in_turn = name if sampler.iteration < target else None
        return in_time

    def iterations(self, chains: int) -> NDArray[np.int64]:
        """The iterations done, as [chains, walkers]; zero for the walkers of other ranks."""
        table = np.zeros((chains, self._rounds.walkers), np.int64)
        for name, walker in self.walkers.items():
            table[name] = walker.iteration if self._leads else 0
        return table

    def release(self, number: int, chain: int, iterations: int) -> Released | None:
        """Hands over this rank's unwritten samples among a chain's first `iterations`."""
        every, parts = self._rounds.every, []
        for walker_number in self._place.walkers:
            walker = self.walkers[chain, walker_number]
            if waiting := len(walker.unwritten):
                first = (self._rounds.offset(number, walker_number) + walker.iteration) // every
                first -= waiting
                if (count := min(waiting, iterations // every - first)) > 0:
                    parts.append(Released(first, walker.unwritten[:count]))
                    walker.unwritten = walker.unwritten[count:]
        if not parts:
            return None
        return Released(parts[0].first, Samples.joined([part.samples for part in parts]))

    def statistics(self) -> list[tuple[Name, NDArray, NDArray]]:
        """The name, the tallies of moves and the statistics of sweeps of each walker."""
        begun = ((name, w.saved) for name, w in self.walkers.items() if self._leads and w.saved)
        return [(name, saved["tallies"], saved["sweep_statistics"]) for name, saved in begun]

    def top_up(self) -> None:
        for name, walker in self.walkers.items():
            missing = min(walker.iteration, KEPT_FOR_EVIDENCE) - walker.kept.offered
            if (missing := self._team.ranks.broadcast(missing)) > 0:
                sampler = self._sampler_for(name, _TOPPING_UP)
                for _ in range(missing):
                    sampler.advance()
                    walker.kept.offer(sampler.slots[0].state)

    def free_sampler(self) -> None:
        self._sampler, self._sweeps, self._following = None, {}, None

    def save(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for name, walker in self.walkers.items():
            mine = under("chain", walker.saved) | walker.save_samples() if self._leads else {}
            if name == self._in_turn and self._sampler:
                mine |= under("chain", self._sampler.save_sweeps())
            arrays |= under(f"chain{name[0] + 1}/walker{name[1] + 1}", mine)
        for chain, proposal in self._proposals.items() if self._place.crew.rank == 0 else ():
            arrays |= under(f"chain{chain + 1}/proposal", to_arrays(proposal))
        return arrays
