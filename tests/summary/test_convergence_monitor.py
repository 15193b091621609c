import tracemalloc
from collections import Counter

import numpy as np
import pytest
from synthetic_runs import autoregressive, clade_lengths, sample_trees

from hpcphylo.convergence import chain_history
from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.convergence.split_agreement import chain_gaps


def make_chains(samples, count=2, taxon_count=7, rooted=False, **options):
    return [
        (
            np.column_stack([autoregressive((samples,), 0, seed), np.full(samples, 4.0)]),
            sample_trees(taxon_count, samples, rooted, seed=seed, **options)[0],
        )
        for seed in range(count)
    ]


def verdict_of(chains, rooted=False, cuts=()):
    taxon_count = (chains[0][1].shape[1] + 1) // 2
    monitor = ConvergenceMonitor(["kappa", "fixed"], len(chains), taxon_count, rooted)
    for chain, (values, parents) in enumerate(chains):
        for block in zip(np.split(values, cuts), np.split(parents, cuts), strict=True):
            monitor.add(chain, *block)
            if len(cuts):
                monitor.verdict()
    assert monitor.samples == min(len(values) for values, _ in chains)
    return monitor.verdict()


@pytest.mark.parametrize("count", [2, 5])
def test_long_agreeing_chains_converge_despite_a_constant_column(count):
    verdict = verdict_of(make_chains(12_000, count))
    assert verdict.converged
    assert verdict.missing == ()


@pytest.mark.parametrize("samples", [200, 12_000])
def test_a_brief_verdict_decides_as_the_full_one_does(samples):
    monitor = ConvergenceMonitor(["kappa", "fixed"], 2, 7, False)
    for chain, block in enumerate(make_chains(samples)):
        monitor.add(chain, *block)
    brief, full = monitor.verdict(brief=True), monitor.verdict()
    assert brief.converged == full.converged == (samples > 200)
    assert brief.missing == full.missing[: len(brief.missing)]


def test_one_chain_never_converges():
    verdict = verdict_of(make_chains(12_000, count=1))
    assert not verdict.converged
    assert verdict.missing == ("one chain cannot show agreement (want 2 or more)",)


@pytest.mark.parametrize("count", [2, 6])
def test_one_chain_on_another_peak_is_noticed(count):
    chains = make_chains(4000, count)
    chains[-1] = make_chains(4000, count, peak=1)[-1]
    verdict = verdict_of(chains)
    assert not verdict.converged
    assert verdict.worst_split_difference > 0.5
    assert verdict.missing[0].startswith("splits differ by")


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda draws: draws + 0.6, "R-hat of kappa"),
        (lambda draws: np.repeat(draws[:120], 100), "ESS of kappa"),
        (lambda draws: np.where(draws > 3, np.nan, draws), "kappa is not finite"),
    ],
)
def test_a_bad_column_is_named(spoil, phrase):
    chains = make_chains(12_000)
    chains[1][0][:, 0] = spoil(chains[1][0][:, 0])
    verdict = verdict_of(chains)
    assert not verdict.converged
    assert any(missing.startswith(phrase) for missing in verdict.missing)


@pytest.mark.parametrize("samples", [0, 1, 3, 4, 9])
def test_few_samples_are_not_converged(samples):
    assert not verdict_of(make_chains(samples)).converged


@pytest.mark.parametrize("rooted", [False, True])
def test_split_difference_equals_a_plain_count(rooted):
    chains = make_chains(700, rooted=rooted, spread=0.5)
    first, second = (
        Counter(side for tree in parents for side in clade_lengths(tree, tree, rooted))
        for _, parents in chains
    )
    expected = max(abs(first[side] - second[side]) for side in first | second) / 700
    assert verdict_of(chains, rooted).worst_split_difference == pytest.approx(expected)


def test_split_error_follows_autocorrelation():
    """Two topologies that swap with probability 0.05 have autocorrelation time 19."""
    topologies = np.array([[6, 4, 4, 5, 5, 6, -1], [6, 4, 5, 4, 5, 6, -1]], np.int32)
    samples, random = 20_000, np.random.default_rng(3)
    errors = []
    for _ in range(8):
        visits = np.cumsum(random.random((2, samples)) < 0.05, axis=1) % 2
        chains = [(random.normal(size=(samples, 2)), topologies[row]) for row in visits]
        errors.append(verdict_of(chains).worst_split_error)
    assert np.mean(errors) == pytest.approx(np.sqrt(0.25 * 19 / (2 * samples)), rel=0.1)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_split_difference_shows_a_stray_chain_in_full(count):
    probabilities = np.full((count, 1), 0.2)
    probabilities[0] = 0.9
    assert chain_gaps(probabilities).max() == pytest.approx(0.7)


def test_verdict_ignores_how_samples_were_cut_even_when_thinned_and_pruned(monkeypatch):
    monkeypatch.setattr(chain_history, "LONGEST_TRACE", 300)
    monkeypatch.setattr(chain_history, "_ROWS_PER_ESS", 0)
    monkeypatch.setattr(chain_history, "SPLITS_KEPT_PER_TAXON", 3)
    monkeypatch.setattr(chain_history, "FEWEST_SPLITS_KEPT", 0)
    chains = make_chains(2777, taxon_count=10, spread=2)
    chains[1] = chains[1][0][:2100], chains[1][1][:2100]
    whole = verdict_of(chains)
    for seed in range(4):
        cuts = np.sort(np.random.default_rng(seed).integers(0, 2777, 12))
        assert verdict_of(chains, cuts=cuts) == whole


def test_memory_stops_growing_on_ever_new_splits(monkeypatch):
    monkeypatch.setattr(chain_history, "LONGEST_TRACE", 512)
    monkeypatch.setattr(chain_history, "_ROWS_PER_ESS", 0)
    monkeypatch.setattr(chain_history, "FEWEST_SPLITS_KEPT", 0)
    monitor = ConvergenceMonitor(["a"], 1, 30, True)
    held = []
    tracemalloc.start()
    for seed in range(12):
        monitor.add(0, np.zeros((1024, 1)), sample_trees(30, 1024, True, seed=seed, spread=30)[0])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < 1.1 * held[2]
