"""Puts together the parts of annealing, and judges tempered moves."""

from dataclasses import replace

import numpy as np
from rig import SEED, assert_close

from hpcphylo._native.streams import derive
from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.block_proposal import blind_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.focal_reference import fit_focal_reference
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.samplers.tallies import Tallies

POWER = 0.5


def reference_of(posterior, samples):
    return fit_focal_reference(Coordinates(posterior), samples, samples[:0], np.empty(0))


def skewed_reference(posterior, samples):
    """Far enough from the posterior that a move which mixes the two up is seen to."""
    fit = reference_of(posterior, samples)
    inner = clade_keys(samples.parents)[:, posterior.taxa : -1]
    usual = np.flatnonzero(np.isin(inner, fit.spans.key).all(axis=1))[:2]
    parts = [*fit.focal, *(reference_of(posterior, samples[[row]]).focal[0] for row in usual)]
    focal = tuple(
        replace(part, probability=np.where(part.probability < 1, 0.7, 1), weight=1 / len(parts))
        for part in parts
    )
    shifts = np.random.default_rng(SEED).uniform(-0.9, 0.1, len(fit.spans.log_unit))
    spans = replace(fit.spans, log_unit=fit.spans.log_unit + shifts)
    if parameters := fit.parameters:
        blocks = [replace(b, centre=b.centre + 0.6 * np.diag(b.factor)) for b in parameters.blocks]
        parameters = replace(parameters, blocks=tuple(blocks), shapes=parameters.shapes * 2)
    return replace(fit, focal=focal, spans=spans, parameters=parameters)


def assert_tempered_invariance(
    posterior, before, weights, features, *, moves, groups=None, **recipe
):
    """`before` are weighted draws of the posterior. Weighted anew, they are draws of a tempered
    distribution, and must stay so under its moves. Repeats of one draw are in one of `groups`."""
    space, state = Coordinates(posterior), posterior.new_state()
    tempering = skewed_reference(posterior, before.evenly(500)).tempering(space, state)
    tempering.power = POWER
    blocks = blind_blocks(space, scale_tree=True) if recipe.pop("blocks", False) else ()
    blocks = tuple(replace(block, step=1.2) for block in blocks)
    metropolis = Metropolis(space, state, MoveRecipe(blocks, 1.5, **recipe), tempering)
    after, ratios = Samples.blank(posterior, len(before)), np.empty((2, len(before)))
    for row in range(len(before)):
        before.load(row, state)
        ratios[0, row] = tempering.log_ratio()
        for turn in range(4):
            metropolis.move(derive(SEED, row, turn), turn, Tallies(MOVE_KINDS))
        ratios[1, row] = tempering.log_ratio()
        after.record(row, state)
    weights = weights * np.exp((POWER - 1) * (ratios[0] - ratios[0].mean()))
    old, new = (
        features(each) | {"ratio": r} for each, r in zip((before, after), ratios, strict=True)
    )
    for name in moves:
        assert np.mean(np.abs(new[name] - old[name]) > 1e-9) > 0.03, f"{name} hardly moves"
    deviations = {}
    for name in old:
        change = new[name] - old[name]
        mean = np.average(change, weights=weights)
        terms = weights * (change - mean)
        sums = terms if groups is None else np.bincount(groups, terms)
        deviations[name] = mean, np.linalg.norm(sums) / weights.sum()
    assert_close(deviations)
