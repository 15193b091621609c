"""Standard characters, mixed data and counts of constant sites, against the numpy twin."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import twin
from rig import alignment_of, model_of
from scipy import stats
from scored import agree, characters_of, process_of, random_sequences, random_tree, score

import hpcphylo
from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.simulation import simulate

GAMMA = {"alpha": 0.9, "gamma_categories": 4}


def random_characters(taxa, count, generator, most_states=7):
    """Columns of sets of states, None for missing, that skip states and are at times constant."""
    columns = []
    for _ in range(count):
        states = generator.choice(most_states, generator.integers(1, most_states + 1), False)
        sizes = generator.choice([0, 1, 2], taxa, p=[0.15, 0.75, 0.1])
        columns.append([set(generator.choice(states, size).tolist()) or None for size in sizes])
    return columns


def shown(column):
    return sorted(set().union(*filter(None, column)))


def could_be_constant(column):
    return bool(set.intersection(set(range(32)), *filter(None, column)))


def chance(column, states, ordered, tree, options):
    process = twin.mk(len(states), ordered, **options)
    tips = [[[cell is None or state in cell] for state in states] for cell in column]
    return np.exp(twin.site_log_likelihoods(np.array(tips, float), *tree, process)[0])


def expected(columns, ordered, tree, states_of, unseen=lambda *_: 0, **options):
    total = 0
    for column, order in zip(columns, ordered, strict=True):
        if shown(column):
            states = list(states_of(shown(column), order))
            states += [99] * (len(states) < 2)
            total += np.log(
                chance(column, states, order, tree, options) / (1 - unseen(states, order))
            )
    return total


def own_states(states, ordered):
    return range(states[0], states[-1] + 1) if ordered else states


@pytest.mark.parametrize("suffix", ["", "+G", "+ASC+G", "+I+G6"])
@pytest.mark.parametrize("taxa", [4, 13])
def test_each_character_has_the_states_that_it_shows(taxa, suffix):
    generator = np.random.default_rng(taxa)
    columns, tree = random_characters(taxa, 40, generator), random_tree(taxa, generator)
    ordered = generator.random(40) < 0.5
    options = {"alpha": 0.9, "gamma_categories": 6 if "6" in suffix else 4 if suffix else 1}
    options["invariable"] = 0.2 * ("I" in suffix)
    fix = {"alpha": 0.9} if suffix else {}
    fix |= {"pinv": 0.2} if "I" in suffix else {}

    def constant(states, order):
        return sum(chance([{state}] * taxa, states, order, tree, options) for state in states)

    kept = [not ("ASC" in suffix and could_be_constant(column)) for column in columns]
    possible = [column for column, keep in zip(columns, kept, strict=True) if keep]
    unseen = constant if "ASC" in suffix else lambda *_: 0
    truth = expected(possible, ordered[kept], tree, own_states, unseen, **options)
    agree(truth, characters_of(columns, ordered), *tree, model="Mk" + suffix, fix=fix, rel=1e-9)


@pytest.mark.parametrize("model", ["MkMB+ASC", "MkMB+ASC_INF", "Mk7"])
def test_mrbayes_counts_states_from_0_and_conditions_as_if_on_two(model):
    tree = random_tree(5, np.random.default_rng(1))
    rows = ("00220", "11331", "01223", "00010", "44444")
    columns = [[{int(state)} for state in row] for row in rows]
    ordered = np.array([False, True, True, False, False])
    unseen = [[{0}] * 5] * ("ASC" in model)
    unseen += [[{int(taxon == one)} for taxon in range(5)] for one in range(5 * ("INF" in model))]
    lost = 2 * sum(chance(column, [0, 1], False, tree, {}) for column in unseen)
    count = 3 if "INF" in model else 4 if "ASC" in model else 5
    truth = expected(
        *(columns[:count], ordered[:count], tree),
        lambda states, _: range(7 if model == "Mk7" else states[-1] + 1),
        lambda *_: lost,
    )
    agree(truth, characters_of(columns, ordered), *tree, model=model)


@pytest.mark.parametrize("length", [1e-4, 0.3, 40, 1e6])
@pytest.mark.parametrize("states", [5, 12, 32])
def test_long_leaps_along_an_order_keep_their_tiny_chances(states, length):
    """The truth is a Poisson mixture of powers of a stochastic matrix, so that nothing cancels."""
    rates = twin.mk(states, True).rate_matrix()
    step, leaps = np.eye(states) + rates / 2, np.eye(states)[0]
    truth = 1 / states
    if length < 1e6:
        truth = 0
        for weight in stats.poisson.pmf(np.arange(300), 2 * length):
            truth, leaps = truth + weight * leaps[-1], leaps @ step
    alignment = characters_of([[{0}, {states - 1}, None]], np.array([True]))
    tree = np.array([3, 3, 3, -1], np.int32), np.array([length / 2, length / 2, 1, 0])
    agree(np.log(truth / states), alignment, *tree, model="Mk", rel=1e-10)
    # Beside a category that is saturated, and that has no weight to speak of.
    fix = {"category_rates": (1, 1e12), "category_weights": (1, 1e-50)}
    if states == 5:
        agree(np.log(truth / states), alignment, *tree, model="Mk+R2", fix=fix, rel=1e-10)


def test_a_large_tree_rescales_and_mixes_three_alphabets():
    generator, taxa = np.random.default_rng(3), 400
    tree = random_tree(taxa, generator)
    columns = [c for c in random_characters(taxa, 8, generator) if not could_be_constant(c)]
    ordered = np.arange(len(columns)) % 2 == 0
    dna, protein = (
        random_sequences(taxa, 6, generator, codes) for codes in (twin.IUPAC, twin.RESIDUES)
    )
    standard = characters_of(columns, ordered)
    cells = np.hstack([alignment_of(dna).cells, alignment_of(protein).cells, standard.cells])
    places = np.repeat([0, 1, 2], [6, 6, len(columns)]).astype(np.uint8)
    whole = replace(standard, cells=cells, ordered=np.append([False] * 12, ordered)).typed(places)
    models = ("JC", "WAG", "Mk+ASC+G")
    partitions = [Partition(m, np.flatnonzero(places == at), m) for at, m in enumerate(models)]

    def tips(column, states):
        return np.array([[[c is None or s in c] for s in states] for c in column], float)

    truth = twin.log_likelihood(dna, *tree, twin.Process())
    truth += twin.log_likelihood(protein, *tree, process_of("WAG"))
    for column, order in zip(columns, ordered, strict=True):
        states = own_states(shown(column), order)
        process = twin.mk(len(states), order, **GAMMA)
        constant = np.tile(np.eye(len(states)), (taxa, 1, 1))
        truth += twin.log_likelihood(tips(column, states), *tree, process)
        truth -= np.log1p(-np.exp(twin.site_log_likelihoods(constant, *tree, process)).sum())
    agree(truth, whole, *tree, partitions, fix={"alpha": 0.9}, rel=1e-9)


def test_counts_of_constant_sites_are_as_good_as_the_sites():
    generator = np.random.default_rng(5)
    sequences, tree = random_sequences(6, 30, generator), random_tree(6, generator)
    options = {"model": "F81+I+G", "fix": {"alpha": 0.5, "pinv": 0.3}}  # freqs are counted
    whole = score([row + "A" * 70 + "G" + "T" * 5 for row in sequences], *tree, **options)
    agree(whole, replace(alignment_of(sequences), constant_sites=(70, 0, 1, 5)), *tree, **options)


def test_a_state_beyond_the_models_is_named():
    alignment = characters_of([[{0}, {1}, {0}], [{0}, {1, 3}, None]])
    with pytest.raises(InputError, match="states 0-2, but 't1' has a higher one at site 2"):
        score(alignment, *random_tree(3, np.random.default_rng(1)), model="Mk3")


def test_simulated_characters_have_the_twins_probabilities():
    sites = 50_000
    made = simulate(model_of(sites, model="Mk3+ASC+G", fix={"branch_rate": 2}), 3, 1)
    patterns = [each for each in product(range(3), repeat=3) if len(set(each)) > 1]
    process = twin.mk(3, False, alpha=0.5, gamma_categories=4)
    tips = np.eye(3)[np.transpose(patterns)].transpose(0, 2, 1)
    chances = np.exp(twin.site_log_likelihoods(tips, made.tree.parent, made.tree.length, process))
    seen = Counter(map(tuple, (made.alignment.cells.T - ord("0")).tolist()))
    assert made.alignment.alphabet == "standard"
    expectation = chances / chances.sum() * sites
    assert stats.chisquare([seen[each] for each in patterns], expectation).pvalue > 1e-6


def test_a_checkpoint_keeps_what_the_cells_mean(tmp_path):
    columns = [[{0}, {2}, {1, 2}, {0}], [{0}, {1}, {1}, {0, 1}]]
    standard = characters_of(columns, np.array([True, False]))
    cells = np.hstack([standard.cells, alignment_of(["AC", "AC", "AT", "GT"]).cells])
    mixed = replace(standard, cells=cells, ordered=np.arange(4) == 0).typed(np.uint8([2, 2, 0, 0]))
    counted = {"constant_sites": "9,8,7,6"}
    for name, data, options in (("mixed", mixed, {}), ("dna", mixed.columns([2, 3]), counted)):
        settings = hpcphylo.Settings(iterations=40, warm_up=0.1, seed=1, **options)
        whole = hpcphylo.run(data, tmp_path / name, settings, quiet=True)
        hpcphylo.run(
            data, tmp_path / "half", replace(settings, iterations=20), force=True, quiet=True
        )
        resumed = hpcphylo.resume(tmp_path / "half", iterations=40, quiet=True)
        assert np.array_equal(*(each.parameters["log_likelihood"] for each in (whole, resumed)))
