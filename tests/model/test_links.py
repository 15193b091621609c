"""Parameters that partitions share."""

import numpy as np
import pytest
import twin
from rig import model_of, posterior_of

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.samples import Samples

MIXED = [
    Partition(name, np.array([site]), model)
    for site, (name, model) in enumerate(
        zip("abcde", ("GTR+R2", "TIM2+G", "GTR+R2", "TIM2+R3", "JC"), strict=True)
    )
]


def owners(model, kind):
    return {p.name: p.partitions for p in model.parameters if p.kind == kind}


def test_only_parameters_of_one_form_are_shared():
    model = model_of(5, MIXED, link=("rates", "freqs", "category_rates", "partition_rates"))
    assert owners(model, "rates") == {"a+c.rates": (0, 2), "b+d.rates": (1, 3)}
    assert owners(model, "freqs") == {"freqs": (0, 1, 2, 3)}
    for kind in ("category_rates", "category_weights"):
        assert owners(model, kind) == {f"a+c.{kind}": (0, 2), f"d.{kind}": (3,)}
    assert not owners(model, "partition_rates")


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (("kappa",), "no partition has"),
        (("rates=a,b",), "a and b have different rates"),
        (("freqs=a,e",), "'e' is no partition with"),
        (("freqs=a,b", "freqs=b,c"), "two groups"),
        (("partition_rates=a,b",), "takes no list"),
    ],
)
def test_bad_links(links, message):
    with pytest.raises(InputError, match=message):
        model_of(5, MIXED, link=links)


def test_each_partition_evolves_by_the_values_logged_for_it():
    sequences = ["ACGTAC", "ACTTGC", "GCTAGA"]
    parents, lengths = np.array([4, 3, 3, 4, -1], np.int32), np.array([0, 0.2, 0.3, 0.1, 0])
    links = ("kappa=pos1,pos3", "category_weights")
    posterior = posterior_of(sequences, model="K2P+R2", partitions="codon", link=links)
    state, samples = posterior.new_state(), Samples.blank(posterior, 1)
    state.set_position(np.random.default_rng(1).normal(size=posterior.dimension))
    state.set_tree(parents, lengths)
    samples.record(0, state)
    logged = dict(zip(posterior.columns, samples.logged(posterior)[0], strict=True))
    free = [[logged[f"category_{kind}_{k}"] for k in (1, 2)] for kind in ("rate", "weight")]
    expected = 0
    for index, owner in enumerate(("pos1+pos3", "pos2", "pos1+pos3")):
        kappa, rate = logged[f"{owner}.kappa"], logged[f"pos{index + 1}.rate"]
        process = twin.Process((1, kappa, 1, 1, kappa, 1), multiplier=rate, free_rates=free)
        expected += twin.site_log_likelihoods(sequences, parents, lengths, process)[index::3].sum()
    assert logged["log_likelihood"] == pytest.approx(expected, 1e-12)
