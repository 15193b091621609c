"""The regressions over all rootings, which work by sums, against fits to explicit distances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.model.time.root_to_tip import Rootings


def random_tree(taxa, generator):
    parents, alive = np.full(2 * taxa - 1, -1, np.int32), list(range(taxa))
    for node in range(taxa, 2 * taxa - 1):
        for _ in range(2):
            parents[alive.pop(generator.integers(len(alive)))] = node
        alive.append(node)
    return parents, np.append(generator.uniform(0.1, 1, 2 * taxa - 2), 0)


def depths(parents, lengths):
    found = np.zeros(len(parents))
    for node in reversed(range(len(parents) - 1)):
        found[node] = found[parents[node]] + lengths[node]
    return found


@given(st.integers(5, 20), st.integers(0, 999), st.integers(0, 1))
def test_each_rooting_has_the_regression_of_its_own_tree(taxa, seed, left_out):
    generator = np.random.default_rng(seed)
    parents, lengths = random_tree(taxa, generator)
    heights, tips = 10 * generator.random(taxa), np.arange(left_out, taxa)
    rootings = Rootings(parents, lengths, heights, tips)
    for node in range(len(parents) - 1):
        rooted, fit = rootings.rooted(node), rootings.regression(node)
        distances, dates = depths(*rooted)[tips], -heights[tips]
        slope = np.polyfit(dates, distances, 1)[0]
        assert rooted[1].sum() == pytest.approx(lengths.sum())
        assert fit.distances == pytest.approx(distances)
        assert fit.rate == pytest.approx(slope)
        assert fit.correlation == pytest.approx(np.corrcoef(dates, distances)[0, 1])
        residuals = distances - max(slope, 0) * dates
        assert rootings.misfit[node] == pytest.approx(len(tips) * residuals.var())


def test_without_dates_the_root_levels_the_tips():
    # ((0:1, 1:1):1, (2:2, 3:2):0.5) is level only from the middle of the branch above node 5.
    parents, lengths = np.array([4, 4, 5, 5, 6, 6, -1], np.int32), np.array([1, 1, 2, 2, 1, 0.5, 0])
    rootings = Rootings(parents, lengths, np.zeros(4))
    assert depths(*rootings.rooted(int(rootings.misfit.argmin())))[:4] == pytest.approx([2.25] * 4)


def test_a_tree_without_changes_has_no_signal():
    parents, lengths = random_tree(8, np.random.default_rng(0))
    fit = Rootings(parents, 0 * lengths, np.arange(8.0)).regression(0, tested=True)
    assert (fit.rate, fit.correlation, fit.chance) == (0, 0, 1)
