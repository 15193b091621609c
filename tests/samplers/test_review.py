"""Reviews of made-up walkers on two topologies."""

import numpy as np
import pytest

from hpcphylo.model.clade_keys import clade_keys
from hpcphylo.model.samples import Samples
from hpcphylo.samplers.review import Stretches, review

TOPOLOGIES = np.array([[6, 4, 4, 5, 5, 6, -1], [6, 4, 5, 4, 5, 6, -1]], np.int32)


def reviewed(early, late, *, depth=0, iterations=100, walkers=8):
    """From each walker's chance of the second topology, which is lower by `depth`."""
    generator = np.random.default_rng(1)

    def stretch(chance):
        sides = (generator.random(40) < chance).astype(int)
        densities, empty = generator.normal(-depth * sides, 2), np.zeros((40, 0))
        return Samples(TOPOLOGIES[sides], empty, empty, empty, densities, *np.zeros((3, 40)))

    early, late = (np.broadcast_to(each, (2, walkers)) for each in (early, late))
    drawn = {n: Stretches(stretch(early[n]), stretch(late[n])) for n in np.ndindex(2, walkers)}
    return review(drawn, iterations=iterations, precision=0.01, rooted=False)


def test_chains_that_mix_are_left_alone():
    found = reviewed(0.3, 0.3)
    assert (found.early_counts, found.late_counts, found.freed) == (True, True, {})
    assert not any(map(len, found.missed.values()))


def test_a_chain_that_lacks_a_peak_is_lent_it_and_nothing_so_far_counts():
    found = reviewed([[0.5], [0]], [[0.5], [0]])
    assert found.missed[1].tolist() == [clade_keys(TOPOLOGIES)[1, 4]]
    assert not found.late_counts


def test_a_chain_that_has_a_clade_clearly_less_often_is_lent_it():
    found = reviewed([[0.6], [0.3]], [[0.6], [0.3]])
    assert [len(keys) for keys in found.missed.values()] == [1, 1]
    assert not found.late_counts


def test_a_lacking_peak_is_seen_with_one_walker_too():
    found = reviewed([[0.5], [0]], [[0.5], [0]], walkers=1)
    assert not found.late_counts


def test_what_came_before_a_chain_found_a_peak_does_not_count():
    found = reviewed([[0.5], [0]], 0.5)
    assert (found.early_counts, found.late_counts) == (False, True)


@pytest.mark.parametrize(("iterations", "counts"), [(16, False), (200, True)])
def test_a_short_stretch_in_which_walkers_remember_their_starts_is_burn_in(iterations, counts):
    chances = np.tile([0.15, 0.85], 4)
    assert reviewed(chances, chances, iterations=iterations).late_counts == counts
    assert reviewed(0.5, 0.5, iterations=iterations).late_counts


def test_a_peak_that_was_left_still_counts():
    """To drop its visit would hide that it is slow."""
    found = reviewed(0.3, 0)
    assert (found.early_counts, found.late_counts) == (True, True)


@pytest.mark.parametrize(
    ("depth", "iterations", "freed"), [(12, 100, True), (1, 100, False), (12, 20, False)]
)
def test_a_walker_is_freed_only_after_long_on_a_far_lower_peak(depth, iterations, freed):
    chances = np.zeros((2, 8))
    chances[1, 3] = 1
    found = reviewed(chances, chances, depth=depth, iterations=iterations)
    assert list(found.freed) == [(1, 3)] * freed
    for start in found.freed.values():
        assert (start.parents == TOPOLOGIES[0]).all()
        assert not found.late_counts
