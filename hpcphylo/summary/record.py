"""What a summary needs to know about a run beyond its samples. Every checkpoint stores it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.settings import DEFAULT_PRECISION
from hpcphylo.summary.summary_json import Entry


@dataclass(frozen=True)
class RunRecord:
    taxa: tuple[str, ...]
    rooted: bool
    sites: int
    alignment_name: str
    chain_count: int
    sampler: str  # "smc", "pg", "pgas" or "ipmcmc"
    proposal: str
    base: str
    particles: int
    tree_moves: bool
    seed: int
    model_lines: tuple[str, ...]  # the model and its priors, in words
    versions: Mapping[str, str]
    finished: bool
    log_marginal_likelihood: tuple[float, float] | None  # the estimate and its standard error
    no_evidence_reason: str | None
    ess_by_step: tuple[float, ...]  # the particles' mean relative ESS at each merge step
    rates: Mapping[str, float]  # of acceptance and other events
    objections: tuple[str, ...]  # the sampler's own reasons against calling the run converged
    smc_ess: float | None  # of the weighted draws from which "smc" resamples its trees
    precision: float = DEFAULT_PRECISION
    slots: int = 1  # IPMCMC's retained trees; see LoggedSlots for this and the next
    rotated_rows: int = 0
    walkers: int = 1
    sample_every: int = 1
    warnings: tuple[Mapping[str, str], ...] = ()  # each has a "kind" and a "text"
    until: str = "all"
    first_row: int = 0  # reviews of the walkers left out the log's rows before this
    lent: Sequence[Sequence[int]] = ()  # each a chain, and a clade's key that it learnt late
    freed: Sequence[Sequence[int]] = ()  # each a chain, and a walker of it that was restarted
    start: Entry | None = None  # what --start gave
    log_z: str = "auto"
    annealing: Mapping[str, float] | None = None  # the `annealing` of summary.json
    annealing_forecast: int = 0  # its likely iterations, if it was left out for its cost

    @property
    def rounds(self) -> Rounds:
        return Rounds(self.walkers, self.sample_every)

    @property
    def logged_slots(self) -> LoggedSlots:
        return LoggedSlots(self.slots, self.rotated_rows)

    def describe(self) -> Entry:
        """The `run` of summary.json."""
        return {
            "alignment": self.alignment_name,
            "sites": self.sites,
            "model": self.model_lines,
            "sampler": self.sampler,
            "proposal": self.proposal,
            "base": self.base,
            "particles": self.particles,
            "tree_moves": self.tree_moves,
            "chains": self.chain_count,
            "walkers": self.walkers,
            "precision": self.precision,
            "until": self.until,
            "log_z": self.log_z,
            "seed": self.seed,
            "start": self.start,
            "versions": self.versions,
            "ess_by_step": self.ess_by_step,
            "rates": self.rates,
            "smc_ess": self.smc_ess,
        }
