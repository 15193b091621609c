"""Every vector path against the numpy twin."""

import exact
import numpy as np
import pytest
import twin
from rig import model_of, posterior_of
from scored import agree, random_sequences, random_tree, score

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.compiled import compile_model

FREQS, RATES = (0.4, 0.15, 0.2, 0.25), (1.3, 5.1, 0.4, 0.9, 7.2, 1.0)
TWO_RATES, THREE_RATES = (1, 3.5, 1, 1, 3.5, 1), (1, 2, 1, 1, 9, 1)
# Per family: what to fix, and the twin's arguments for that.
FAMILIES = {
    "JC": ({}, {}),
    "F81": ({"freqs": FREQS}, {"frequencies": FREQS}),
    "K2P": ({"kappa": 3.5}, {"exchange": TWO_RATES}),
    "HKY": ({"kappa": 3.5, "freqs": FREQS}, {"exchange": TWO_RATES, "frequencies": FREQS}),
    "TNe": ({"kappa_AG": 2, "kappa_CT": 9}, {"exchange": THREE_RATES}),
    "TN93": (
        {"kappa_AG": 2, "kappa_CT": 9, "freqs": FREQS},
        {"exchange": THREE_RATES, "frequencies": FREQS},
    ),
    "SYM": ({"rates": RATES}, {"exchange": RATES}),
    "GTR": ({"rates": RATES, "freqs": FREQS}, {"exchange": RATES, "frequencies": FREQS}),
    "K3P": ({"rates": (1, 5, 2)}, {"exchange": (1, 5, 2, 2, 5, 1)}),
    "TPM2": ({"rates": (1, 5, 1, 2, 5, 2)}, {"exchange": (1, 5, 1, 2, 5, 2)}),
    "TIM3e": ({"rates": (1, 5, 2, 7)}, {"exchange": (1, 5, 2, 1, 7, 2)}),
    "773311": (
        {"rates": (1, 5, 2), "freqs": FREQS},
        {"exchange": (1, 1, 5, 5, 2, 2), "frequencies": FREQS},
    ),
}
SUFFIXES = {
    "": ({}, {}),
    "+I": ({"pinv": 0.3}, {"invariable": 0.3}),
    "+G": ({"alpha": 0.6}, {"alpha": 0.6, "gamma_categories": 4}),
    "+I+G16": ({"alpha": 2, "pinv": 0.1}, {"alpha": 2, "gamma_categories": 16, "invariable": 0.1}),
    "+I+R3": (
        {"category_rates": (4, 0.1, 1), "category_weights": (0.2, 0.5, 0.3), "pinv": 0.1},
        {"free_rates": ((4, 0.1, 1), (0.2, 0.5, 0.3)), "invariable": 0.1},
    ),
}


def agree_on_model(sequences, tree, family, suffix):
    (fix, process), (more_fix, more_process) = FAMILIES[family], SUFFIXES[suffix]
    expected = twin.log_likelihood(sequences, *tree, twin.Process(**process, **more_process))
    assert np.isfinite(expected)
    agree(expected, sequences, *tree, model=family + suffix, fix=fix | more_fix)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("most_children", [2, 5], ids=["binary", "polytomies"])
def test_every_model(family, suffix, most_children):
    generator = np.random.default_rng(list((family + suffix).encode()))
    tree = random_tree(11, generator, most_children=most_children)
    agree_on_model(random_sequences(11, 70, generator), tree, family, suffix)


@pytest.mark.parametrize(("taxa", "sites"), [(3, 1), (3, 9), (4, 7), (5, 8), (5, 17), (12, 14000)])
def test_sizes_around_a_block(taxa, sites):
    generator = np.random.default_rng(sites)
    sequences = random_sequences(taxa, sites, generator)
    agree_on_model(sequences, random_tree(taxa, generator), "K2P", "")


@pytest.mark.parametrize(("family", "suffix"), [("K2P", ""), ("GTR", "+G"), ("HKY", "+I")])
@pytest.mark.parametrize("ladder", [False, True], ids=["bushy", "ladder"])
def test_two_thousand_taxa(family, suffix, ladder):
    generator = np.random.default_rng(2)
    tree = random_tree(2000, generator, ladder=ladder)
    agree_on_model(random_sequences(2000, 12, generator), tree, family, suffix)


def test_invariable_sites_leave_room_for_a_site_that_varies_once():
    tree = random_tree(2000, np.random.default_rng(2), mean_length=0.3, ladder=True)
    agree_on_model(["CA"] + ["AA"] * 1998 + ["AC"], tree, "JC", "+I")


@pytest.mark.parametrize(
    "extreme",
    [
        {"alpha": 0.02},
        {"alpha": 0.002},
        {"alpha": 5000},
        {"pinv": 0},
        {"pinv": 0.999},
        {"freqs": (0.001, 0.001, 0.499, 0.499)},
        {"freqs": (1e-6, 1e-6, 1e-6, 1 - 3e-6)},
        {"rates": (1e-4, 1e3, 1e-4, 1, 1e3, 1e-4)},
        {"rates": (1,) * 6, "freqs": (0.25,) * 4},
    ],
    ids=str,
)
def test_extreme_parameters_and_branches(extreme):
    generator = np.random.default_rng(3)
    sequences, (parents, lengths) = random_sequences(9, 40, generator), random_tree(9, generator)
    lengths[[0, 10, 1, 11, 2]] = 0, 0, 50, 50, 1e-9
    fix = {"rates": RATES, "freqs": FREQS, "alpha": 0.5, "pinv": 0.2} | extreme
    process = twin.Process(fix["rates"], fix["freqs"], fix["alpha"], 4, fix["pinv"])
    expected = twin.log_likelihood(sequences, parents, lengths, process)
    agree(expected, sequences, parents, lengths, model="GTR+I+G", fix=fix, rel=1e-8)


@pytest.mark.parametrize("rare", [1e-3, 1e-6])
def test_saturated_branches_into_a_rare_base(rare):
    """The product by differences subtracts numbers near 1 to get the chance of staying."""
    frequencies = (rare, rare, 0.5 - rare, 0.5 - rare)
    sequences, (parents, _) = ["AC"] * 9, random_tree(9, np.random.default_rng(3))
    lengths = np.append(np.full(16, 50.0), 0)
    expected = twin.log_likelihood(sequences, parents, lengths, twin.Process(RATES, frequencies))
    fix = {"rates": RATES, "freqs": frequencies}
    agree(expected, sequences, parents, lengths, model="GTR", fix=fix, rel=1e-8)


def test_partitions_with_models_and_rates_of_their_own():
    generator = np.random.default_rng(4)
    sequences, tree = random_sequences(8, 60, generator), random_tree(8, generator)
    sites = np.split(generator.permutation(60), [5, 25])
    partitions = [
        Partition(name, np.sort(chosen), model)
        for name, chosen, model in zip("abc", sites, ("K2P+G", None, "GTR+I"), strict=True)
    ]
    multipliers = np.array([0.2, 1, 3]) / np.average([0.2, 1, 3], weights=[5, 20, 35])
    processes = [
        twin.Process(TWO_RATES, alpha=0.6, gamma_categories=4, multiplier=multipliers[0]),
        twin.Process((1, 8, 1, 1, 8, 1), FREQS, multiplier=multipliers[1]),
        twin.Process(RATES, FREQS, invariable=0.3, multiplier=multipliers[2]),
    ]
    expected = sum(
        twin.site_log_likelihoods(sequences, *tree, process)[chosen].sum()
        for process, chosen in zip(processes, sites, strict=True)
    )
    fix = {"kappa": 3.5, "b.kappa": 8, "alpha": 0.6, "pinv": 0.3, "freqs": FREQS, "rates": RATES}
    fix["partition_rates"] = "0.2,1,3"
    agree(expected, sequences, *tree, partitions, model="HKY", fix=fix)


def test_no_data_and_impossible_data():
    parents, lengths = np.array([3, 3, 3, -1], np.int32), np.array([0, 0, 0.1, 0])
    agree(0, ["-N", "??", "N-"], parents, lengths, model="JC")
    agree(-np.inf, ["AA", "AC", "AA"], parents, lengths, model="JC")


def test_a_node_with_one_child_only_lengthens_a_branch():
    sequences = ["ACG", "ACT", "GCT"]
    tree = np.array([3, 4, 4, 4, 5, -1], np.int32), np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0])
    agree_on_model(sequences, tree, "HKY", "")


def test_free_frequencies_are_the_observed_ones():
    sequences, tree = ["AACG-", "AACTR", "AGCTT"], random_tree(3, np.random.default_rng(5))
    process = twin.Process(frequencies=np.array([5, 3, 2, 3]) / 13)
    agree(twin.log_likelihood(sequences, *tree, process), sequences, *tree, model="F81", rel=1e-9)


@pytest.mark.parametrize(
    ("length", "model", "message"),
    [(np.nan, "JC", "lacks"), (-1, "JC", "negative"), (1, "K2P+G", "kappa=VALUE --fix alpha")],
)
def test_what_cannot_be_scored(length, model, message):
    with pytest.raises(InputError, match=message):
        score(["A"] * 3, np.array([3, 3, 3, -1]), np.array([1, length, 1, 0.0]), model=model)


def test_an_unknown_vector_path_is_refused(monkeypatch):
    monkeypatch.setenv("HPCPHYLO_VECTOR_PATH", "mmx")
    with pytest.raises(InputError, match="portable"):
        score(["A"] * 3, *random_tree(3, np.random.default_rng(6)), model="JC")


@pytest.mark.parametrize("tree_prior", exact.TREE_PARAMETERS)
def test_the_exact_posterior_uses_the_twins_likelihood(tree_prior):
    case = exact.Case(exact.FIVE_TAXA, tree_prior)
    topologies = (exact.histories if case.clock else exact.unrooted_topologies)(5)
    assert len(np.unique(topologies, axis=0)) == len(topologies) == (180 if case.clock else 15)
    draws = exact.prior_draws(case, topologies[:15], np.random.default_rng(7))
    for parents, lengths, (kappa,), _, likelihood in zip(*vars(draws).values(), strict=True):
        process = twin.Process((1, kappa, 1, 1, kappa, 1))
        expected = twin.log_likelihood(case.sequences, parents, lengths, process)
        assert likelihood == pytest.approx(expected)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_clades_that_lack_a_gene(suffix):
    generator = np.random.default_rng(8)
    cells = np.array([list(row) for row in random_sequences(14, 120, generator)])
    for gene, share in enumerate((0, 0.3, 0.6, 0.8, 0.93, 1)):
        cells[generator.permutation(14) < share * 14 - 0.5, 20 * gene : 20 * gene + 20] = "-"
    sequences, tree = ["".join(row) for row in cells], random_tree(14, generator)
    genes = [Partition(f"g{gene}", np.arange(20 * gene, 20 * gene + 20)) for gene in range(6)]
    fix, process = SUFFIXES[suffix]
    expected = twin.log_likelihood(sequences, *tree, twin.Process(RATES, FREQS, **process))
    for partitions in (genes, None):
        values = fix | {"rates": RATES, "freqs": FREQS}
        agree(expected, sequences, *tree, partitions, model="GTR" + suffix, fix=values)


@pytest.mark.parametrize("suffix", ["", "+I"])
def test_more_patterns_than_a_segment_holds(suffix):
    generator = np.random.default_rng(9)
    sequences = ["".join(row) for row in generator.choice(list("ACGT"), (9, 40_000))]
    agree_on_model(sequences, random_tree(9, generator), "F81", suffix)


@pytest.mark.parametrize(("taxa", "length"), [(3, 0.1), (12, 0.001), (300, 0.5)])
@pytest.mark.parametrize("suffix", ["", "+G"])
def test_variable_sites_only(taxa, length, suffix):
    generator = np.random.default_rng(taxa)
    sequences = ["A" * 30, "C" * 29 + "K", *random_sequences(taxa - 2, 30, generator)]
    tree, (fix, more) = random_tree(taxa, generator, mean_length=length), SUFFIXES[suffix]
    process = twin.Process(TWO_RATES, **more)
    constant = np.exp(twin.site_log_likelihoods(["ACGT"] * taxa, *tree, process)).sum()
    expected = twin.log_likelihood(sequences, *tree, process) - 30 * np.log1p(-constant)
    agree(expected, sequences, *tree, model="K2P+ASC" + suffix, fix=fix | {"kappa": 3.5})


def test_constant_sites_under_asc_are_named():
    with pytest.raises(InputError, match="2 of the sites .*: 2, 4. Leave them out"):
        score(["AC-A", "CC-R", "AC--"], *random_tree(3, np.random.default_rng(6)), model="JC+ASC")


@pytest.mark.parametrize("alpha", [0.03, 0.3, 1, 7, 80, 3000, 99_000])
@pytest.mark.parametrize("count", [2, 4, 16])
def test_gamma_rates(alpha, count):
    model = model_of(1, model=f"JC+G{count}", fix={"alpha": alpha})
    ((rates, _),) = compile_model(model)[0].categories()
    expected = twin.Process(alpha=alpha, gamma_categories=count).categories()[0][:-1]
    assert rates == pytest.approx(expected, 1e-10 * max(1, alpha**1.5 / 100))


def test_remembered_repeats_change_no_bit():
    """These trees have more clades than are remembered."""
    generator = np.random.default_rng(10)
    sequences = random_sequences(24, 60, generator)
    trees = [random_tree(24, generator) for _ in range(150)]

    def scores(state, chosen):
        return [state.set_tree(*tree) or state.log_likelihood() for tree in chosen]

    used = posterior_of(sequences, model="GTR+G", partitions="codon").new_state()
    fresh = posterior_of(sequences, model="GTR+G", partitions="codon").new_state()
    forwards = scores(used, trees)
    assert forwards == scores(used, trees[::-1])[::-1] == scores(fresh, trees[::-1])[::-1]


@pytest.mark.parametrize("family", ["JC", "GTR"])
@pytest.mark.parametrize("length", [0.001, 3], ids=["short", "rescaled"])
def test_one_rate_on_patterns_that_mostly_agree(family, length):
    generator = np.random.default_rng(11)
    cells = np.tile(generator.choice(list("ACGT"), 300), (400, 1))
    changed = generator.random(cells.shape) < 0.02
    cells[changed] = generator.choice(list(twin.IUPAC), changed.sum())
    sequences = ["".join(row) for row in cells]
    assert all(group.repetitive for group in posterior_of(sequences, model=family).groups)
    agree_on_model(sequences, random_tree(400, generator, mean_length=length), family, "")
