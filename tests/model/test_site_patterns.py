from itertools import product

import numpy as np
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st
from rig import alignment_of, model_of

from hpcphylo.model.sites.alphabets import DNA

PARENTS = np.array([4, 4, 5, 6, 5, 6, -1])
LENGTHS = np.array([0.1, 0.5, 0.2, 0.9, 0.3, 0.05, 0])
LETTER_OF_SET = {
    sum(1 << "ACGT".index(base) for base in bases): letter for letter, bases in twin.IUPAC.items()
}


def patterns_of(columns, model):
    sequences = ["".join(row) for row in zip(*columns, strict=True)]
    (substitution,) = model_of(len(columns), None, model=model).substitutions
    sets = DNA.sets(alignment_of(sequences).cells)
    return sequences, *substitution.site_patterns(sets)


@pytest.mark.parametrize(
    ("model", "expected"),
    # Burnside's lemma on the 256 columns of four taxa, for groups of 24, 8, 1 and 4 relabellings.
    [("JC+G", 15), ("K2P+I", 36), ("F81", 256), ("SYM", 256), ("TNe", 72), ("K3P", 64)],
)
def test_columns_are_merged_exactly_as_far_as_the_model_is_symmetric(model, expected):
    _, _, counts = patterns_of(list(product("ACGT", repeat=4)), model)
    assert (len(counts), counts.sum()) == (expected, 256)


@pytest.mark.parametrize(
    ("model", "exchange"),
    [("JC", "111111"), ("K2P", "151151"), ("TNe", "151181"), ("K3P", "152251")],
)
@given(st.lists(st.text(sorted(twin.IUPAC), min_size=4, max_size=4), min_size=1, max_size=30))
def test_merging_keeps_the_likelihood(model, exchange, columns):
    sequences, sets, counts = patterns_of(columns, model)
    merged = ["".join(LETTER_OF_SET[each] for each in row) for row in sets]
    process = twin.Process(tuple(map(int, exchange)), invariable=0.2)
    assert twin.site_log_likelihoods(merged, PARENTS, LENGTHS, process) @ counts == pytest.approx(
        twin.log_likelihood(sequences, PARENTS, LENGTHS, process), abs=1e-9
    )
