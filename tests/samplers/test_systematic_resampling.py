"""Resampling, free and conditional, on one rank and on several."""

import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import SEED, assert_close, mean_and_error, sweep_of, target_of
from thread_ranks import on_ranks

from hpcphylo._native.resampling import Resampler
from hpcphylo._native.streams import derive
from hpcphylo.parallel.group import Group

log_weights = st.lists(
    st.one_of(st.floats(-3, 3), st.floats(-2000, 2000), st.sampled_from([0, -np.inf])),
    min_size=1,
    max_size=24,
).map(lambda values: np.array(values, float))
usable_weights = log_weights.filter(lambda values: np.isfinite(values).any())
keys = st.integers(0, 2**64 - 1)


def resample(values, key, reference=-1, group=None):
    """This rank's offspring, and the reference's new slot if it is here."""
    resampler = Resampler(len(values), group or Group())
    mine = range(resampler.first, resampler.first + resampler.count)
    resampler.reference = mine.index(reference) if reference in mine else -1
    offspring = resampler.resample(values[mine.start : mine.stop], key)
    return offspring, mine[resampler.reference] if resampler.reference >= 0 else -1, resampler


def ancestors(offspring):
    """Survivors stay in their slots, and the surplus fills the others in order."""
    slots = np.arange(len(offspring))
    slots[offspring == 0] = np.repeat(slots, np.maximum(offspring - 1, 0))
    return slots


@given(usable_weights, keys)
def test_offspring_round_their_expectation(values, key):
    offspring, _, resampler = resample(values, key)
    shares = np.exp(values - np.logaddexp.reduce(values))
    assert offspring.sum() == len(values)
    assert (np.abs(offspring - len(values) * shares) < 1 + 1e-9).all()
    assert not offspring[values == -np.inf].any()
    assert resampler.ess == pytest.approx(1 / (shares**2).sum())
    assert resampler.log_mean == pytest.approx(np.logaddexp.reduce(values) - np.log(len(values)))


@given(usable_weights, keys, st.integers(0, 100))
def test_the_reference_survives_however_light(values, key, reference):
    reference %= len(values)
    offspring, slot, _ = resample(values, key, reference)
    assert offspring.sum() == len(values)
    assert slot >= 0
    assert ancestors(offspring)[slot] == reference


@given(usable_weights, keys, st.integers(-1, 23), st.integers(2, 5))
def test_ranks_change_nothing(values, key, reference, ranks):
    offspring, slot, alone = resample(values, key, reference)
    parts = on_ranks(ranks, lambda group: resample(values, key, reference, group))
    assert np.concatenate([part[0] for part in parts]).tolist() == offspring.tolist()
    assert sorted(part[1] for part in parts) == [-1] * (ranks - 1) + [slot]
    assert {(part[2].ess, part[2].log_mean) for part in parts} == {(alone.ess, alone.log_mean)}


def test_zero_weights_are_refused():
    with pytest.raises(ValueError, match="every weight is zero"):
        resample(np.full(3, -np.inf), 0)


@pytest.mark.parametrize("conditional", [False, True])
def test_the_law_of_offspring(conditional):
    """With the reference drawn by weight, conditioning changes nothing and its slot is uniform."""
    shares, count = np.array([0.07, 0.48, 0.15, 0.3]), 10_000
    references = np.random.default_rng(SEED).choice(4, count, p=shares)
    outcomes = [
        resample(np.log(shares), derive(SEED, trial), reference if conditional else -1)[:2]
        for trial, reference in enumerate(references)
    ]
    offspring, slots = map(np.array, zip(*outcomes, strict=True))
    deviations = {f"mean {k}": mean_and_error(offspring[:, k] - 4 * shares[k]) for k in range(4)}
    if conditional:
        deviations |= {f"slot {k}": mean_and_error((slots == k) - 0.25) for k in range(4)}
    assert_close(deviations)


@pytest.mark.parametrize("tree_prior", ["exponential", "coalescent"])
@pytest.mark.parametrize("guided", [False, True], ids=["prior", "guided"])
@pytest.mark.parametrize("conditional", [False, True], ids=["free", "conditional"])
@pytest.mark.parametrize(("particles", "ranks"), [(2, 3), (23, 4)])
def test_a_split_sweep_is_the_same_sweep(tree_prior, guided, conditional, particles, ranks):
    target = target_of(tree_prior, sequences=exact.SEVEN_TAXA)

    def sweeps(group):
        # A problem each, since the kernel's scratch memory is not for sharing among threads.
        posterior = target.new_posterior()
        sweep, base = sweep_of(
            posterior,
            guide=target.guide if guided else None,
            fitted_to=None if conditional else target.examples,
            group=group,
            particles=particles,
            threshold=1,
            rdoup=particles > 2,
            ancestor_sampling=True,
        )
        target.examples.load(0, base.window.state)
        results = []
        for key in range(4):
            base.frame_whole()
            assert sweep.begin(base, key, conditional)
            sweep.advance()
            results += [sweep.log_evidence, *sweep.choose(derive(key, 1))]
        return results

    assert on_ranks(ranks, sweeps) == [sweeps(Group())] * ranks
