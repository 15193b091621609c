import numpy as np
import pytest

from hpcphylo import Alignment, Settings, read
from hpcphylo.analysis.screening.screen import screen
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.model import specify
from hpcphylo.model.simulation import simulate

DEFAULT = Settings().model
GAP = ord("-")


def genes(*lengths):
    ends = np.cumsum(lengths)
    return [Partition(f"g{i}", np.arange(e - lengths[i], e)) for i, e in enumerate(ends)]


def simulated(taxa=10, lengths=(1500,), seed=1, **options):
    model = specify(Settings(**options), genes(*lengths))
    return simulate(model, taxa, seed).alignment.cells.copy()


def found(cells, partitions=None, model=DEFAULT, taxa=None):
    alignment = Alignment(taxa or tuple(f"t{n}" for n in range(len(cells))), cells)
    return dict(screen(alignment, partitions or genes(cells.shape[1]), model))


def reverse_complement(row):
    return np.frombuffer(row[::-1].tobytes().translate(bytes.maketrans(b"ACGT", b"TGCA")), np.uint8)


@pytest.mark.parametrize("taxa", [3, 4, 9, 60])
@pytest.mark.parametrize("branch_rate", [2, 10, 300])
@pytest.mark.parametrize("sites", [30, 5000])
def test_data_from_the_default_model_give_no_warning(taxa, branch_rate, sites):
    cells = simulated(taxa, (sites,), fix={"branch_rate": branch_rate})
    cells[np.random.default_rng(1).random(cells.shape) < 0.1] = GAP
    assert found(cells) == {}


def test_partitions_with_rates_of_their_own_give_no_warning():
    cells = simulated(lengths=(2000, 2000), fix={"partition_rates": [1, 8]})
    assert found(cells, genes(2000, 2000)) == {}
    assert "--model K2P+G," in found(cells)["default-model-rejected"]


@pytest.mark.parametrize(("model", "advice"), [("HKY", "HKY"), ("HKY+G", "HKY+G")])
def test_a_rejected_default_comes_with_the_model_to_try(model, advice):
    cells = simulated(lengths=(4000,), model=model, fix={"freqs": [0.35, 0.15, 0.2, 0.3]})
    assert f"--model {advice}," in found(cells)["default-model-rejected"]
    assert found(cells, model="K2P") == {}


def test_variable_sites_alone():
    cells = simulated()
    variable = cells[:, (cells != cells[0]).any(axis=0)]
    assert "+ASC" in found(variable, model="JC")["no-constant-sites"]
    assert found(variable, model="JC+ASC") == {}
    few = simulated(fix={"branch_rate": 50})
    joined = np.hstack([cells, few[:, (few != few[0]).any(axis=0)]])
    text = found(joined, genes(1500, joined.shape[1] - 1500), "JC")["no-constant-sites"]
    assert "'g1'" in text and "'g0'" not in text


def test_a_sequence_turned_round_after_aligning_or_before():
    cells = simulated(fix={"branch_rate": 30})
    cells[3] = reverse_complement(cells[3])
    assert found(cells, model="JC")["reversed-sequence"].startswith("'t3' looks reverse-compl")
    cells[3] = np.insert(cells[3], np.arange(20, 1500, 40), GAP)[:1500]  # as an aligner would
    assert found(cells, model="JC")["reversed-sequence"].startswith("'t3' looks reverse-compl")
    cells[3] = np.random.default_rng(1).permutation(cells[3])
    assert found(cells, model="JC") == {}


def test_one_gene_turned_round():
    cells = simulated(lengths=(3000, 300), fix={"branch_rate": 30})
    cells[5, 3000:] = cells[5, :2999:-1]
    text = found(cells, genes(3000, 300), "JC")["reversed-sequence"]
    assert text.startswith("'t5' looks reversed in 'g1':")


def test_groups_that_share_no_site_unless_a_taxon_joins_them():
    cells = simulated(7, (300,))
    joining = cells[6].copy()
    cells[0:6:2, 100:] = cells[1:6:2, :100] = cells[6] = GAP
    assert "('t0', 't2', 't4'), ('t1', 't3', 't5')" in found(cells)["disjoint-taxa"]
    cells[6, 90:110] = joining[90:110]
    assert found(cells) == {}


def test_an_empty_partition_and_names_alike():
    cells = simulated(4, (200,))
    cells[:, 150:] = ord("N")
    warnings = found(cells, genes(150, 50), taxa=("Émeu", "émeu", "a", "b"))
    assert "'g1'" in warnings["empty-partition"]
    assert "('Émeu', 'émeu')" in warnings["names-differ-by-case"]


def test_published_alignments_give_no_false_alarm(shared):
    paths = [*shared.glob("data/*.fasta"), *shared.glob("data/real/d[1-5]??.phy")]
    assert paths
    for path in paths:
        alignment = read(path)
        assert screen(alignment, genes(alignment.cells.shape[1]), "GTR+G") == [], path
