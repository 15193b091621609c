"""The memory that a run needs, and the memory that there is."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.convergence import stop_rule
from hpcphylo.convergence.limits import effort
from hpcphylo.errors import InputError
from hpcphylo.samplers.kept_samples import capacity
from hpcphylo.samplers.pg import JUMP_BYTES, PARTIALS_BYTES
from hpcphylo.samplers.smc import MOST_SAMPLES
from hpcphylo.warm_up.plan import most_trees, stages

_INTERPRETER = 90 << 20
# A node, with its packing for a checkpoint; and a taxon of each tree that smc keeps and writes.
_NODE, _PARTICLE, _DRAW = 330, 140, 200
_SURVIVING = 0.1
# Fitting the guide holds this much for every node of every warm-up tree.
_FITTING = 220
# A refit holds this much for a node whose split is in no other sample, and for a coordinate.
_REFITTING, _COORDINATE = 440, 64
# The summary holds three copies of a logged value, and the trees up to a limit.
_VALUE, _HELD_NODE, _MOST_HELD_NODES = 24, 14, 10_000_000
# Where a log is so wide that the longest run would pass so many values, a run is taken to end at
# so many samples per chain, which is some times what it usually needs.
_MOST_VALUES, _AMPLE_SAMPLES = 1 << 22, 10_000
# While sites become patterns: the copies of a cell of each alphabet, and a site's indices.
_CELL, _SITE = {"dna": 6, "protein": 24, "standard": 56}, 40


def memory_per_rank(analysis: Analysis, ranks: int) -> int:
    """An upper estimate, in bytes, for the rank that needs most."""
    sampling, fitting = _needs(analysis, ranks, at_worst=True)
    reading = _INTERPRETER + analysis.alignment.reading_bytes
    summing_up = fitting // 2 + _summary(analysis)  # not all that a fit took is given back
    return max(reading, sampling + fitting, sampling + summing_up)


def memory_of_ranks(analysis: Analysis, ranks: int, ranks_here: int) -> int:
    """On one machine, while sampling: the files have been read, and a summary can be made
    elsewhere. Two ranks per chain fit proposals, and all of those may be here."""
    sampling, fitting = _needs(analysis, ranks, at_worst=False)
    return ranks_here * sampling + min(ranks_here, 2 * analysis.settings.chains) * fitting


def _needs(analysis: Analysis, ranks: int, *, at_worst: bool) -> tuple[int, int]:
    """Of every rank, and beyond that of one that gathers samples."""
    posterior, settings = analysis.posterior, analysis.settings
    # At worst, ranks' shares of the sites are uneven in memory, and warm-up takes every stage.
    unevenness = 1.5 if at_worst else 1
    sharing = analysis.site_plan.for_sampling(ranks)
    smallest = analysis.site_plan.least(ranks) if settings.warm_up else sharing[-1]
    taxa, partial = posterior.taxa, analysis.partial_bytes * min(1, unevenness / smallest)
    teams = analysis.layout(len(sharing)).teams
    nodes = math.ceil(analysis.nodes[0] / len(teams[-1]))
    particles = math.ceil(analysis.settings.particles / teams[-1][-1])

    states = (analysis.nodes[1] * 1.5 + 0.25) * taxa * partial
    cached = min(PARTIALS_BYTES, nodes * particles * taxa // 2 * partial)
    cached += min(JUMP_BYTES, taxa * partial)
    smc = settings.sampler == "smc"
    # On the prior base, resampling leaves few lineages, and smc has few distinct trees to write.
    collapses = (
        settings.base == "prior"
        and analysis.settings.ess_threshold > 0.1
        and posterior.patterns.sites
    )
    surviving = _SURVIVING if collapses else 1
    particle = _PARTICLE + smc * posterior.compiled.point_size + taxa * (8 + surviving * _NODE)
    population = nodes * particles * particle
    draws = analysis.settings.particles * (
        settings.iterations or 1 + 100 * (settings.base == "guided")
    )
    logged = len(posterior.columns) * _VALUE
    resample = smc * min(draws, MOST_SAMPLES * surviving) * ((taxa + 2) * _DRAW + logged)
    trees = most_trees(stages(posterior, settings), further=at_worst)
    training, fitting = trees * 2 * taxa * 12 * settings.chains, trees * 2 * taxa * _FITTING
    # Samples for refits: held, in a checkpoint, and in a fit.
    rows = 0 if smc or not trees else min(capacity(posterior, 1), settings.iterations or math.inf)
    held = 2 * settings.chains * (28 * taxa + 8 * posterior.dimension)
    kept = rows * (held + 2 * taxa * _REFITTING + posterior.dimension * _COORDINATE)
    sampling = _INTERPRETER + _data(analysis) + training + states + cached + population
    return int(sampling), int(fitting + resample + kept)


def _summary(analysis: Analysis) -> int:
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
    """What grows with the sites themselves, however few patterns they make."""
    alignment, groups = analysis.alignment, analysis.posterior.groups
    cell = sum(_CELL[alignment.alphabet_of(p.sites)] * len(p.sites) for p in analysis.partitions)
    variable = sum(int(g.counts[np.bitwise_and.reduce(g.sets, axis=0) == 0].sum()) for g in groups)
    # Parsimony unpacks each cell of a variable site into a number for every state, twice.
    unpacked = 180 if any(group.alphabet.name == "protein" for group in groups) else 12
    taxa, sites = alignment.cells.shape
    return taxa * (cell + unpacked * variable) + _SITE * sites


def machine_memory() -> int:
    """Of this machine, or what SLURM or a control group allows the job, if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    per_cpu = _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE")
    if megabytes := _number("SLURM_MEM_PER_NODE") or per_cpu:
        limits.append(megabytes << 20)
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                group = Path(name.lstrip("/"))
                file = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (group, *group.parents):
                    with suppress(OSError, ValueError):
                        limits.append(
                            int(Path("/sys/fs/cgroup", controllers, folder, file).read_text())
                        )
    return min(limits)


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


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
