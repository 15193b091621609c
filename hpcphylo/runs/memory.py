"""The memory that a run needs, and the memory that there is."""

import math
import os
from contextlib import suppress
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.runs.analysis import Analysis
from hpcphylo.samplers.kept_samples import capacity
from hpcphylo.samplers.pg import PARTIALS_BYTES
from hpcphylo.samplers.smc import MOST_SAMPLES
from hpcphylo.warm_up.plan import stages

_INTERPRETER = 90 << 20
# A node, with its packing for a checkpoint; and a taxon of each tree that smc keeps and writes.
_NODE, _PARTICLE, _DRAW = 330, 140, 200
_SURVIVING = 0.1
# Fitting the guide holds this much for every node of every warm-up tree.
_FITTING = 220


def memory_per_rank(analysis: Analysis, ranks: int) -> int:
    """An upper estimate, in bytes, for the rank that needs most."""
    # Shares of the sites are even in work, and not quite in memory.
    return sum(_needs(analysis, ranks, unevenness=1.5))


def memory_of_ranks(analysis: Analysis, ranks: int, ranks_here: int) -> int:
    """On one machine. Two ranks per chain fit proposals, and all of those may be here."""
    sampling, fitting = _needs(analysis, ranks, unevenness=1)
    return ranks_here * sampling + min(ranks_here, 2 * analysis.settings.chains) * fitting


def _needs(analysis: Analysis, ranks: int, unevenness: float) -> tuple[int, int]:
    """Of every rank, and beyond that of one that gathers samples."""
    posterior, settings = analysis.posterior, analysis.settings
    sharing = analysis.site_plan.for_sampling(ranks)
    smallest = analysis.site_plan.least(ranks) if settings.warm_up else sharing[-1]
    taxa, partial = posterior.taxa, analysis.partial_bytes * min(1, unevenness / smallest)
    teams = analysis.layout(len(sharing)).teams
    nodes = math.ceil(analysis.nodes[0] / len(teams[-1]))
    particles = math.ceil(analysis.particles / teams[-1][-1])

    states = (analysis.nodes[1] * 1.5 + 0.25) * taxa * partial
    cached = min(PARTIALS_BYTES, nodes * particles * taxa // 2 * partial)
    smc = settings.sampler == "smc"
    # On the prior base, resampling leaves few lineages, and smc has few distinct trees to write.
    collapses = settings.base == "prior" and analysis.threshold > 0.1 and posterior.patterns.sites
    surviving = _SURVIVING if collapses else 1
    particle = _PARTICLE + smc * posterior.compiled.point_size + taxa * (8 + surviving * _NODE)
    population = nodes * particles * particle
    draws = analysis.particles * (settings.iterations or 1 + 100 * (settings.base == "guided"))
    resample = smc * min(draws, MOST_SAMPLES * surviving) * (taxa + 2) * _DRAW
    trees = sum(s.jobs * s.kept for s in stages(posterior, settings)[:-1])
    training, fitting = trees * 2 * taxa * 12 * settings.chains, trees * 2 * taxa * _FITTING
    # Samples for refits: held, in a checkpoint, and in a fit.
    rows = 0 if smc or not trees else capacity(posterior, 1)
    kept = rows * (
        2 * settings.chains * (28 * taxa + 8 * posterior.dimension) + 2 * taxa * _FITTING
    )
    data = 6 * analysis.alignment.cells.size
    sampling = _INTERPRETER + data + training + states + cached + population
    return int(sampling), int(fitting + resample + kept)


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
