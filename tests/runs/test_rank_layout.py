import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcphylo.parallel.layout import Layout


@given(
    st.integers(1, 2000),
    st.integers(1, 9),
    st.integers(1, 9),
    st.integers(2, 3000),
    st.integers(1, 40),
)
def test_every_working_rank_has_particles(ranks, chains, nodes, particles, walkers):
    layout = Layout(ranks, chains, nodes, particles, walkers)
    if ranks >= chains * walkers:
        assert len(layout.teams) == chains * walkers
    for groups in layout.teams:
        assert 1 <= len(groups) <= nodes
        assert all(1 <= size <= particles for size in groups)
    assert layout.idle >= 0
    if particles >= max(ranks, 9):
        assert layout.idle == 0


@pytest.mark.parametrize(
    ("layout", "teams", "warning"),
    [
        (Layout(2, 2, 1, 8), [[1], [1]], None),
        (Layout(4, 2, 1, 8), [[1], [1]], "2 of the ranks have no part in sampling"),
        (Layout(64, 2, 1, 8, 32), [[1]] * 64, None),
        (Layout(3, 1, 1, 10), [[3]], "mostly wait"),
        (Layout(3, 1, 4, 100), [[1, 1, 1]], None),
        (Layout(11, 2, 4, 100), [[2, 2, 1, 1], [2, 1, 1, 1]], None),
    ],
)
def test_ranks_go_to_chains_then_nodes_then_particles(layout, teams, warning):
    assert layout.teams == teams
    assert warning in layout.warning() if warning else layout.warning() is None
