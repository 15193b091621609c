"""What warm-up makes of --start, and that a start cannot bring about a verdict."""

import numpy as np
import pytest
from rig import SEED, alignment_of
from test_many_peaks import assert_even, mirrored, peaks_of, run, searches_ending_on, two_peaks

import hpcphylo
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.start import _position
from hpcphylo.model.clade_keys import clade_keys, key_of_clade
from hpcphylo.model.samples import Samples
from hpcphylo.store.checkpoint import open_checkpoint

PEAKS = (
    "(t0,(t7,t8,t9),((t1,t2,t3),(t4,t5,t6)));",
    "(t0,(t4,t5,t6),((t1,t2,t3),(t7,t8,t9)));",
)


def written(folder, text):
    (folder / "start.tre").write_text(text)
    return folder / "start.tre"


def test_a_peak_that_only_the_start_knew_is_sampled_but_blocks_the_verdict(tmp_path):
    with searches_ending_on(lambda *_: 0):
        summary = run(two_peaks(), tmp_path, start=written(tmp_path, PEAKS[1]), warm_up=0.3)
    assert_even(summary)
    assert summary["search"]["fewest_finds"] < summary["search"]["wanted_finds"]
    assert not summary["converged"]


def test_a_start_on_a_low_peak_leaves_no_trace(tmp_path):
    with searches_ending_on(lambda *_: 0):
        summary = run(two_peaks(120), tmp_path, start=written(tmp_path, PEAKS[1]))
    assert summary["converged"]
    assert [(set(split["taxa"]), split["probability"]) for split in peaks_of(summary)] == [
        ({"t0", "t7", "t8", "t9"}, 1)
    ]


def test_a_start_changes_no_search_and_no_other_chain(tmp_path):
    def warm_up(name, **options):
        with searches_ending_on(lambda *_: 0):
            run(two_peaks(), tmp_path / name, warm_up=0.01, iterations=2, **options)
        with open_checkpoint(tmp_path / name) as stored:
            return {name: stored[name].tobytes() for name in stored if "/training/" in name}

    plain = warm_up("plain")
    first, second = (warm_up(str(n), start=written(tmp_path, PEAKS[n])) for n in (0, 1))
    differing = [name for name in first if first[name] != second[name]]
    assert {name.split("/")[1] for name in differing} == {"chain1"}
    finds = [name for name in plain if "/finds/" in name]
    assert finds
    assert all(plain[name] == second[name] for name in finds)


def test_a_start_on_one_of_two_mirrored_peaks_favours_neither(tmp_path):
    alignment, image = mirrored()
    half = alignment_of([row.tobytes().decode()[:1200] for row in alignment.cells])
    run(half, tmp_path / "half", warm_up=0.05, iterations=20)
    summary = run(alignment, tmp_path / "both", start=tmp_path / "half", seed=SEED + 1)
    assert summary["converged"], summary["missing"]
    splits = {frozenset(split["taxa"]): split for split in summary["splits"]}
    splits |= {frozenset(image) - side: split for side, split in splits.items()}
    common = [side for side, split in splits.items() if 0.2 < split["probability"] < 0.8]
    assert len(common) >= 6
    for side in common:
        one, other = splits[side], splits[frozenset(map(image.get, side))]
        assert abs(one["probability"] - other["probability"]) <= 5 * (one["se"] + other["se"])


def loaded(folder, text, **options):
    """The state with which a job begins, and its posterior."""
    settings = hpcphylo.Settings(model="JC", start=written(folder, text), **options)
    analysis = Analysis.plan(two_peaks(), "", settings)
    posterior, rows = analysis.posterior, Samples.blank(analysis.posterior, 2, values=False)
    state = posterior.new_state()
    posterior.parsimony.start(state, SEED, 1)
    rows.record(0, state)
    analysis.start.load(0, posterior, state, rows[:1], SEED)
    rows.record(1, state)  # refuses a tree that lacks a required clade
    return analysis, rows[1:]


def has(sample, tips, *, rooted):
    return key_of_clade(tips, 10, rooted=rooted) in clade_keys(sample.parents)


DATES = {f"t{tip}": 2000 + tip for tip in range(10)}
CLADE = {"name": "odd", "taxa": ["t1", "t5", "t9"]}


@pytest.mark.parametrize("length", ["", ":0", ":-1", ":1e-9", ":1e7", ":1e300"])
@pytest.mark.parametrize("options", [{}, {"tree": "clock"}, {"dates": DATES}], ids=str)
def test_lengths_of_any_unit_give_a_state_on_the_given_peak(tmp_path, length, options):
    text = PEAKS[1].replace(",", f"{length},").replace(")", f"{length})")
    analysis, sample = loaded(tmp_path, text, **options)
    rooted, without_lengths = analysis.posterior.rooted, loaded(tmp_path, PEAKS[1], **options)[1]
    assert has(sample, [1, 2, 3, 7, 8, 9], rooted=rooted) or has(sample, [0, 4, 5, 6], rooted=True)
    density = sample.log_likelihood + sample.log_prior
    assert density >= without_lengths.log_likelihood + without_lengths.log_prior - 1e-6


def test_a_row_of_a_log_gives_back_the_parameters_that_it_was_written_from():
    ages = {f"t{tip}": (tip, tip + 2) if tip % 3 else tip for tip in range(10)}
    options = {"model": "GTR+R3", "partitions": "codon", "ages": ages, "tree_prior": "growth"}
    posterior = Analysis.plan(two_peaks(), "", hpcphylo.Settings(**options)).posterior
    state, sample = posterior.new_state(), Samples.blank(posterior, 1)
    state.set_position(
        state.position + np.random.default_rng(SEED).normal(size=posterior.dimension)
    )
    posterior.parsimony.start(state, SEED, 1)
    sample.record(0, state)
    values = dict(zip(posterior.columns, sample.logged(posterior)[0], strict=True))
    assert _position(posterior.model, values) == pytest.approx(sample.positions[0], abs=1e-6)


def test_a_good_dated_tree_keeps_its_root_and_ages(tmp_path):
    options = {"model": "JC", "dates": DATES, "warm_up": 0.1, "iterations": 40}
    earlier = run(two_peaks(), tmp_path / "earlier", **options)
    analysis = Analysis.plan(
        two_peaks(), "", hpcphylo.Settings(start=tmp_path / "earlier", **options)
    )
    posterior, start = analysis.posterior, analysis.start
    state, rows = posterior.new_state(), Samples.blank(posterior, 2, values=False)
    posterior.parsimony.start(state, SEED, -1)
    rows.record(0, state)
    start.load(0, posterior, state, rows[:1], SEED)
    rows.record(1, state)
    assert set(clade_keys(rows.parents[1:])[0]) == set(clade_keys(start.parents[:1])[0])
    assert rows.tree_length[1] == pytest.approx(np.nansum(start.lengths[0]), rel=0.05)
    assert rows.positions[1].tolist() == start.positions[0].tolist()
    assert rows.log_likelihood[1] > earlier["parameters"]["log_likelihood"]["mean"] - 30


@pytest.mark.parametrize(
    "options",
    [
        {"clades": [CLADE]},
        {"clades": [CLADE], "tree": "clock"},
        {"clades": [CLADE | {"age": "uniform(30,40)"}], "dates": DATES, "clock": "lognormal"},
    ],
    ids=["unrooted", "clock", "dated"],
)
def test_a_start_is_rearranged_for_a_clade_that_it_contradicts(tmp_path, options):
    analysis, sample = loaded(tmp_path, PEAKS[0], **options)
    assert has(sample, [1, 5, 9], rooted=analysis.posterior.rooted)
    assert np.isfinite(sample.log_prior)
    assert ["'odd'" in w["text"] for w in analysis.warnings if w["kind"] == "start-conflict"] == [
        True
    ]
    # A polytomy, an absent member and a root inside the clade contradict nothing.
    analysis, sample = loaded(tmp_path, "(t1,(t5,t2,t3,(t4,t6),t0));", **options)
    assert has(sample, [1, 5, 9], rooted=analysis.posterior.rooted)
    assert "start-conflict" not in [warning["kind"] for warning in analysis.warnings]
