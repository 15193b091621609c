"""Each move and sweep of a dated tree, and whole runs, against exact posteriors."""

import numpy as np
import pytest
from dated_cases import (
    CASES,
    EXACT,
    SEQUENCES,
    TAXA,
    Trees,
    exact_of,
    heights_of,
    prior_trees,
    settings_of,
)
from rig import (
    EFFORT,
    SEED,
    alignment_of,
    assert_close,
    chain_mean_and_error,
    chain_of,
    guide_of,
    mean_and_error,
    run_chain,
    sweep_of,
)

import hpcphylo
from hpcphylo._native.leaps import Leaps
from hpcphylo._native.rooted_tour import RootedTour
from hpcphylo._native.spr import SprMoves
from hpcphylo._native.streams import derive
from hpcphylo._native.time_moves import TimeMoves
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.samples import Samples

each_case = pytest.mark.parametrize("case", CASES)


@each_case
def test_tour(case):
    exact = exact_of(case)
    state = exact.posterior.new_state()
    tour = RootedTour(state)
    exact.assert_invariant(
        lambda row: [tour.tour(derive(SEED, row, turn), 0.4) for turn in range(10)],
        state,
        moves=("root", "cherries"),
    )


@each_case
def test_time_moves(case):
    exact = exact_of(case)
    state = exact.posterior.new_state()
    moves = TimeMoves(state, 5)
    free = [p.name for p in exact.posterior.model.parameters if p.free and "date" not in p.name]
    exact.assert_invariant(
        lambda row: [moves.update(derive(SEED, row, turn)) for turn in range(5)],
        state,
        moves=("root", *free),
    )


@pytest.mark.parametrize("case", ["sparse constant", "skygrid", "ancestors constant"])
@pytest.mark.parametrize("polytomies", [[0] * TAXA, [0, 0, 1, 0, 0, 1]], ids=["one", "two"])
def test_leaps(case, polytomies):
    exact = exact_of(case)
    state = exact.posterior.new_state()
    leaps = Leaps(state, np.array(polytomies))
    exact.assert_invariant(
        lambda row: [leaps.attempt(derive(SEED, row, turn)) for turn in range(25)],
        state,
        moves=("date_t1", "balance"),
    )


@pytest.mark.parametrize(
    "case",
    ["sparse constant", "growth", "birth-death", "birth-death-skyline", "ancestors constant"],
)
def test_sprs(case):
    exact = exact_of(case)
    state = exact.posterior.new_state()
    sprs = SprMoves(state, exact.posterior.parsimony)
    exact.assert_invariant(
        lambda row: sprs.attempt(derive(SEED, row), 60), state, moves=("root", "cherries")
    )


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("constant", {}),
        ("growth", {"widths": (2, 3)}),
        ("growth", {"ancestor_sampling": True, "threshold": 1}),
        ("skygrid", {"rdoup": True}),
        ("birth-death", {"widths": (2, 3)}),
        ("birth-death-skyline", {"widths": (3, 6)}),
        ("sparse constant", {"widths": (3, 6), "rdoup": True}),
        ("ancestors constant", {"widths": (2, 3, 6), "ancestor_sampling": True}),
    ],
)
def test_sweeps(case, options):
    exact = exact_of(case)
    guide = guide_of(exact.posterior, exact.draws[0].evenly(500))
    chain = chain_of(exact.posterior, guide=guide, particles=4, **options)
    exact.assert_invariant(
        lambda row: [chain.advance() for _ in range(2)],
        chain.slots[0].state,
        moves=("root", "cherries"),
    )


@pytest.mark.parametrize("moves", [{"tours": 1}, {"sprs": 12}], ids=["tours", "sprs"])
def test_long_chains_without_data(moves):
    """These see small faults in the Hastings ratios of changes to the topology."""
    fixed = {"clock_rate": 1, "pop_size": 1}
    settings = hpcphylo.Settings(model="JC", dates=EXACT, fix=fixed, prior_only=True)
    analysis = Analysis.plan(alignment_of(SEQUENCES), "", settings)
    chain = chain_of(analysis.posterior, **moves)
    run = run_chain(analysis.posterior, chain, EFFORT * 40_000)[200:]
    heights = heights_of(run.parents, run.lengths, run.tree_height)
    ours = Trees(run.parents, heights, np.ones(heights.shape), {}).features()
    theirs = prior_trees(analysis, EFFORT * 100_000, np.random.default_rng(SEED)).features()
    deviations = {}
    for name in ours:
        (mean, error), truth = chain_mean_and_error(ours[name]), mean_and_error(theirs[name])
        deviations[name] = mean - truth[0], np.hypot(error, truth[1])
    assert_close(deviations)


def test_a_relaxed_clock_without_data_keeps_its_prior():
    """A small fault in the density of the multipliers adds up along a chain."""
    priors = {"clock_sd": "lognormal(-0.7,0.5)", "clock_rate": "lognormal(0,0.5)"}
    options = {"clock": "lognormal", "priors": priors, "fix": {"pop_size": 1}, "prior_only": True}
    settings = hpcphylo.Settings(model="JC", dates=EXACT, **options)
    posterior = Analysis.plan(alignment_of(SEQUENCES), "", settings).posterior
    run = run_chain(posterior, chain_of(posterior, tours=1), EFFORT * 10_000)[200:]
    logged = dict(zip(posterior.columns, run.logged(posterior).T, strict=True))
    sd = logged["clock_sd"][:, None]
    standard = np.log(run.multipliers[:, :-1]) / sd + sd / 2
    zero_on_average = {
        "sd": np.log(logged["clock_sd"]) + 0.7,
        "rate": np.log(logged["clock_rate"]),
        "multipliers": standard.mean(axis=1),
        "their squares": (standard**2).mean(axis=1) - 1,
    }
    assert_close({name: chain_mean_and_error(each) for name, each in zero_on_average.items()})


@pytest.mark.parametrize("case", ["growth", "birth-death", "ancestors constant"])
def test_a_window_is_weighed_as_the_whole_tree_is(case):
    """A particle's score and proposal density sum to the posterior's, up to a constant."""
    exact = exact_of(case)
    samples, rows = exact.draws[0].evenly(100), Samples.blank(exact.posterior, 2)
    sweep, base = sweep_of(
        exact.posterior, guide=guide_of(exact.posterior, samples), particles=1, threshold=0
    )
    state, parts = base.window.state, 0
    for row in range(len(samples)):
        samples.load(row, state)
        tops = base.anchors.cut(row, 2 + row % 2 * TAXA)
        base.frame(tops[row // 2 % len(tops)])
        assert sweep.begin(base, 0, True)
        before = sum(sweep.weigh_reference())
        sweep.begin(base, row, False)
        sweep.advance()
        score, proposal, saved = sweep.first_particle()
        if score > -np.inf:
            rows.record(0, state)
            state.load(saved)
            rows.record(1, state)
            change = np.diff(rows.log_likelihood + rows.log_prior)[0]
            assert score + proposal - before == pytest.approx(change, abs=1e-8)
            parts += len(tops) > 1
    assert parts > 20


@pytest.mark.parametrize("case", ["growth", "yule", "birth-death", "ancestors constant"])
def test_mass_of_a_calibrated_prior(case):
    exact = exact_of(case)
    (log_mass, error), (mass, exact_error) = exact.posterior.log_prior_mass, exact.prior_mass
    assert_close({"mass": (log_mass - np.log(mass), np.hypot(error, exact_error / mass))})


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("constant", {"sampler": "smc"}),
        ("growth", {"iterations": 2000}),
        ("skygrid", {"iterations": 2000, "sampler": "pgas"}),
        ("birth-death", {"iterations": 2000, "sampler": "ipmcmc", "conditional_nodes": 1}),
        ("ancestors constant", {"iterations": 8000}),
        ("ancestors constant", {"sampler": "smc"}),
        ("sparse constant", {"iterations": 4000, "log_z": "always"}),
        ("birth-death-skyline", {"iterations": 2000, "log_z": "always"}),
    ],
)
def test_whole_runs(case, options, tmp_path):
    assert_run_is_exact(case, options, tmp_path)


def test_a_run_as_of_an_outbreak(tmp_path, monkeypatch):
    """It has no bridge, so annealing gives log Z."""
    monkeypatch.setattr("hpcphylo.model.posterior.OUTBREAK_TAXA", 0)
    summary = assert_run_is_exact("constant", {"iterations": 1500, "log_z": "always"}, tmp_path)
    assert summary["annealing"]


def assert_run_is_exact(case, options, tmp_path):
    exact = exact_of(case)
    settings = settings_of(case, chains=1, **options)
    result = hpcphylo.run(alignment_of(SEQUENCES), tmp_path, settings, quiet=True)
    logged = {name: column[0] for name, column in result.parameters.items()}
    parents, lengths = (array[0] for array in result.tree_arrays())
    assert parents.shape[1] == 2 * TAXA - 1
    found, evidence = exact.from_log(logged, parents, lengths).features(), result.summary
    evidence = evidence["log_marginal_likelihood"]
    deviations = {
        "log Z": (evidence["estimate"] - exact.log_z[0], np.hypot(evidence["se"], exact.log_z[1]))
    }
    for name, values in exact.trees.features().items():
        if "multiplier" not in name and np.ptp(values):
            truth, (mean, error) = mean_and_error(values, exact.weights), (0, 0)
            if ess := result.summary["run"]["smc_ess"]:
                spread = found[name].std()
                mean, error = found[name].mean(), spread * np.sqrt(1 / ess + 1 / len(parents))
            else:
                mean, error = chain_mean_and_error(found[name])
            deviations[name] = mean - truth[0], np.hypot(error, truth[1])
    assert_close(deviations)
    return result.summary
