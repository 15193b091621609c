"""The one place where tests put the program's samplers together, and how they are judged."""

import os
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import exact
import numpy as np

from hpcphylo._native.guide import Guide
from hpcphylo._native.guided_base import GuidedBase
from hpcphylo._native.look_ahead import LookAhead
from hpcphylo._native.prior_base import PriorBase
from hpcphylo._native.sweep import Sweep
from hpcphylo._native.window import Window
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.model import specify
from hpcphylo.model.partitions import read_partitions
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.samples import Samples
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.layout import Team
from hpcphylo.proposal.block_proposal import blind_blocks, fitted_blocks
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.guide import GuideTables, fit_guide
from hpcphylo.proposal.look_ahead import fit_look_ahead
from hpcphylo.proposal.parameter_density import fit_parameters
from hpcphylo.samplers.pg import ParticleGibbs
from hpcphylo.samplers.recipe import MoveRecipe, SweepRecipe
from hpcphylo.settings import ModelSettings

SEED = int(os.environ.get("HPCPHYLO_TEST_SEED", 1))
EFFORT = int(os.environ.get("HPCPHYLO_TEST_EFFORT", 1))  # a factor on sample sizes
# In standard errors. The suite makes a few thousand comparisons, each failing once in 2 million.
TOLERANCE = 5


def alignment_of(sequences):
    cells = np.array([list(sequence.encode()) for sequence in sequences], np.uint8)
    return Alignment(tuple(f"t{taxon}" for taxon in range(len(cells))), cells)


def model_of(sites, given_partitions=None, /, **options):
    settings = ModelSettings(**options)
    if settings.partitions and not given_partitions:
        given_partitions = read_partitions(str(settings.partitions), sites)
    return specify(settings, given_partitions or [Partition("all", np.arange(sites))])


def posterior_of(sequences, given_partitions=None, /, **options):
    model = model_of(len(sequences[0]), given_partitions, **options)
    return Posterior(alignment_of(sequences), model, prior_only="prior_only" in options)


def tree_options(tree_prior):
    return {
        "tree": "clock" if tree_prior in exact.CLOCK_PRIORS else "unrooted",
        "tree_prior": tree_prior,
        "fix": dict(exact.TREE_PARAMETERS[tree_prior]),
    }


def options_of(case):
    options = tree_options(case.tree_prior)
    if case.free_kappa:
        return options | {"priors": {"kappa": f"exponential:{exact.KAPPA_PRIOR_RATE}"}}
    options["fix"]["kappa"] = exact.KAPPA
    return options


class Guided(NamedTuple):
    guide: Guide
    look_ahead: LookAhead | None
    tables: GuideTables


def guide_of(posterior, samples, weights=None):
    weights = np.ones(len(samples)) if weights is None else weights
    space = Coordinates(posterior)
    tables = fit_guide(space, samples, weights, weights)
    ahead = fit_look_ahead(space, tables, samples[np.flatnonzero(weights == weights.max())])
    guide = Guide(tables)
    return Guided(guide, ahead and ahead.look_ahead(posterior, guide), tables)


def chain_of(
    posterior, *, blocks=None, fitted_to=None, tours=0, sprs=0, key=SEED, guide=None, **sweeps
):
    """`blocks` is None, "parameters", "scaling" if they may also scale the tree, or of those the
    "partitions"' own alone."""
    space, scale_tree = Coordinates(posterior), blocks in ("scaling", "partitions")
    if fitted_to is None:
        fitted = [replace(block, step=1.2) for block in blind_blocks(space, scale_tree=scale_tree)]
    else:
        fitted = fitted_blocks(space, fitted_to, scale_tree=scale_tree)
    fitted = [block for block in fitted if block.partition >= 0 or blocks != "partitions"]
    moves = MoveRecipe(tuple(fitted) if blocks else (), 1.5, tours=tours, sprs=sprs)
    if guide:
        sweeps |= {"guide": guide.guide, "look_ahead": guide.look_ahead}
        sweeps.setdefault("widths", (posterior.taxa,))
    return ParticleGibbs(space, moves, SweepRecipe(**sweeps) if sweeps else None, key, Team())


def chain_with_blocks(posterior, change, fitted_to=None):
    """Its only moves are those of the blocks, each after `change`."""
    space = Coordinates(posterior)
    fitted = (
        fitted_blocks(space, fitted_to, scale_tree=True)
        if fitted_to
        else blind_blocks(space, scale_tree=True)
    )
    return ParticleGibbs(space, MoveRecipe(tuple(map(change, fitted))), None, SEED, Team())


def sweep_of(posterior, *, guide=None, fitted_to=None, group=None, rdoup=False, **options):
    """A sweep, and its base framed on the whole tree."""
    window = Window(posterior.new_state())
    base = GuidedBase(window, guide.guide, guide.look_ahead) if guide else PriorBase(window)
    base.frame_whole()
    if fitted_to is not None:
        space = Coordinates(posterior)
        options["parameter_density"] = fit_parameters(space, fitted_to).density(space)
    return Sweep(window.state, group=group or Group(), rdoup=rdoup, **options), base


def run_chain(posterior, chain, iterations):
    samples = Samples.blank(posterior, iterations)
    for row in range(iterations):
        chain.advance()
        samples.record(row, chain.slots[0].state)
    return samples


def assert_close(deviations):
    """Each entry is a difference from the truth and its standard error."""
    off = {
        name: f"{difference:.4f} +- {error:.4f}"
        for name, (difference, error) in deviations.items()
        if not abs(difference) <= TOLERANCE * error + 1e-9
    }
    assert deviations
    assert not off, off


def mean_and_error(values, weights=None):
    """Of independent values."""
    weights = np.ones(len(values)) if weights is None else weights
    mean = np.average(values, weights=weights)
    return mean, np.linalg.norm(weights * (values - mean)) / weights.sum()


def chain_mean_and_error(values):
    """By Geyer's initial positive sequence of autocovariances."""
    count = len(values)
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * count)) ** 2
    covariances = np.fft.irfft(spectrum)[: count - count % 2] / count
    pairs = covariances.reshape(-1, 2).sum(axis=1)
    variance = max(2 * pairs[np.cumprod(pairs > 0) == 1].sum() - covariances[0], covariances[0])
    assert variance * 100 <= count * covariances[0] + 1e-20, "the chain mixes too slowly to judge"
    return values.mean(), np.sqrt(variance / count)


class Target:
    """A case as the program sees it, beside its exact posterior."""

    def __init__(self, case):
        self.case, self.exact = case, exact.Posterior(case, SEED, EFFORT)
        self.posterior = self.new_posterior()
        self.examples = self.as_samples(self.exact.examples)
        self.guide = guide_of(self.posterior, self.examples)

    def new_posterior(self):
        partitions = [Partition(f"p{index}", sites) for index, sites in enumerate(self.case.sites)]
        return posterior_of(self.case.sequences, partitions, **options_of(self.case))

    def positions(self, draws):
        kappas = np.log(draws.kappas[:, : self.case.partitions * self.case.free_kappa])
        if self.case.partitions == 1:
            return kappas
        masses = np.log(draws.multipliers * self.case.shares)
        return np.column_stack([kappas, np.delete(masses - masses[:, 1:2], 1, axis=1)])

    def as_samples(self, draws):
        samples, state = Samples.blank(self.posterior, len(draws)), self.posterior.new_state()
        for row, position in enumerate(self.positions(draws)):
            state.set_position(position)
            state.set_tree(draws.parents[row], draws.lengths[row])
            samples.record(row, state)
        return samples

    def as_draws(self, samples):
        """Also checks the program's likelihoods, which come from whatever its caches held."""
        logged = samples.logged(self.posterior)[:, 2 + self.case.clock :]
        ones = np.ones((len(samples), self.case.partitions))
        kappas = logged[:, : ones.shape[1]] if self.case.free_kappa else exact.KAPPA * ones
        columns = samples.parents, samples.lengths, kappas
        columns += (logged[:, -ones.shape[1] :] if ones.shape[1] > 1 else ones,)
        draws = exact.Draws(*columns, exact.log_likelihoods(self.case, *columns))
        np.testing.assert_allclose(samples.log_likelihood, draws.log_likelihood, 1e-6)
        return draws

    def every_topology(self):
        topologies = exact.histories if self.case.clock else exact.unrooted_topologies
        return exact.prior_draws(self.case, topologies(self.case.taxa), np.random.default_rng(SEED))

    def features(self, draws):
        return exact.features(self.case, draws, self.exact.examples)

    def truth(self):
        """Each feature's posterior mean and the error of that."""
        found = self.features(self.exact.draws)
        return {name: mean_and_error(found[name], self.exact.weights) for name in found}

    def assert_matches(self, estimates):
        assert_close(
            {
                name: (estimates[name][0] - mean, np.hypot(estimates[name][1], error))
                for name, (mean, error) in self.truth().items()
            }
        )

    def assert_invariant(self, chain, *, moves, starts=3000, iterations=3):
        """Exact draws must still be exact after a few iterations, and the features named in `moves`
        must often have changed. The pairs are independent however slowly the chain mixes."""
        slots = len(chain.slots)
        count = min(EFFORT * starts, len(self.exact.draws)) // slots * slots
        before, after = self.exact.draws[:count], Samples.blank(self.posterior, count)
        positions = self.positions(before)
        for first in range(0, count, slots):
            for row, slot in enumerate(chain.slots, first):
                slot.state.set_position(positions[row])
                slot.state.set_tree(before.parents[row], before.lengths[row])
            for _ in range(iterations):
                chain.advance()
            for row, slot in enumerate(chain.slots, first):
                after.record(row, slot.state)
        old, new = self.features(before), self.features(self.as_draws(after))
        for name in moves:
            assert np.mean(np.abs(new[name] - old[name]) > 1e-9) > 0.03, f"{name} hardly moves"
        weights = self.exact.weights[:count].reshape(-1, slots).prod(axis=1)
        changes = {name: (new[name] - old[name]).reshape(-1, slots).mean(axis=1) for name in old}
        assert_close({name: mean_and_error(change, weights) for name, change in changes.items()})


def wrong_guide(target):
    """It knows only trees that lack the best clade, and takes their lengths for too short."""
    examples = target.exact.examples
    masks = exact.clade_masks(examples.parents)[:, target.case.taxa : -2]
    examples = examples[(masks != np.bincount(masks.ravel()).argmax()).all(axis=1)]
    examples = replace(examples, lengths=examples.lengths * 0.6)
    return guide_of(target.posterior, target.as_samples(examples))


@cache
def _target(case):
    return Target(case)


def target_of(tree_prior, *, sequences=exact.FIVE_TAXA, **options):
    return _target(exact.Case(sequences, tree_prior, **options))
