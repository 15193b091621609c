from contextlib import suppress

import dendropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic_runs import clade_lengths, make_record, plain_taxa, sample_trees, write_run

from hpcphylo.errors import InputError
from hpcphylo.store import chain_files


def read_all(path, taxon_count, rooted, **options):
    blocks = list(chain_files.read_tree_blocks(path, taxon_count, rooted, **options))
    return [np.concatenate(arrays) for arrays in zip(*blocks, strict=True)]


@pytest.fixture(scope="module")
def scratch_file(tmp_path_factory):
    return tmp_path_factory.mktemp("chain") / "chain1.trees"


def test_unrooted_tree_has_a_trifurcation_with_taxon_one():
    parents = np.array([[6, 4, 5, 4, 5, 6, -1]], np.int32)
    lengths = np.array([[0.25, 2, 3, 0, 1e-12, 0.5, 0]])
    assert chain_files.format_tree_rows(np.array([30]), parents, lengths, False) == (
        b"tree STATE_30 = [&U] (1:7.50000000e-01,(2:2.00000000e+00,4:0.00000000e+00)"
        b":1.00000000e-12,3:3.00000000e+00);\n"
    )


def test_numbering_of_inner_nodes_leaves_no_trace():
    parents = np.array([[4, 4, 5, 5, 6, 6, -1], [5, 5, 4, 4, 6, 6, -1]], np.int32)
    rows = chain_files.format_tree_rows(np.zeros(2, int), parents, np.ones((2, 7)), True)
    assert len(set(rows.splitlines())) == 1


@given(st.sampled_from([3, 4, 5, 9, 10, 11, 101, 129, 300]), st.booleans(), st.integers(0, 999))
def test_trees_come_back(scratch_file, taxon_count, rooted, seed):
    parents, lengths = sample_trees(taxon_count, 3, rooted, seed=seed, spread=2)
    scratch_file.write_bytes(chain_files.format_tree_rows(np.arange(3), parents, lengths, rooted))
    states, read_parents, read_lengths = read_all(scratch_file, taxon_count, rooted)
    assert states.tolist() == [0, 1, 2]
    assert (read_parents[:, :-1] > np.arange(2 * taxon_count - 2)).all()
    for row in range(3):
        expected = clade_lengths(parents[row], lengths[row], rooted)
        found = clade_lengths(read_parents[row], read_lengths[row], rooted)
        assert found == pytest.approx(expected, rel=5.1e-9)


@given(
    st.floats(1e-90, 1e90)
    | st.builds(lambda e, d: 10.0**e * (1 + d * 1e-11), st.integers(-20, 20), st.integers(-99, 99))
)
def test_lengths_keep_nine_digits_even_next_to_a_power_of_ten(length):
    parents = np.array([[2, 2, -1]], np.int32)
    row = chain_files.format_tree_rows(np.zeros(1, int), parents, np.full((1, 3), length), True)
    assert float(row.split(b":")[1][:14]) == pytest.approx(length, rel=5.1e-9, abs=0)


@pytest.mark.parametrize("length", [np.nan, np.inf, -1e-9])
def test_impossible_length_is_not_written(length):
    parents = np.array([[2, 2, -1]], np.int32)
    with pytest.raises(ValueError, match="finite"):
        chain_files.format_tree_rows(np.zeros(1, int), parents, np.full((1, 3), length), True)


def test_clock_trees_stay_ultrametric(tmp_path):
    write_run(tmp_path, make_record(plain_taxa(120), True, chain_count=1), 5)
    for tree in dendropy.TreeList.get(path=tmp_path / "chain1.trees", schema="nexus"):
        depths = tree.calc_node_root_distances()
        assert np.ptp(depths) < 1e-8 * max(depths)


def test_ladder_of_ten_thousand_taxa(scratch_file):
    count = 10_000
    parents = np.r_[count, count : 2 * count - 1, count + 1 : 2 * count - 1, -1][None]
    lengths = np.ones(parents.shape)
    scratch_file.write_bytes(chain_files.format_tree_rows(np.zeros(1, int), parents, lengths, True))
    assert np.array_equal(read_all(scratch_file, count, True)[1], parents)


def test_log_is_spelled_for_tracer(tmp_path):
    values = np.array([[1.0, np.nan, -np.inf, 1e-30, -5393.12345678912]])
    rows = chain_files.format_log_rows(np.array([20]), values)
    assert rows == b"20\t1.000000000\tNaN\t-Infinity\t1.000000000e-30\t-5393.123457\n"
    (tmp_path / "log").write_bytes(chain_files.log_header("abcdé") + rows)
    log = chain_files.read_log(tmp_path / "log")
    assert log.columns == tuple("abcdé")
    np.testing.assert_array_equal(log.values, chain_files.round_as_logged(values))


def test_no_heading_is_a_formula_to_a_spreadsheet(tmp_path):
    columns = ("=1+1.kappa", "_=1+1.kappa", "+a", "-b", "@c", '"=d"', "_e", "f=g")
    header = chain_files.log_header(columns)
    assert header == b'state\t_=1+1.kappa\t__=1+1.kappa\t_+a\t_-b\t_@c\t_"=d"\t_e\tf=g\n'
    (tmp_path / "log").write_bytes(header)
    assert chain_files.read_log(tmp_path / "log").columns == columns


@pytest.mark.parametrize("columns", [["a", "a"], ["state"], ["a\tb"], [""]])
def test_columns_that_would_break_the_log_are_refused(columns):
    with pytest.raises(ValueError, match="log columns"):
        chain_files.log_header(columns)


def test_a_file_cut_at_any_byte_gives_its_whole_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(chain_files, "_BLOCK_BYTES", 100)
    write_run(tmp_path, make_record(plain_taxa(4), False, chain_count=1), 3)
    trees, log, cut = tmp_path / "chain1.trees", tmp_path / "chain1.log", tmp_path / "cut"
    for size in range(trees.stat().st_size + 1):
        cut.write_bytes(trees.read_bytes()[:size])
        whole = cut.read_bytes().count(b");\n")
        assert chain_files.count_trees(cut) == whole
        assert chain_files.count_trees(trees, byte_limit=size) == whole
        assert (
            sum(len(block.states) for block in chain_files.read_tree_blocks(cut, 4, False)) == whole
        )
    for size in range(log.stat().st_size + 1):
        cut.write_bytes(log.read_bytes()[:size])
        whole = max(cut.read_bytes().count(b"\n") - 1, 0)
        assert len(chain_files.read_log(cut).values) == whole
        assert len(chain_files.read_log(log, byte_limit=size).values) == whole


def test_a_range_of_samples_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(chain_files, "_BLOCK_BYTES", 500)
    write_run(tmp_path, make_record(plain_taxa(5), True, chain_count=1), 150)
    states, _, _ = read_all(tmp_path / "chain1.trees", 5, True, start=13, stop=141)
    assert states.tolist() == list(range(130, 1410, 10))


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"2:", b"3:"), (b"e-0", b"x-0"), (b"e-0", b"0e-0"), (b":", b""), (b"STATE_10", b"STATE_x")],
)
def test_damaged_trees_give_a_clean_error(tmp_path, old, new):
    write_run(tmp_path, make_record(plain_taxa(6), False, chain_count=1), 4)
    path = tmp_path / "chain1.trees"
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match="chain1.trees is damaged"):
        read_all(path, 6, False)


@given(st.booleans(), st.integers(0, 250), st.integers(0, 20), st.text("():,.e-+0169", max_size=3))
def test_any_damage_gives_an_error_or_a_whole_tree(scratch_file, rooted, at, lost, put):
    line = chain_files.format_tree_rows(np.zeros(1, int), *sample_trees(7, 1, rooted), rooted)[:-1]
    scratch_file.write_bytes(line[: 13 + at] + put.encode() + line[13 + at + lost :] + b"\n")
    with suppress(InputError):
        _, (parents,), _ = read_all(scratch_file, 7, rooted)
        assert sorted(parents[:-1]) == sorted([*range(7, 13)] * 2)
        assert (parents[:-1] > np.arange(12)).all()


@given(st.lists(st.floats(), min_size=1, max_size=4), st.sampled_from(["%#.10g", "%r", "%.15g"]))
def test_logged_numbers_are_read_as_python_reads_them(scratch_file, numbers, spelling):
    texts = [spelling % number for number in numbers]
    header = chain_files.log_header("abcd"[: len(texts)])
    scratch_file.write_bytes(header + "\t".join(["0", *texts]).encode() + b"\n")
    np.testing.assert_array_equal(
        chain_files.read_log(scratch_file).values[0], [*map(float, texts)]
    )


@pytest.mark.parametrize(
    "text", [b"state\ta\n0\t1.0\n1\n", b"state\ta\n0\tx\n", b"state\ta\n0\t1_0\n", b"0\t1.0\n"]
)
def test_damaged_log_gives_a_clean_error(tmp_path, text):
    (tmp_path / "chain1.log").write_bytes(text)
    with pytest.raises(InputError, match="chain1.log"):
        chain_files.read_log(tmp_path / "chain1.log")


def test_rounding_equals_the_text_at_every_size_and_at_ties():
    random = np.random.default_rng(1)
    digits = np.concatenate([random.normal(size=500), random.integers(10**9, 10**10, 500) + 0.5])
    values = np.append(digits, [0, 1, 0.99999999996, np.inf])[:, None] * 10.0 ** np.arange(-30, 15)
    expected = [[float(f"{value:.9e}") for value in row] for row in values.tolist()]
    assert chain_files.round_as_logged(values).tolist() == expected
