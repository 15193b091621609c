import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo._native.guide import distinct


@given(st.lists(st.integers(0, 3) | st.integers(0, 2**64 - 1), max_size=60), st.booleans())
def test_hashing_finds_what_sorting_finds(numbers, signed):
    values = np.array(numbers * 2, np.uint64).view(np.int64 if signed else np.uint64)
    values = values.reshape(-1, 2)[:, ::-1]
    found = distinct(values)
    expected = np.unique(values, return_index=True, return_inverse=True)
    assert found[2].shape == values.shape
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.ravel().tolist() == theirs.ravel().tolist()
