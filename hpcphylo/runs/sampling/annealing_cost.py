"""How many iterations annealing is likely to take, and how many it may take.

All is counted and nothing is timed, so that a seed gives one result on any machine.
"""

from collections.abc import Sequence

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.tree_table import TreeTable
from hpcphylo.samplers.annealing.path import Path
from hpcphylo.samplers.evidence import FEWEST_SAMPLES
from hpcphylo.settings import DEFAULT_LOG_Z_ERROR

# Under `auto`, annealing may take this share of the sampling's iterations, or about a second. The
# work of an iteration is counted in entries of partial likelihoods.
_CHEAP_SHARE, _WORK_OF_A_SECOND = 0.5, 5e8
_WORK_OF_A_NODE, _WORK_OF_AN_ITERATION = 3000, 60_000
# Otherwise it gives up after so many times the sampling's iterations, or the second figure.
_MOST_PER_ITERATION, _AMPLE_ITERATIONS = 100, 1_000_000
# For the default error: the iterations that each doubtful clade of a tree adds, for each iteration
# of a run to this precision. How long such a run is shows how slowly its trees mix.
_PER_DOUBT_AND_ITERATION, _USUAL_PRECISION, _USUAL_ITERATIONS = 0.25, 0.02, 3000
_TREES_FOR_DOUBT = 128


def needed_iterations(analysis: Analysis, sequences: Sequence[Samples], done: int) -> int:
    """A rough forecast, after `done` iterations of sampling; 0 if the samples are too few."""
    if sum(map(len, sequences)) < 2 * FEWEST_SAMPLES:
        return 0
    trees = Samples.joined(sequences).evenly(_TREES_FOR_DOUBT)
    table = TreeTable(trees.parents, rooted=analysis.posterior.rooted)
    return iterations_for(analysis, (table.probability * (1 - table.probability)).sum(), done)


def iterations_for(analysis: Analysis, doubtful: float, done: float) -> int:
    """The same, if two trees of the posterior differ in so many clades."""
    settings = analysis.settings
    length = done * (settings.precision / _USUAL_PRECISION) ** 2
    if settings.iterations or settings.sampler == "smc" or settings.until != "all":
        length = _USUAL_ITERATIONS
    needed = Path().iterations + _PER_DOUBT_AND_ITERATION * doubtful * length
    return int(max(Path().iterations, needed * _strictness(analysis)))


def is_cheap(analysis: Analysis, iterations: int, done: int) -> bool:
    return iterations <= _cheap_iterations(analysis, done)


def allowed_iterations(analysis: Analysis, done: int) -> float:
    if analysis.settings.log_z == "auto":
        return 2 * _cheap_iterations(analysis, done)
    return max(_MOST_PER_ITERATION * done, _AMPLE_ITERATIONS) * max(1, _strictness(analysis))


def _cheap_iterations(analysis: Analysis, done: int) -> float:
    posterior = analysis.posterior
    work = posterior.taxa * (posterior.patterns.partial_size + _WORK_OF_A_NODE)
    return max(_CHEAP_SHARE * done, _WORK_OF_A_SECOND / (work + _WORK_OF_AN_ITERATION))


def _strictness(analysis: Analysis) -> float:
    return (DEFAULT_LOG_Z_ERROR / analysis.settings.log_z_error) ** 2
