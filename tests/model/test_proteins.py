"""Amino acids: the likelihood against the numpy twin, matrix files, and simulated data."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
import twin
from rig import model_of
from scipy import stats
from scored import agree, process_of, published_file, random_sequences, random_tree, score

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.simulation import simulate
from hpcphylo.model.sites.proteins import PROTEIN_MATRICES

FREQS = np.arange(5, 25) / 290


def case_of(taxa, sites):
    generator = np.random.default_rng(taxa)
    return random_sequences(taxa, sites, generator, twin.RESIDUES), *random_tree(taxa, generator)


@pytest.mark.parametrize("name", [name for name in PROTEIN_MATRICES if name != "Poisson"])
def test_every_matrix(name):
    case = case_of(9, 50)
    expected = twin.log_likelihood(*case, process_of(name, alpha=0.7, gamma_categories=4))
    agree(expected, *case, alphabet="protein", model=name + "+G", fix={"alpha": 0.7}, rel=1e-9)


def test_poisson_has_its_closed_form():
    parents, lengths = np.array([3, 3, 3, -1], np.int32), np.array([0.2, 0.3, 0.4, 0])
    change = -np.expm1(-0.5 * 20 / 19) / 20
    expected = np.log(change / 20) + np.log((1 - 19 * change) / 20)
    agree(expected, ["WK", "WF", "XX"], parents, lengths, alphabet="protein", model="Poisson")


@pytest.mark.parametrize("taxa", [3, 20, 300])
def test_partitions_with_matrices_and_frequencies_of_their_own(taxa):
    case = case_of(taxa, 40)
    processes = {
        "LG": process_of("LG"),
        "LG+FQ+I": process_of("LG", (0.05,) * 20, invariable=0.2),
        "LG+F+I+G6": process_of("LG", FREQS, invariable=0.2, alpha=2, gamma_categories=6),
        str(published_file("WAG")): process_of("WAG"),
    }
    partitions = [Partition(f"p{k}", np.arange(k, 40, 4), m) for k, m in enumerate(processes)]
    expected = sum(
        twin.site_log_likelihoods(*case, process)[first::4].sum()
        for first, process in enumerate(processes.values())
    )
    fix = {"pinv": 0.2, "alpha": 2, "freqs": tuple(FREQS)}
    agree(expected, *case, partitions, "protein", fix=fix, rel=1e-10)


@pytest.mark.parametrize(("alphabet", "model"), [("dna", "LG"), ("protein", "JC")])
def test_a_model_of_the_wrong_alphabet_is_named(alphabet, model):
    right = {"dna": "JC", "protein": "LG"}[alphabet]
    partitions = [Partition("one", np.array([0]), right), Partition("two", np.array([1]), model)]
    with pytest.raises(InputError, match=f"{model} of 'two' is a"):
        score(["AC"] * 3, *random_tree(3, np.random.default_rng(1)), partitions, alphabet)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        ("1 " * 100 + "notes", "begins with 100 numbers"),
        ("-1 " + "1 " * 189 + "0.05 " * 20, "at least 0"),
        ("nan " + "1 " * 189 + "0.05 " * 20, "at least 0"),
        ("1 " * 210, "sum to 1"),
    ],
)
def test_bad_matrix_files(tmp_path, text, message):
    if text:
        (tmp_path / "m.dat").write_text(text)
    with pytest.raises(InputError, match=message):
        model_of(1, model=f"{tmp_path / 'm.dat'}+G")


def test_a_matrix_is_read_only_from_a_plain_file(tmp_path):
    for path, message in ((f"{tmp_path}/", "is not a file"), ("m\0.dat", "neither a model")):
        with pytest.raises(InputError, match=message):
            model_of(1, model=path)


def test_simulated_pairs_have_the_twins_probabilities():
    sites = 200_000
    made = simulate(model_of(sites, model="VT+G", fix={"branch_rate": 1}), 3, 1)
    pairs = list(product(twin.AMINO_ACIDS, repeat=2))
    sequences = [*map("".join, zip(*pairs, strict=True)), "X" * len(pairs)]
    process = process_of("VT", alpha=0.5, gamma_categories=4)
    logs = twin.site_log_likelihoods(sequences, made.tree.parent, made.tree.length, process)
    seen = Counter(zip(*(row.tobytes().decode() for row in made.alignment.cells[:2]), strict=True))
    assert made.alignment.alphabet == "protein"
    assert stats.chisquare([seen[pair] for pair in pairs], np.exp(logs) * sites).pvalue > 1e-6
