"""How large each experiment is."""

from dataclasses import dataclass, replace

# The paper's allowance for RDouP's two merges per step.
MERGE_PARTICLE_FACTOR = 1.5


@dataclass(frozen=True)
class Size:
    replicates: int
    smc_particles: tuple[int, ...]
    smc_guided_particles: tuple[int, ...]
    gibbs_guided_particles: tuple[int, ...]
    gibbs_iterations: int
    conditional_sweeps: int
    particles_times_iterations: int
    real_iterations: int
    gibbs_data: tuple[int, int] = (10, 2000)
    gibbs_merge_factor: float = 1


QUICK = Size(
    replicates=3,
    smc_particles=(1000, 3000, 10_000),
    smc_guided_particles=(1000,),
    gibbs_guided_particles=(200,),
    gibbs_iterations=100,
    conditional_sweeps=10,
    particles_times_iterations=100_000,
    real_iterations=200,
)
HOUR = Size(
    replicates=5,
    smc_particles=(1000, 3000, 10_000, 30_000),
    smc_guided_particles=(1000, 30_000),
    gibbs_guided_particles=(200, 500, 1000),
    gibbs_iterations=400,
    conditional_sweeps=20,
    particles_times_iterations=500_000,
    real_iterations=1000,
)
PAPER = replace(
    HOUR,
    replicates=1,
    gibbs_data=(15, 500),
    gibbs_merge_factor=MERGE_PARTICLE_FACTOR,
    gibbs_guided_particles=(200,),
    gibbs_iterations=4000,
    real_iterations=5000,
)
FULL = replace(
    PAPER,
    replicates=20,
    smc_guided_particles=(1000, 3000, 10_000, 30_000),
    gibbs_guided_particles=(200, 500, 1000),
    conditional_sweeps=200,
    particles_times_iterations=5_000_000,
)
SIZES = {"quick": QUICK, "hour": HOUR, "paper": PAPER, "full": FULL}
