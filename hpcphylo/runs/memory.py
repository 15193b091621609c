"""Estimates the memory that a run needs, and refuses a run that the machine cannot hold.

The constants are bytes, rounded up from the peaks of real runs.
"""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.limits import effort
from hpcphylo.errors import InputError
from hpcphylo.parallel.launcher import number_in
from hpcphylo.samplers.jumping import JUMP_BYTES
from hpcphylo.samplers.kept_samples import capacity
from hpcphylo.samplers.pg import PARTIALS_BYTES
from hpcphylo.samplers.recipe import is_worth_drawing
from hpcphylo.samplers.smc import MOST_SAMPLES
from hpcphylo.warm_up.given import with_start
from hpcphylo.warm_up.plan import most_trees, stages
from hpcphylo.warm_up.training import fitted_trees

_INTERPRETER = 90 << 20
# Per tree node of a particle, with its copy in a checkpoint; per particle; per taxon of a draw.
_NODE, _PARTICLE, _DRAW = 330, 140, 200
# The share of particles that stay distinct on the prior base, where resampling leaves few lineages.
_SURVIVING = 0.1
# While the guide is fitted: per node of each warm-up tree.
_FITTING = 220
# While proposals are refitted: per node whose split is in no other sample, and per parameter.
_REFITTING, _COORDINATE = 440, 64
_USUAL_FITTING = 60  # per node of either kind, where most splits recur
# In the summary: per logged value, of which it has three copies; per tree node, up to a limit.
_VALUE, _HELD_NODE, _MOST_HELD_NODES = 24, 14, 10_000_000
# If the longest run allowed would log more values than the first number, the estimate assumes the
# second number of samples per chain, which is several times what a run usually needs.
_MOST_VALUES, _AMPLE_SAMPLES = 1 << 22, 10_000
_SITE = 40  # while sites are compressed to patterns


def memory_per_rank(analysis: Analysis, ranks: int) -> int:
    """An upper estimate, in bytes, for the rank that needs most."""
    sampling, fitting = _needs(analysis, ranks, at_worst=True)
    reading = _INTERPRETER + analysis.alignment.reading_bytes
    summing_up = fitting // 2 + _summary(analysis)  # not all that a fit took is given back
    return max(reading, sampling + fitting, sampling + summing_up)


def memory_of_ranks(analysis: Analysis, ranks: int, ranks_here: int) -> int:
    """The bytes that one machine's ranks need while sampling; the summary can be made elsewhere.

    Each chain's fit, with the trials that other ranks make for it, counts as two on this machine.
    """
    sampling, fitting = _needs(analysis, ranks, at_worst=False)
    return ranks_here * sampling + min(ranks_here, 2 * analysis.settings.chains) * fitting


def _needs(analysis: Analysis, ranks: int, *, at_worst: bool) -> tuple[int, int]:
    """The bytes that every rank needs to sample, and the further bytes of one that fits."""
    posterior, settings = analysis.posterior, analysis.settings
    # At worst, ranks' shares of the sites are uneven in memory, and warm-up takes every stage.
    unevenness = 1.5 if at_worst else 1
    sharing = analysis.site_plan.for_sampling(ranks)
    smallest = analysis.site_plan.least(ranks) if settings.warm_up else sharing[-1]
    taxa, partial = posterior.taxa, analysis.partial_bytes * min(1, unevenness / smallest)
    # Given drawn categories, only the marginal likelihood keeps whole partials, and it seldom can.
    if is_worth_drawing(posterior) and not at_worst and settings.log_z in ("auto", "never"):
        partial *= posterior.patterns.drawn_partial_size / posterior.patterns.partial_size
    teams = analysis.layout(len(sharing)).teams
    nodes = math.ceil(analysis.smc_nodes / len(teams[-1]))
    particles = math.ceil(settings.particles / teams[-1][-1])

    states = (analysis.slots * 1.5 + 0.25) * taxa * partial
    cached = min(PARTIALS_BYTES, nodes * particles * taxa // 2 * partial)
    cached += min(JUMP_BYTES, taxa * partial)
    smc = settings.sampler == "smc"
    resamples = settings.ess_threshold > 0.1 and posterior.patterns.sites
    surviving = _SURVIVING if settings.base == "prior" and resamples else 1
    particle = _PARTICLE + smc * posterior.compiled.point_size + taxa * (8 + surviving * _NODE)
    population = nodes * particles * particle
    draws = settings.particles * (settings.iterations or (101 if settings.base == "guided" else 1))
    logged = len(posterior.columns) * _VALUE
    resample = smc * min(draws, MOST_SAMPLES * surviving) * ((taxa + 2) * _DRAW + logged)
    plan = with_start(stages(posterior, settings), analysis.start)
    trees = most_trees(plan, taxa, further=at_worst)
    training = trees * 2 * taxa * 12 * settings.chains
    # The samples kept for refits are held once, copied for a checkpoint, and expanded in a fit.
    rows = 0 if smc or not trees else min(capacity(posterior, 1), settings.iterations or math.inf)
    held = 2 * settings.chains * (28 * taxa + 8 * posterior.dimension)
    kept = rows * (held + posterior.dimension * _COORDINATE)
    refitted = min(rows, fitted_trees(taxa))
    worst = trees * _FITTING + refitted * _REFITTING
    fitting = 2 * taxa * (worst if at_worst else (trees + refitted) * _USUAL_FITTING)
    sampling = _INTERPRETER + _data(analysis) + training + states + cached + population
    return int(sampling), int(fitting + resample + kept)


def _summary(analysis: Analysis) -> int:
    """The bytes that the summary of the longest likely run needs."""
    settings, posterior = analysis.settings, analysis.posterior
    if settings.sampler == "smc":
        return 0  # counted with its draws
    columns, longer = len(posterior.columns) + 2, max(1, effort(settings.precision))
    if settings.iterations:
        each = settings.iterations / settings.sample_every
    else:
        each = longer * min(stop_rule.MOST_SAMPLES, max(_AMPLE_SAMPLES, _MOST_VALUES / columns))
    samples = settings.chains * each
    nodes = min(samples * 2 * posterior.taxa, _MOST_HELD_NODES)
    return int(samples * columns * _VALUE + nodes * _HELD_NODE)


def _data(analysis: Analysis) -> int:
    """The bytes that grow with the number of sites, however few patterns they make."""
    alignment, groups = analysis.alignment, analysis.posterior.groups
    models = analysis.posterior.model.substitutions
    pairs = zip(models, analysis.partitions, strict=True)
    cell = sum(model.bytes_per_cell * len(partition.sites) for model, partition in pairs)
    variable = sum(group.variable_sites for group in groups)
    # Parsimony unpacks each cell of a variable site into a number for every state, twice.
    unpacked = 180 if any(model.parsimony_states > 4 for model in models) else 12
    taxa, sites = alignment.cells.shape
    cell *= isinstance(alignment.cells, np.ndarray)
    return taxa * (cell + unpacked * variable) + _SITE * sites


def machine_memory() -> int:
    """The bytes of this machine, or what SLURM or a control group allows the job if less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    per_cpu = (number_in("SLURM_MEM_PER_CPU") or 0) * (number_in("SLURM_CPUS_ON_NODE") or 0)
    if megabytes := number_in("SLURM_MEM_PER_NODE") or per_cpu:
        limits.append(megabytes << 20)
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                root, group = Path("/sys/fs/cgroup", controllers), Path(name.lstrip("/"))
                file = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (group, *group.parents):
                    with suppress(OSError, ValueError):
                        limits.append(int((root / folder / file).read_text()))
    return min(limits)


def format_bytes(size: float) -> str:
    return f"{size / 2**30:.1f} GB" if size >= 2**30 else f"{size / 2**20:.0f} MB"


def require_memory(analysis: Analysis, ranks: int, ranks_here: int) -> None:
    needed, available = memory_of_ranks(analysis, ranks, ranks_here), machine_memory()
    if needed > available:
        raise InputError(
            f"this run needs about {format_bytes(needed)} of memory on a machine that has "
            f"{format_bytes(available)} for it. Use fewer particles, chains or ranks per machine, "
            "or ask for more memory."
        )
