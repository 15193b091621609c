"""Starts the bridge sampling of log Z that ends a Markov run, from all chains' samples."""

from collections.abc import Sequence

from hpcphylo.arrays import Arrays
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.bridging import MOST_SAMPLES, Bridging, stored_reference
from hpcphylo.samplers.evidence import failing_gently
from hpcphylo.samplers.paths import Reference
from hpcphylo.settings import DEFAULT_PRECISION, Settings
from hpcphylo.warm_up.proposals import fit_reference
from hpcphylo.warm_up.training import Training, fitted_trees

MOST_FITTED = 3072
# The budget of annealing steps, each of which costs up to half an iteration. A short run with
# --iterations may be made for log Z alone, so it gets at least the second figure.
STEPS_PER_ITERATION, STEPS_FOR_A_GIVEN_LENGTH = 0.7, 1500


def halves(sequences: Sequence[Samples], taxa: int, most_late: int) -> tuple[Samples, Samples]:
    """Samples of each sequence's first half, to fit a reference to, and samples of its second."""
    sequences = [each.without_values() for each in sequences]
    early = Samples.joined([each[: len(each) // 2] for each in sequences])
    late = Samples.joined([each[len(each) // 2 :] for each in sequences])
    return early.evenly(min(MOST_FITTED, 2 * fitted_trees(taxa))), late.evenly(most_late)


def start_bridging(
    space: Coordinates,
    training: Training | None,
    sequences: Sequence[Samples],
    stored: Arrays | None,
    *,
    iterations: int,
    settings: Settings,
    key: int,
    world: Group,
) -> Bridging:
    """Collective. Only rank 0 needs the `training`, and the walkers' samples as `sequences`."""

    @failing_gently()
    def prepare() -> tuple[Reference, Samples]:
        assert training
        early, late = halves(sequences, space.posterior.taxa, MOST_SAMPLES)
        return stored_reference(stored) if stored else fit_reference(space, training, early), late

    bridging = Bridging(
        space,
        *world.on_root(prepare),
        iterations=iterations,
        allowed_steps=_allowed_steps(settings, iterations),
        key=key,
        ranks=world,
    )
    if stored:
        bridging.restore(stored)
    return bridging


def _allowed_steps(settings: Settings, iterations: int) -> float:
    if settings.iterations:
        return max(STEPS_FOR_A_GIVEN_LENGTH, STEPS_PER_ITERATION * iterations)
    # Whoever asks for a rough run wants it soon.
    return STEPS_PER_ITERATION * iterations * min(1, DEFAULT_PRECISION / settings.precision)
