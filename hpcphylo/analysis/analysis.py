"""The data and settings of a run, complete and in the form that a checkpoint keeps."""

import json
import math
import secrets
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.preparation import OF_THE_MODEL, prepare
from hpcphylo.arrays import Arrays, array_text, text_array
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.model import specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.layout import Layout
from hpcphylo.parallel.site_teams import SitePlan, most_site_ranks
from hpcphylo.samplers.evidence import Evidence
from hpcphylo.samplers.rounds import Rounds, default_walkers
from hpcphylo.settings import RunSettings, Settings
from hpcphylo.store.records import from_object, to_object

DEFAULT_PARTICLES = {
    ("gibbs", "guided"): 8,
    ("gibbs", "prior"): 100,
    ("smc", "guided"): 512,
    ("smc", "prior"): 10_000,
}
# A look-ahead knows the main peak best, so eager resampling drops particles bound for another.
DEFAULT_THRESHOLDS = {"guided": 0.2, "prior": 0.5}
# Beyond this, a few draws carry the estimate of the prior's mass, and its error is itself in doubt.
_LARGEST_MASS_ERROR = 0.2


@dataclass(frozen=True)
class Analysis:
    alignment: Alignment
    alignment_name: str
    partitions: tuple[Partition, ...]
    settings: RunSettings
    warnings: tuple[dict[str, str], ...] = ()  # each with a "kind" and a "text"
    remarks: tuple[str, ...] = ()

    @classmethod
    def plan(cls, alignment: Alignment, alignment_name: str, settings: Settings) -> "Analysis":
        """Checks all that can be checked, and makes every choice that was left open."""
        made = prepare(alignment, settings)
        resolved = _with_sampler_defaults(made.settings, made.alignment.cells.size)
        has_parameters = specify(resolved, made.partitions).dimension > 0
        if resolved.sampler == "smc":
            if has_parameters and not resolved.warm_up:
                raise InputError(
                    "smc draws free parameters from a warm-up; fix them, or allow one."
                )
            if not has_parameters and resolved.base == "prior":
                resolved = replace(resolved, warm_up=0)
        return cls(
            made.alignment, alignment_name, made.partitions, resolved, made.warnings, made.remarks
        )

    @cached_property
    def posterior(self) -> Posterior:
        model = specify(self.settings, self.partitions)
        return Posterior(self.alignment, model, prior_only=self.settings.prior_only)

    @property
    def smc_nodes(self) -> int:
        """The number of sweeps that a walker runs side by side."""
        return self.settings.nodes if self.settings.sampler == "ipmcmc" else 1

    @property
    def slots(self) -> int:
        """The number of trees that a walker retains, one for each conditional sweep."""
        return self.settings.conditional_nodes if self.settings.sampler == "ipmcmc" else 1

    @property
    def model_lines(self) -> tuple[str, ...]:
        ignored = ("The sequences are ignored, so this samples the prior",)
        left_out = tuple(line for line in self.remarks if line.startswith(OF_THE_MODEL))
        return self.posterior.model.describe() + left_out + ignored * self.settings.prior_only

    def normalised(self, evidence: Evidence) -> Evidence:
        """Samplers measure log Z under a prior whose mass the clades have changed."""
        if evidence.reason or not self.posterior.model.clades:
            return evidence
        log_mass, error = self.posterior.log_prior_mass
        if error > _LARGEST_MASS_ERROR:
            return Evidence(reason="the clades leave too little of the prior to normalise it")
        return Evidence(evidence.estimate - log_mass, math.hypot(evidence.error, error))

    @property
    def rounds(self) -> Rounds:
        return Rounds(self.settings.walkers, self.settings.sample_every)

    @property
    def partial_bytes(self) -> int:
        """The size of one node's partial likelihoods, over all sites."""
        return 8 * self.posterior.patterns.partial_size

    @cached_property
    def site_plan(self) -> SitePlan:
        return SitePlan(
            useful=self.layout(1).useful_ranks,
            most=most_site_ranks([group.work for group in self.posterior.groups]),
            memory=2 * self.posterior.taxa * self.partial_bytes,
        )

    @property
    def useful_ranks(self) -> int:
        return self.site_plan.useful * self.site_plan.most

    def layout(self, ranks: int) -> Layout:
        """Of the ranks that lead site teams."""
        settings, rounds = self.settings, self.rounds
        walkers = rounds.walkers_within(settings.iterations)
        return Layout(
            ranks,
            settings.chains,
            self.smc_nodes,
            settings.particles,
            walkers,
            rounds.walkers - walkers,
        )

    def arrays(self) -> dict[str, NDArray]:
        membership = np.empty(self.alignment.cells.shape[1], np.int32)
        for index, partition in enumerate(self.partitions):
            membership[partition.sites] = index
        description = {
            "alignment_name": self.alignment_name,
            "taxa": self.alignment.taxa,
            **self.alignment.reading(),
            "partitions": [{"name": p.name, "model": p.model} for p in self.partitions],
            "settings": to_object(self.settings, "Settings"),
            "warnings": self.warnings,
            "remarks": self.remarks,
        }
        return {
            "description": text_array(json.dumps(description, default=_plain)),
            "alignment": self.alignment.cells,
            "partition_of_site": membership,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Analysis":
        description = json.loads(array_text(arrays["description"]))
        membership = arrays["partition_of_site"]
        return cls(
            Alignment(tuple(description["taxa"]), arrays["alignment"]).read_as(description),
            description["alignment_name"],
            tuple(
                Partition(entry["name"], np.flatnonzero(membership == index), entry["model"])
                for index, entry in enumerate(description["partitions"])
            ),
            from_object(RunSettings, description["settings"], "Settings"),
            tuple(description.get("warnings", ())),
            tuple(description.get("remarks", ())),
        )


def _with_sampler_defaults(asked: Settings, cells: int) -> RunSettings:
    smc, threshold = asked.sampler == "smc", asked.ess_threshold
    settings = RunSettings.of(
        asked,
        seed=secrets.randbits(32) if asked.seed is None else asked.seed,
        particles=asked.particles or DEFAULT_PARTICLES["smc" if smc else "gibbs", asked.base],
        ess_threshold=DEFAULT_THRESHOLDS[asked.base] if threshold is None else threshold,
        chains=1 if smc else asked.chains,
    )
    walkers = asked.walkers if asked.walkers and not smc else default_walkers(settings, cells)
    return replace(settings, walkers=walkers)


def _plain(value: object) -> object:
    """For the numpy values and paths that callers of the Python API pass."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
