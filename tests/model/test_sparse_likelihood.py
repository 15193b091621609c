"""The sparse kernel against the dense one, which test_likelihood_twin.py holds to plain Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rig import SEED, alignment_of, posterior_of
from scored import random_sequences, random_tree

import hpcphylo
from hpcphylo._native.segments import vector_paths
from hpcphylo.analysis.preparation import prepare
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.samplers.tallies import Tallies

MODELS = ("JC", "HKY", "GTR+G", "K2P+I", "GTR+I+G", "HKY+R3")


def outbreak(taxa, sites, generator, *, damage=1.0):
    """Each sequence is a copy of an earlier one with a few changes, then gaps and ambiguities."""
    cells = np.tile(generator.choice(list("ACGT"), sites), (taxa, 1))
    for taxon in range(1, taxa):
        cells[taxon] = cells[generator.integers(taxon)]
        cells[taxon, generator.integers(sites, size=generator.poisson(1))] = generator.choice(
            list("ACGT")
        )
    for row in cells:
        for start in generator.integers(-9, sites, size=generator.poisson(damage)):
            row[max(start, 0) : start + 10 + generator.integers(sites // 4 + 1)] = "N"
        row[generator.integers(sites, size=generator.poisson(damage))] = generator.choice(
            list("RYKBN-")
        )
    return ["".join(row) for row in cells]


def both_states(sequences, generator, **options):
    sparse, dense = (posterior_of(sequences, likelihood=k, **options) for k in ("sparse", "dense"))
    assert all(group.is_sparse for group in sparse.groups)
    assert not any(group.is_sparse for group in dense.groups)
    states = sparse.new_state(), dense.new_state()
    position = sparse.start + generator.normal(0, 0.5, sparse.dimension)
    for state in states:
        state.set_position(position)
    return sparse, *states


def assert_agree(sequences, tree, generator, **options):
    _, *states = both_states(sequences, generator, **options)
    for state in states:
        state.set_tree(*tree)
    assert states[0].log_likelihood() == pytest.approx(states[1].log_likelihood(), 1e-12, 1e-7)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from(MODELS),
    st.integers(3, 60),
    st.integers(3, 400),
    st.sampled_from([1e-9, 1e-5, 1e-3, 0.3, 30]),
    st.sampled_from([None, "codon"]),
)
def test_any_tree_and_model(seed, model, taxa, sites, length, partitions):
    generator = np.random.default_rng(seed)
    tree = random_tree(taxa, generator, mean_length=length, ladder=seed % 4 == 0)
    sequences = (outbreak if seed % 3 else random_sequences)(taxa, sites, generator)
    assert_agree(sequences, tree, generator, model=model, partitions=partitions)


@pytest.mark.parametrize("path", vector_paths())
@pytest.mark.parametrize(("model", "length"), [("HKY", 1e-5), ("GTR+G", 1e-5), ("GTR+G", 1)])
def test_large_trees_do_not_underflow(model, length, path, monkeypatch):
    monkeypatch.setenv("HPCPHYLO_VECTOR_PATH", path)
    generator = np.random.default_rng(SEED)
    tree = random_tree(1200, generator, mean_length=length, ladder=length == 1)
    assert_agree(outbreak(1200, 600, generator), tree, generator, model=model)


@pytest.mark.parametrize("model", ["HKY", "GTR+G"])
def test_caches_stay_right_under_moves(model):
    generator = np.random.default_rng(SEED)
    posterior, sparse, dense = both_states(outbreak(40, 2000, generator), generator, model=model)
    posterior.start_tree(sparse, SEED, 0)
    moves = Metropolis(Coordinates(posterior), sparse, MoveRecipe(tours=1, sprs=20))
    samples, tallies = Samples.blank(posterior, 10), Tallies(MOVE_KINDS)
    for row in range(len(samples)):
        moves.move_tree(row, row, tallies)
        samples.record(row, sparse)
        dense.load(sparse.save())
        assert samples.log_likelihood[row] == pytest.approx(dense.log_likelihood(), abs=1e-7)
    assert tallies.rate("regraft") > 0


@pytest.mark.parametrize(
    ("make", "options", "expected"),
    [
        (lambda generator: outbreak(900, 20_000, generator, damage=0), {}, "sparse"),
        (lambda generator: outbreak(20, 20_000, generator, damage=0), {}, "dense"),
        (lambda generator: random_sequences(200, 500, generator), {}, "dense"),
        (lambda generator: random_sequences(5, 50, generator), {"likelihood": "sparse"}, "sparse"),
    ],
)
def test_it_is_chosen_for_many_close_sequences(make, options, expected):
    alignment = alignment_of(make(np.random.default_rng(SEED)))
    made = prepare(alignment, hpcphylo.Settings(model="HKY", **options))
    assert made.settings.likelihood == expected


def test_it_is_refused_where_it_cannot_serve():
    with pytest.raises(hpcphylo.InputError, match="DNA without"):
        prepare(
            alignment_of(["AC", "CA", "GG"]), hpcphylo.Settings(model="JC+ASC", likelihood="sparse")
        )
