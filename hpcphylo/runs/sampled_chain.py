"""A chain after warm-up: its samples, the refits of its proposals, and its marginal likelihood."""

from numpy.typing import NDArray

from hpcphylo._native.streams import derive
from hpcphylo._native.sweep import now
from hpcphylo.arrays import Arrays, Section, under
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.records import from_arrays, to_arrays
from hpcphylo.samplers.bridging import Bridging, stored_reference
from hpcphylo.samplers.evidence import Evidence
from hpcphylo.samplers.kept_samples import KeptSamples
from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.paths import Reference
from hpcphylo.samplers.pg import Chain
from hpcphylo.settings import Settings
from hpcphylo.warm_up.proposals import ChainProposal, fit_chain_proposal, fit_reference
from hpcphylo.warm_up.training import Training

# After these iterations the proposals are fitted again, to the chain's own samples too. They are
# few and ever rarer, and each stretch between them keeps the posterior, so no sample is discarded.
REFITS = (200, 600, 1800, 5400, 16_200, 48_600)
# A run that another version began may have kept no samples; it goes on unlogged to have so many.
KEPT_FOR_EVIDENCE = 1000
_BUFFER_ROWS = 2048
_ITERATING, _STARTING, _BRIDGING, _TOPPING_UP = range(4)


class SampledChain:
    """Its methods are collective over the team, whose first rank fits and holds the samples.

    With `stored`, it continues from there. What the stored proposals drew or measured is used only
    `with_proposals`; otherwise new ones are fitted.
    """

    def __init__(
        self,
        space: Coordinates,
        settings: Settings,
        training: Training | None,
        key: int,
        team: Team,
        stored: Arrays | None = None,
        *,
        with_proposals: bool,
        logged_slots: LoggedSlots,
    ) -> None:
        self._space, self._settings, self._training = space, settings, training
        self._key, self._team = key, team
        self._kept = KeptSamples(space.posterior)
        self._bridging: Bridging | None = None
        if stored and (kept := Section(stored, "kept")):
            self._kept.restore(kept)
        if stored and with_proposals:
            self._proposal = from_arrays(ChainProposal, Section(stored, "proposal"))
        else:
            self._proposal = self._fit()
        self.chain = self._new_chain(_ITERATING)
        self._logged_slots = logged_slots
        if not stored:
            self._start()
        elif not with_proposals:
            self.chain.restore_states(stored)
        else:
            self.chain.restore(stored)
            if bridging := Section(stored, "bridging"):
                self._start_bridging(stored_reference(bridging)).restore(bridging)

    def _fit(self) -> ChainProposal:
        history = self._kept.samples if self._kept.offered >= REFITS[0] else None
        return self._team.ranks.on_root(
            lambda: fit_chain_proposal(self._space, self._settings, self._training, history)
        )

    def _new_chain(self, purpose: int) -> Chain:
        sweeps = self._proposal.sweeps(self._space, self._settings)
        key = derive(self._key, purpose)
        return Chain(self._space, self._proposal.moves, sweeps, key, self._team)

    def _start(self) -> None:
        for index, slot in enumerate(self.chain.slots):
            if self._training:
                slot.state.load(self._training.starts[index % len(self._training.starts)])
            else:
                key = derive(self._key, _STARTING, index)
                slot.start_from_prior(self._settings.particles or 0, key)
                slot.state.load(self._team.ranks.broadcast(slot.state.save()))

    def advance(self, target: int, deadline: float) -> Samples:
        """Iterates toward `target`; the team's first rank gets the new samples."""
        chain, ranks, every, count = self.chain, self._team.ranks, self._settings.sample_every, 0
        room = min(_BUFFER_ROWS, (target - chain.iteration) // every + 1)
        samples = Samples.blank(self._space.posterior, room if ranks.rank == 0 else 0)
        while chain.iteration < target and count < room and chain.advance(deadline):
            self._bridging = None
            number, rest = divmod(chain.iteration, every)
            if ranks.rank == 0:
                self._keep(chain)
                if not rest:
                    samples.record(count, chain.slots[self._logged_slots.of_row(number - 1)].state)
            count += not rest
            if self._training and chain.iteration in REFITS:
                self._refit()
            if ranks.maxima(now() > deadline)[0]:
                break
        return samples[:count]

    def _keep(self, chain: Chain) -> None:
        self._kept.offer(chain.slots[0].state)

    def _refit(self) -> None:
        self._proposal = self._fit()
        self.chain.follow(self._proposal.moves, self._proposal.sweeps(self._space, self._settings))

    def measure_evidence(self, deadline: float) -> Evidence | None:
        """The answer, once there is one."""
        training, ranks = self._training, self._team.ranks
        if not training:
            return Evidence(reason="without a warm-up there is no guide to measure it against")
        if not self._bridging:
            self._top_up()
            kept = self._kept.samples
            self._start_bridging(
                ranks.on_root(lambda: fit_reference(self._space, training, kept[: len(kept) // 2]))
            )
        assert self._bridging
        return self._bridging.advance(deadline)

    def _top_up(self) -> None:
        wanted = min(self.chain.iteration, KEPT_FOR_EVIDENCE)
        missing = self._team.ranks.broadcast(wanted - self._kept.offered)
        if missing <= 0:
            return
        copy = self._new_chain(_TOPPING_UP)
        for slot, original in zip(copy.slots, self.chain.slots, strict=True):
            slot.state.load(original.state.save())
        for _ in range(missing):
            copy.advance()
            self._keep(copy)

    def _start_bridging(self, reference: Reference) -> Bridging:
        kept, ranks = self._kept.samples, self._team.ranks
        self._bridging = Bridging(
            self._space,
            reference,
            ranks.broadcast(kept[len(kept) // 2 :]),
            iterations=self.chain.iteration,
            key=derive(self._key, _BRIDGING),
            ranks=ranks,
        )
        return self._bridging

    def end_bridging(self) -> None:
        self._bridging = None

    def save(self) -> dict[str, NDArray]:
        arrays = self.chain.save()
        if self._team.ranks.rank == 0:
            arrays |= under("proposal", to_arrays(self._proposal)) | under(
                "kept", self._kept.save()
            )
            arrays |= under("bridging", self._bridging.save() if self._bridging else {})
        return arrays
