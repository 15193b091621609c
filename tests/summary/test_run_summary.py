import json
import tracemalloc
from collections import Counter, defaultdict

import dendropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic_runs import (
    AWKWARD_TAXA,
    clade_lengths,
    make_record,
    plain_taxa,
    sample_trees,
    write_run,
)

from hpcphylo.convergence.monitor import ConvergenceMonitor
from hpcphylo.errors import InputError, RunError
from hpcphylo.formats.trees.read import read_tree, read_trees
from hpcphylo.store import chain_files
from hpcphylo.summary.report.terminal import format_verdict
from hpcphylo.summary.summarize import summarize_run
from hpcphylo.summary.trees import census
from hpcphylo.summary.trees.summary_trees import ordered_heights

WRITTEN = {"summary.json", "consensus.tre", "mcc.tre", "consensus.svg", "report.html"}


def summarised(directory, taxa, rooted, samples, **changes):
    record = make_record(taxa, rooted, **changes)
    write_run(directory, record, samples)
    return summarize_run(directory, record)


def drop_tail(path, line_count):
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:-line_count]) + lines[-line_count][:9])


def test_summary_is_strict_json_and_agrees_with_the_stop_rule(tmp_path):
    record = make_record(plain_taxa(6), False)
    chains = write_run(tmp_path, record, 9000)
    summary = summarize_run(tmp_path, record)
    text = (tmp_path / "summary.json").read_text(encoding="utf-8")
    assert json.loads(text, parse_constant=pytest.fail) == summary
    assert {path.name for path in tmp_path.iterdir() if "chain" not in path.name} == WRITTEN

    monitor = ConvergenceMonitor(list(summary["parameters"]), 2, 6, False)
    for chain, (values, parents, _) in enumerate(chains):
        monitor.add(chain, chain_files.round_as_logged(values), parents)
    verdict = monitor.verdict()
    assert summary["converged"] is verdict.converged is True
    for name in ("worst_split_difference", "worst_split_error", "worst_rhat", "lowest_ess"):
        assert summary["convergence"][name] == getattr(verdict, name)
    assert summary["log_marginal_likelihood"] == {"estimate": -5425.93, "se": 0.021}
    assert format_verdict(summary, tmp_path).startswith("Converged: 2 chains of 9,000 samples.")


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize("taxon_count", [5, 70])
def test_splits_topologies_and_branches_equal_a_plain_count(
    tmp_path, monkeypatch, rooted, taxon_count
):
    monkeypatch.setattr(chain_files, "_BLOCK_BYTES", 20_000)
    record = make_record(plain_taxa(taxon_count), rooted)
    trees = [
        clade_lengths(*tree, rooted)
        for _, parents, lengths in write_run(tmp_path, record, 100, spread=0.3)
        for tree in zip(parents[25:], lengths[25:], strict=True)
    ]
    summary = summarize_run(tmp_path, record, burn_in=0.25)
    draws = defaultdict(list)
    for tree in trees:
        for side, length in tree.items():
            draws[side].append(length)

    found = {}
    for split in summary["splits"]:
        side = frozenset(map(record.taxa.index, split["taxa"]))
        side = side if rooted or 0 not in side else frozenset(range(taxon_count)) - side
        found[side] = split["probability"]
    sizes = range(2, taxon_count - (not rooted))
    assert found == {side: len(seen) / 150 for side, seen in draws.items() if len(side) in sizes}

    nodes = summary["consensus"]["nodes"]
    below = [frozenset({node}) if node < taxon_count else frozenset() for node in range(len(nodes))]
    for node, entry in enumerate(nodes[:-1]):
        below[entry["parent"]] |= below[node]
        seen = np.array(draws[below[node] if rooted or node else frozenset(range(1, taxon_count))])
        assert entry["length_mean"] == pytest.approx(seen.mean())
        low, high = entry["length_hpd95"]
        assert 0.95 <= np.mean((seen > low * 0.9999999) & (seen < high * 1.0000001)) < 0.97
    assert set(below[taxon_count:-1]) == {side for side in found if found[side] > 0.5}

    counts = sorted(Counter(map(frozenset, trees)).values(), reverse=True)
    topologies = summary["topologies"]
    assert topologies["distinct"] == len(counts)
    assert topologies["credible_set_size"] == 1 + sum(np.cumsum(counts) < 0.95 * 150)
    expected = [count / 150 for count in counts[: topologies["credible_set_size"]] if count > 1]
    assert [entry["probability"] for entry in topologies["credible_set"]] == expected


def test_most_frequent_topology_is_listed_first(tmp_path):
    summary = summarised(tmp_path, "abcd", False, 200)
    (pair,) = (set(split["taxa"]) for split in summary["splits"][:1])
    first = summary["topologies"]["credible_set"][0]
    assert first["probability"] == summary["splits"][0]["probability"]
    assert f"({','.join(sorted(pair))})" in first["newick"]


def test_common_splits_stay_exact_when_rare_ones_are_forgotten(tmp_path, monkeypatch):
    record = make_record(plain_taxa(25), True)
    write_run(tmp_path, record, 400, spread=3)
    exact = summarize_run(tmp_path, record)
    monkeypatch.setattr(census, "_COUNTERS_PER_TAXON", 40)
    monkeypatch.setattr(chain_files, "_BLOCK_BYTES", 50_000)
    bounded = summarize_run(tmp_path, record)
    assert len(bounded["splits"]) < len(exact["splits"])
    common = [split for split in exact["splits"] if split["probability"] > 1 / 40]
    assert bounded["splits"][: len(common)] == common
    assert (read_tree(tmp_path / "mcc.tre").length >= 0).all()


def test_trees_that_are_held_and_trees_that_are_read_twice_give_one_summary(tmp_path, monkeypatch):
    record, texts = make_record(plain_taxa(12), False), []
    write_run(tmp_path, record, 300)
    for most in (0, 10**9):
        monkeypatch.setattr(census, "_MOST_HELD_NODES", most)
        summarize_run(tmp_path, record)
        texts.append((tmp_path / "summary.json").read_text())
    assert texts[0] == texts[1]


def test_memory_does_not_follow_the_number_of_trees(tmp_path, monkeypatch):
    monkeypatch.setattr(census, "INTERVAL_SAMPLES", 200)
    monkeypatch.setattr(census, "_MOST_HELD_NODES", 100_000)
    monkeypatch.setattr(chain_files, "_BLOCK_BYTES", 200_000)
    record, peaks = make_record(plain_taxa(100), False, chain_count=1), []
    for samples in (1100, 4400):
        write_run(tmp_path, record, samples, spread=0.02)
        tracemalloc.start()
        summarize_run(tmp_path, record)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.25 * peaks[0]


@pytest.mark.parametrize("rooted", [False, True])
def test_awkward_names_come_back_intact(tmp_path, rooted):
    summarised(tmp_path, AWKWARD_TAXA, rooted, 20)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert tuple(summary["taxa"]) == AWKWARD_TAXA
    for name in ("chain1.trees", "consensus.tre", "mcc.tre"):
        assert set(next(iter(read_trees(tmp_path / name))).taxa) == set(AWKWARD_TAXA)
        tree = dendropy.Tree.get(path=tmp_path / name, schema="nexus")
        assert {tip.taxon.label for tip in tree.leaf_node_iter()} == set(AWKWARD_TAXA)
        assert tree.is_rooted is rooted


def test_killed_run_uses_what_all_files_have(tmp_path):
    record = make_record(plain_taxa(6), True, finished=False)
    write_run(tmp_path, record, 40)
    drop_tail(tmp_path / "chain1.log", 3)
    drop_tail(tmp_path / "chain2.trees", 6)
    summary = summarize_run(tmp_path, record)
    used = {"chains": [1, 2], "per_chain": 35, "discarded": 0, "burn_in": 0, "every": 10}
    assert summary["samples"] == used
    verdict = format_verdict(summary, "my run")
    assert verdict.startswith("NOT CONVERGED")
    assert "hpcphylo resume 'my run'" in verdict
    assert "has not finished" in verdict


def test_a_chain_that_has_not_begun_prevents_convergence(tmp_path):
    write_run(tmp_path, make_record(plain_taxa(5), True), 9000)
    summary = summarize_run(tmp_path, make_record(plain_taxa(5), True, chain_count=3))
    assert summary["samples"]["chains"] == [1, 2]
    assert summary["missing"] == ["too few samples (0 in the shortest chain)"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [1, 2, 4])
@pytest.mark.parametrize(("taxon_count", "rooted"), [(2, True), (3, False), (3, True), (8, False)])
def test_tiny_runs_are_summarised(tmp_path, samples, taxon_count, rooted):
    summary = summarised(tmp_path, plain_taxa(taxon_count), rooted, samples, chain_count=1)
    assert not summary["converged"]
    assert "--chains 2" in format_verdict(summary, tmp_path)
    assert len(read_tree(tmp_path / "consensus.tre").taxa) == taxon_count


def test_no_samples_yet(tmp_path):
    record = make_record(plain_taxa(5), False)
    with pytest.raises(InputError, match="no samples yet"):
        summarize_run(tmp_path, record)
    write_run(tmp_path, record, 0)
    with pytest.raises(InputError, match="no samples yet"):
        summarize_run(tmp_path, record)


@pytest.mark.parametrize("burn_in", [-0.1, 1, 25, float("nan")])
def test_burn_in_must_be_a_fraction(tmp_path, burn_in):
    with pytest.raises(InputError, match="fraction"):
        summarize_run(tmp_path, make_record("abcd", False), burn_in=burn_in)


def test_log_out_of_step_with_the_trees_is_refused(tmp_path):
    record = make_record(plain_taxa(5), False)
    write_run(tmp_path, record, 9)
    lines = (tmp_path / "chain1.log").read_bytes().splitlines(keepends=True)
    (tmp_path / "chain1.log").write_bytes(b"".join(lines[:1] + lines[3:]))
    with pytest.raises(InputError, match="number their samples differently"):
        summarize_run(tmp_path, record)


def test_failed_write_leaves_no_stray_file(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(RunError, match="cannot write"):
        summarised(tmp_path, plain_taxa(5), False, 9)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.filterwarnings("error")
def test_constant_and_infinite_columns(tmp_path):
    record = make_record(plain_taxa(5), False, rates={"node_switch": float("nan")})
    write_run(tmp_path, record, 9)
    values = np.tile([0.1, -np.inf, np.nan, 1.0], (9, 1))
    values[::2, 3] = np.inf
    for chain in range(2):
        rows = chain_files.format_log_rows(10 * np.arange(9), values)
        chain_files.log_path(tmp_path, chain).write_bytes(chain_files.log_header("abcd") + rows)
    summary = summarize_run(tmp_path, record)
    assert [entry["mean"] for entry in summary["parameters"].values()] == [0.1, None, None, None]
    assert summary["parameters"]["a"]["sd"] == 0
    assert "b is not finite" in format_verdict(summary, tmp_path)


def test_an_objection_overrules_agreeing_chains(tmp_path):
    summary = summarised(tmp_path, "abcde", False, 9000, objections=("the guide missed a peak",))
    assert not summary["converged"]
    assert summary["missing"] == ["the guide missed a peak"]


@pytest.mark.parametrize("objections", [(), ("the weights are degenerate",)])
def test_a_resample_is_judged_by_the_sampler(tmp_path, objections):
    changes = {"sampler": "smc", "chain_count": 1, "smc_ess": 40.0, "objections": objections}
    summary = summarised(tmp_path, plain_taxa(5), False, 300, precision=0.1, **changes)
    assert summary["converged"] is (not objections)
    assert bool(summary["advice"]) is bool(objections)
    assert {entry["ess"] for entry in summary["parameters"].values()} == {40}
    assert "worth 40 independent draws" in format_verdict(summary, tmp_path)


def test_a_resample_must_meet_its_precision(tmp_path):
    changes = {"sampler": "smc", "chain_count": 1, "smc_ess": 250.0, "precision": 0.02}
    summary = summarised(tmp_path, plain_taxa(12), False, 1000, **changes)
    assert max(split["se"] for split in summary["splits"]) > 0.02
    assert summary["verdicts"] == {"parameters": True, "topology": False}
    assert summary["missing"][0].startswith("split error")


def test_topological_ess_sees_repeated_trees(tmp_path):
    record = make_record(plain_taxa(12), True)
    chains = write_run(tmp_path, record, 1000, spread=0.4)
    assert summarize_run(tmp_path, record)["convergence"]["topological_ess"] > 1600
    held = np.arange(1000) // 10
    for chain, (_, parents, lengths) in enumerate(chains):
        rows = chain_files.format_tree_rows(
            10 * np.arange(1000), parents[held], lengths[held], True
        )
        chain_files.trees_path(tmp_path, chain).write_bytes(rows)
    assert 140 < summarize_run(tmp_path, record)["convergence"]["topological_ess"] < 280


def test_terminal_verdict_spells_out_control_characters(tmp_path):
    taxa = ("red\x1b[31m", "bell\x07", "flip\u202e", "Müller_é", "e")
    verdict = format_verdict(summarised(tmp_path, taxa, False, 9), "dir\r")
    assert verdict.replace("\n", "").isprintable()
    assert all(text in verdict for text in ("red\\x1b[31m", "flip\\u202e", "Müller_é", "dir\\r"))


@given(st.integers(3, 25), st.integers(0, 999))
def test_heights_are_put_in_order_and_the_best_supported_stays(taxon_count, seed):
    parent = sample_trees(taxon_count, 1, True, seed=seed, spread=3)[0][0]
    means, probabilities = np.random.default_rng(seed).random((2, len(parent)))
    means[:taxon_count], probabilities[:taxon_count] = 0, 1
    heights = ordered_heights(parent, means, probabilities)
    assert (heights[parent[:-1]] >= heights[:-1]).all()
    assert not heights[:taxon_count].any()
    best = taxon_count + probabilities[taxon_count:].argmax()
    assert heights[best] == means[best]
