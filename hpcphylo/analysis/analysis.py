"""An analysis: the data, their partitions, and settings with every choice made.

It is all that a run needs from the user, so a checkpoint keeps it and `resume` needs no other file.
"""

import json
import math
import secrets
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.annealed_prior import annealed_log_mass
from hpcphylo.analysis.assembly import OF_THE_MODEL
from hpcphylo.analysis.outgroup import check_outgroup
from hpcphylo.analysis.preparation import prepare
from hpcphylo.analysis.start import read_start
from hpcphylo.arrays import Arrays, Section, array_text, text_array, under
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import Differences
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.model import specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.layout import Layout
from hpcphylo.parallel.site_teams import SitePlan, most_site_ranks
from hpcphylo.samplers.evidence import Evidence
from hpcphylo.samplers.rounds import Rounds, default_walkers
from hpcphylo.settings import RunSettings, Settings
from hpcphylo.store.records import from_arrays, from_object, to_arrays, to_object
from hpcphylo.warm_up.given import GivenStart

# By base.
GIBBS_PARTICLES, SMC_PARTICLES = {"guided": 8, "prior": 100}, {"guided": 512, "prior": 10_000}
# The guided base's weights favour the main peak, so eager resampling would lose the other peaks.
DEFAULT_THRESHOLDS = {"guided": 0.2, "prior": 0.5}
# With a larger error in the prior's log mass, so few draws carry it that the error is in doubt too.
_LARGEST_MASS_ERROR = 0.2


@dataclass(frozen=True)
class Analysis:
    alignment: Alignment
    alignment_name: str
    partitions: tuple[Partition, ...]
    settings: RunSettings
    warnings: tuple[dict[str, str], ...] = ()  # each with a "kind" and a "text"
    remarks: tuple[str, ...] = ()
    start: GivenStart | None = None

    @classmethod
    def plan(cls, alignment: Alignment, name: str, settings: Settings) -> "Analysis":
        """Checks all that can be checked, and makes every choice that was left open."""
        made = prepare(alignment, settings)
        chosen = _with_sampler_defaults(made.settings, made.alignment.cells.size)
        model = specify(chosen, made.partitions)
        has_parameters = model.dimension > 0
        if chosen.sampler == "smc" and has_parameters and not chosen.warm_up:
            raise InputError("smc draws free parameters from a warm-up; fix them, or allow one.")
        if chosen.sampler == "smc" and not has_parameters and chosen.base == "prior":
            if chosen.start:
                raise InputError("smc on the prior base with no free parameter cannot use --start.")
            chosen = replace(chosen, warm_up=0)
        check_outgroup(made.alignment.taxa, chosen.outgroup)
        warnings, remarks, start = made.warnings, made.remarks, None
        if chosen.start:
            start, findings, remark = read_start(
                Path(chosen.start), made.alignment.taxa, model, chosen.seed
            )
            warnings += tuple({"kind": kind, "text": text} for kind, text in findings)
            remarks += (remark,)
        return cls(made.alignment, name, made.partitions, chosen, warnings, remarks, start)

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
        """The model and its priors in words."""
        remarks = [line for line in self.remarks if line.startswith(OF_THE_MODEL)]
        if self.settings.prior_only:
            remarks.append("The sequences are ignored, so this samples the prior")
        return (*self.posterior.model.describe(), *remarks)

    def describe_start(self) -> dict[str, object] | None:
        """The `run.start` of summary.json."""
        if not (self.start and self.settings.start):
            return None
        return {
            "source": str(Path(self.settings.start).name or self.settings.start),
            "trees": len(self.start.parents),
            "parameters": bool(np.isfinite(self.start.positions).any()),
            "pruned_taxa": self.start.pruned_taxa,
            "placed_taxa": int(self.start.is_placed.sum()),
        }

    @cached_property
    def log_prior_mass(self) -> tuple[float, float]:
        """The log of what clades leave of the prior, and its error; infinite if it is unknown."""
        log_mass, error = self.posterior.log_prior_mass
        if error <= _LARGEST_MASS_ERROR:
            return log_mass, error
        if self.settings.log_z in ("auto", "never"):
            return -math.inf, math.inf
        prior = Posterior(self.alignment, self.posterior.model, prior_only=True)
        return annealed_log_mass(prior, min(self.settings.log_z_error / 2, _LARGEST_MASS_ERROR))

    def normalised(self, evidence: Evidence) -> Evidence:
        """Corrects log Z for the mass of the prior, which is not 1 given clades, or given dates of
        which it is a density too."""
        model = self.posterior.model
        if evidence.reason or not (model.has_clades or model.weighs_dates):
            return evidence
        log_mass, error = self.log_prior_mass
        if error == math.inf and model.weighs_dates:
            return Evidence(reason="this tree prior is normalised only under --log-z always")
        if error == math.inf:
            return Evidence(reason="the clades leave too little of the prior to normalise it")
        return Evidence(evidence.estimate - log_mass, math.hypot(evidence.error, error))

    @property
    def rounds(self) -> Rounds:
        return Rounds(self.settings.walkers, self.settings.sample_every)

    @property
    def partial_bytes(self) -> int:
        """The size of one node's partial likelihoods, over all sites."""
        return self.posterior.patterns.partial_bytes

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
        """How sampling is spread over this many ranks, each the leader of a site team."""
        chains, particles = self.settings.chains, self.settings.particles
        used = self.rounds.walkers_within(self.settings.iterations)
        return Layout(ranks, chains, self.smc_nodes, particles, used, self.rounds.walkers - used)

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
        cells = self.alignment.cells
        if isinstance(cells, Differences):
            data = under("differences", to_arrays(cells))
        else:
            data = {"alignment": cells}
        return {
            "description": text_array(json.dumps(description, default=_plain)),
            **data,
            "partition_of_site": membership,
            **under("start", to_arrays(self.start) if self.start else {}),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Analysis":
        description = json.loads(array_text(arrays["description"]))
        membership = arrays["partition_of_site"]
        sparse = Section(arrays, "differences")
        cells = from_arrays(Differences, sparse) if sparse else arrays["alignment"]
        return cls(
            Alignment(tuple(description["taxa"]), cells).read_as(description),
            description["alignment_name"],
            tuple(
                Partition(entry["name"], np.flatnonzero(membership == index), entry["model"])
                for index, entry in enumerate(description["partitions"])
            ),
            from_object(RunSettings, description["settings"], "Settings"),
            tuple(description.get("warnings", ())),
            tuple(description.get("remarks", ())),
            from_arrays(GivenStart, start) if (start := Section(arrays, "start")) else None,
        )


def _with_sampler_defaults(asked: Settings, cells: int) -> RunSettings:
    smc, threshold = asked.sampler == "smc", asked.ess_threshold
    settings = RunSettings.of(
        asked,
        seed=secrets.randbits(32) if asked.seed is None else asked.seed,
        particles=asked.particles or (SMC_PARTICLES if smc else GIBBS_PARTICLES)[asked.base],
        ess_threshold=DEFAULT_THRESHOLDS[asked.base] if threshold is None else threshold,
        chains=1 if smc else asked.chains,
    )
    walkers = asked.walkers if asked.walkers and not smc else default_walkers(settings, cells)
    return replace(settings, walkers=walkers)


def _plain(value: object) -> object:
    """A JSON value for the numpy values and paths that callers of the Python API pass."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
