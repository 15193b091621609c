"""The mass that narrow calibrations leave of a tree prior, as the marginal likelihood of no data.

Draws of the plain prior hardly ever meet such calibrations, which defeats model/prior_mass.py.
"""

import math

from hpcphylo.model.posterior import Posterior
from hpcphylo.parallel.group import Group
from hpcphylo.proposal.block_proposal import blind_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.annealing.passes import Passes
from hpcphylo.samplers.evidence import EvidenceError
from hpcphylo.samplers.short_chain import short_chain
from hpcphylo.warm_up.proposals import fit_annealing

_BURN_IN, _SAMPLES, _STRIDE = 500, 1000, 4
_MOST_ITERATIONS = 200_000


def annealed_log_mass(prior: Posterior, wanted_error: float) -> tuple[float, float]:
    """The log of the mass and its error, on one process. `prior` must ignore the sequences."""
    space, state = Coordinates(prior), prior.new_state()
    prior.parsimony.start(state, 0, 0)
    blocks = blind_blocks(space, scale_tree=True)
    samples = short_chain(prior, state, _BURN_IN, _SAMPLES, stride=_STRIDE, blocks=blocks)
    samples = samples.without_values()
    passes = Passes(space, fit_annealing(space, (), samples[: _SAMPLES // 2]), 0, Group())
    try:
        while not passes.advance(
            samples[_SAMPLES // 2 :], wanted_error, _MOST_ITERATIONS, math.inf
        ):
            pass
    except EvidenceError:
        return -math.inf, math.inf
    assert passes.found.outcome
    return passes.found.outcome.evidence.estimate, passes.found.outcome.evidence.error
