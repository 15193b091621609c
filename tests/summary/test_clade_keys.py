import numpy as np
import pytest
from synthetic_runs import clade_lengths, sample_trees

from hpcphylo.model.clade_keys import clade_keys, find_keys, key_of_clade, split_nodes


def test_keys_are_those_that_stored_checkpoints_hold():
    stored = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x6C45D188009454F, 0x509946A41CD733A3]
    assert clade_keys(np.array([[3, 3, 4, 4, -1]]))[0, :4].tolist() == stored


@pytest.mark.parametrize("rooted", [False, True])
def test_a_clade_has_one_key_from_its_tips_and_from_a_tree(rooted):
    parents, lengths = sample_trees(9, 1, rooted, spread=3)
    sides = [s for s in clade_lengths(parents[0], lengths[0], rooted) if 1 < len(s) < 8 + rooted]
    if not rooted:
        sides = [set(range(9)) - side for side in sides]
    in_tree = clade_keys(parents)[0, split_nodes(9, rooted)]
    assert {key_of_clade(side, 9, rooted=rooted) for side in sides} == set(in_tree.tolist())


def test_absent_keys_are_not_found():
    known, keys = np.array([3, 2**63], np.uint64), np.array([2**63, 0, 3, 2**64 - 1], np.uint64)
    assert find_keys(known, keys).tolist() == [1, -1, 0, -1]
    assert find_keys(known[:0], keys).tolist() == [-1] * 4
