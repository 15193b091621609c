"""What only an outbreak gets: starts that resolve polytomies by date, and its own warm-up."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import SEED

import hpcphylo
from hpcphylo._native.parsimony import Parsimony
from hpcphylo.model.time.polytomies import polytomies, resolved_by_date
from hpcphylo.model.tree_walks import bit_sets_below
from hpcphylo.summary.trees import census
from hpcphylo.warm_up.learning import have_mixed


def random_parents(taxa, generator):
    parents, lineages = np.full(2 * taxa - 1, -1, np.int32), list(range(taxa))
    for node in range(taxa, 2 * taxa - 1):
        parents[[lineages.pop(generator.integers(len(lineages))) for _ in range(2)]] = node
        lineages.append(node)
    return parents


@given(st.integers(0, 2**32), st.integers(2, 40), st.sampled_from([0, 0.3, 3]))
def test_resolving_keeps_the_dates_and_every_clade_that_has_a_change(seed, taxa, mean):
    generator = np.random.default_rng(seed)
    parents, tips = random_parents(taxa, generator), generator.integers(5, size=taxa) / 4
    changes = generator.poisson(mean, len(parents)) * (parents >= 0) * 1.0
    new, times = resolved_by_date(parents, changes, tips, 0.1, generator)
    before = np.array(bit_sets_below(parents, range(taxa)), object)
    assert set(before[changes > 0]) <= set(bit_sets_below(new, range(taxa)))
    assert (times[:-1] > 0).all()
    depths = np.zeros(len(new))
    for node in reversed(range(len(new) - 1)):
        depths[node] = depths[new[node]] + times[node]
    assert np.ptp(depths[:taxa] + tips) < 1e-9


def test_polytomies_end_at_branches_with_changes():
    parents = np.array([4, 4, 5, 6, 5, 6, -1], np.int32)
    assert polytomies(parents, np.array([1, 0, 0, 0, 0, 2, 0])).tolist() == [5, 5, 5, 6, 5, 6]


def test_a_walk_that_turns_back_finds_a_perfect_phylogeny():
    generator, taxa = np.random.default_rng(SEED), 900
    sets = np.ones((taxa, taxa), np.uint8)
    for taxon in range(1, taxa):
        sets[taxon] = sets[generator.integers(taxon)]
        sets[taxon, taxon] = 2
    lengths = Parsimony(sets, 4, taxa, None, "portable").tree(SEED, 0, False)[1]
    assert lengths.sum() * taxa == pytest.approx(taxa - 1)


@pytest.mark.parametrize(
    ("shift", "expected"),
    [(0, True), (3 * np.arange(8), False), (9 * np.arange(20)[:, None], False)],
    ids=["independent", "drifting together", "apart"],
)
def test_when_jobs_have_mixed(shift, expected):
    rows = np.random.default_rng(SEED).normal(size=(20, 8, 2))
    rows[:, :, 0] += shift
    space = SimpleNamespace(of_tree_prior=[0], numerous=[], length=1, rows=lambda own: own)
    assert have_mixed(space, list(rows)) == expected


def test_a_summary_leaves_out_rare_splits_only_if_there_are_too_many(tmp_path, monkeypatch):
    cells = np.full((12, 4), ord("A"), np.uint8)
    alignment = hpcphylo.Alignment(tuple(f"t{taxon}" for taxon in range(12)), cells)
    settings = hpcphylo.Settings(
        model="JC", prior_only=True, iterations=200, warm_up=0.05, seed=SEED
    )
    whole = hpcphylo.run(alignment, tmp_path, settings, quiet=True).summary
    monkeypatch.setattr(census, "_MOST_LISTED_BITS", 12 * 100)
    cut = hpcphylo.summarize(tmp_path).summary
    assert whole["listed_probability"] == 0.001 < cut["listed_probability"]
    assert 50 < len(cut["splits"]) <= 100
    least = cut["listed_probability"] - 1e-12
    assert cut["splits"] == [split for split in whole["splits"] if split["probability"] >= least]
