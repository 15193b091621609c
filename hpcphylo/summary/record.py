"""What a summary needs to know about a run beyond its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hpcphylo.samplers.logged_slots import LoggedSlots
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.settings import DEFAULT_PRECISION


@dataclass(frozen=True)
class RunRecord:
    """The data, settings and sampler statistics of a run.

    `sampler` is "smc", "pg", "pgas" or "ipmcmc". `model_lines` state the model and its priors in
    words. `log_marginal_likelihood` is an estimate and its standard error, or None with a
    `no_evidence_reason`. `ess_by_step` is the mean relative particle ESS at each merge step.
    `objections` are the sampler's own reasons why the run cannot be called converged.
    `smc_ess` is the effective number of weighted draws behind the resample that "smc" writes.
    Reviews of the walkers left out the rows before `first_row`; `lent` has a chain and a key for
    each clade that a chain learnt from the others, and `freed` a chain and a walker.
    """

    taxa: tuple[str, ...]
    rooted: bool
    sites: int
    alignment_name: str
    chain_count: int
    sampler: str
    proposal: str
    base: str
    particles: int
    tree_moves: bool
    seed: int
    model_lines: tuple[str, ...]
    versions: Mapping[str, str]
    finished: bool
    log_marginal_likelihood: tuple[float, float] | None
    no_evidence_reason: str | None
    ess_by_step: tuple[float, ...]
    rates: Mapping[str, float]
    objections: tuple[str, ...]
    smc_ess: float | None
    precision: float = DEFAULT_PRECISION
    slots: int = 1
    rotated_rows: int = 0
    walkers: int = 1
    sample_every: int = 1
    warnings: tuple[Mapping[str, str], ...] = ()  # each has a "kind" and a "text"
    until: str = "all"
    first_row: int = 0
    lent: Sequence[Sequence[int]] = ()
    freed: Sequence[Sequence[int]] = ()

    @property
    def rounds(self) -> Rounds:
        return Rounds(self.walkers, self.sample_every)

    @property
    def logged_slots(self) -> LoggedSlots:
        return LoggedSlots(self.slots, self.rotated_rows)
