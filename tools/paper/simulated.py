"""How close the consensus comes to the true tree: plain SMC, the Gibbs samplers, and equal cost."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks import table

from paper.figures import LABELS, against_particles, panels
from paper.sizes import MERGE_PARTICLE_FACTOR, Size
from paper.trials import BASES, GIBBS_SAMPLERS, PROPOSALS, Figures, Trial, middle

SMC_DATA = ((10, 5000), (40, 5000), (100, 5000))
TRADED_DATA = (10, 2000)
GIBBS_PARTICLES = (200, 500, 1000)
TRADED_PARTICLES = (100, 1000, 10_000)

Cells = Mapping[Trial, list[Figures]]


def smc_trials(size: Size, replicate: int) -> list[Trial]:
    counts = {"prior": size.smc_particles, "guided": size.smc_guided_particles}
    factors = {"merge": MERGE_PARTICLE_FACTOR, "rdoup": 1}
    return [
        Trial(data, "smc", base, proposal, round(particles * factors[proposal]), 1, replicate)
        for data, base, proposal in product(SMC_DATA, BASES, PROPOSALS)
        for particles in counts[base]
    ]


def gibbs_trials(size: Size, replicate: int) -> list[Trial]:
    counts = {"prior": GIBBS_PARTICLES, "guided": size.gibbs_guided_particles}
    factors = {"merge": size.gibbs_merge_factor, "rdoup": 1}
    data, length = size.gibbs_data, size.gibbs_iterations
    return [
        Trial(
            data, sampler, base, proposal, round(particles * factors[proposal]), length, replicate
        )
        for sampler, base, proposal in product(GIBBS_SAMPLERS, BASES, PROPOSALS)
        for particles in counts[base]
    ]


def equal_cost_trials(size: Size, replicate: int) -> list[Trial]:
    work = size.particles_times_iterations
    return [
        Trial(TRADED_DATA, "pg", base, proposal, particles, work // particles, replicate)
        for base, proposal, particles in product(BASES, PROPOSALS, TRADED_PARTICLES)
    ]


def report_smc(cells: Cells, figure: Path) -> None:
    _draw(cells, figure, describe_data, ("partition_metric", "branch_length_distance"))
    _tabulate(cells)


def report_gibbs(cells: Cells, figure: Path) -> None:
    _draw(cells, figure, lambda trial: trial.sampler, ("above_true_tree", "branch_length_distance"))
    _tabulate(cells)


def report_equal_cost(cells: Cells, figure: Path) -> None:
    with panels(figure, 1, [""] * len(LABELS)) as grid:
        for axes, name in zip(grid[0], LABELS, strict=True):
            against_particles(axes, cells, lambda trial: True, name)
    _tabulate(cells)


def describe_data(trial: Trial) -> str:
    return "{} taxa x {:,} sites".format(*trial.data)


def _draw(
    cells: Cells, figure: Path, column_of: Callable[[Trial], str], names: tuple[str, ...]
) -> None:
    titles = list(dict.fromkeys(map(column_of, cells)))

    def belongs(title: str, trial: Trial) -> bool:
        return column_of(trial) == title

    with panels(figure, len(names), titles) as grid:
        for (row, name), (column, title) in product(enumerate(names), enumerate(titles)):
            against_particles(grid[row, column], cells, partial(belongs, title), name)


def _tabulate(cells: Cells) -> None:
    table.begin(
        *("data", "sampler", "base", "proposal", "K", "iterations", "replicates"),
        *(*LABELS.values(), "CPU s"),
    )
    for trial, replicates in cells.items():
        table.row(
            *(describe_data(trial), trial.sampler, trial.base, trial.proposal, trial.particles),
            *(trial.iterations, len(replicates)),
            *(middle(replicates, name) for name in (*LABELS, "cpu")),
        )
