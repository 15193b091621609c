"""The warm-up of a large tree, on small ones for which the limit is lowered."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from rig import SEED, posterior_of
from test_many_peaks import assert_mirrored, mirrored, run

import hpcphylo
from hpcphylo.model.clade_keys import clade_keys, key_of_clade
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.warm_up import phase
from hpcphylo.warm_up.finds import Finds
from hpcphylo.warm_up.islands import RUGGED_MISSES, is_rugged
from hpcphylo.warm_up.job import Job, JobResult, result_of, set_up_jobs
from hpcphylo.warm_up.learning import learn
from hpcphylo.warm_up.places import SearchEnds, keys_of
from hpcphylo.warm_up.plan import GENERATIONS, Purpose, Stage, stages
from hpcphylo.warm_up.searches import Cooling, LocalCooling
from hpcphylo.warm_up.training import Training


@pytest.fixture(autouse=True)
def every_tree_is_large(monkeypatch):
    monkeypatch.setattr("hpcphylo.warm_up.plan.LARGE_TREE", 3)


def test_searches_cool_and_then_sample_the_posterior_itself():
    posterior = posterior_of(["ACGT", "ACGA", "ACTA", "TCTA"])
    plan = stages(posterior, hpcphylo.Settings())
    assert {stage.search for stage in plan if stage.purpose is Purpose.SEARCH} == {
        Cooling,
        LocalCooling,
    }
    search = Cooling(posterior, posterior.new_state(), 10, SEED)
    heats = [search.begin_iteration(iteration) for iteration in range(13)]
    assert (np.diff(heats[:11]) < 0).all()
    assert heats[10:] == [1, 1, 1]


@pytest.mark.parametrize("options", [{}, {"sampler": "pgas", "tree": "clock"}], ids=str)
def test_far_peaks_get_their_true_weights(tmp_path, options):
    alignment, image = mirrored(pairs=2)
    assert_mirrored(run(alignment, tmp_path, **options), image, fewest_splits=2)


def test_a_warm_up_that_is_stopped_again_and_again_ends_alike(tmp_path):
    alignment, options = mirrored(taxa=12, pairs=2, sites=200)[0], {"iterations": 20}
    whole = run(alignment, tmp_path / "whole", warm_up=0.1, **options)
    settings = hpcphylo.Settings(model="JC", seed=SEED, precision=0.03, warm_up=0.1, **options)
    with pytest.raises(hpcphylo.Stopped):
        hpcphylo.run(alignment, tmp_path / "cut", settings, max_time=1e-6, quiet=True)
    for _ in range(30):
        with suppress(hpcphylo.Stopped):
            hpcphylo.resume(tmp_path / "cut", max_time=0.01, quiet=True)
    assert hpcphylo.resume(tmp_path / "cut", quiet=True).summary == whole


def test_sampling_calls_for_local_searches_until_its_peaks_were_found_often(tmp_path):
    """This warm-up has eight searches in all, and about half of them find each peak."""
    alignment, image = mirrored(pairs=2)
    summary = run(alignment, tmp_path, warm_up=0.1)
    assert summary["search"]["searches"] > 8
    assert_mirrored(summary, image, fewest_splits=2)


PLACES = 3


def ladders(are_right):
    """The clades of a tree with several ladders of five tips, each in order or reversed."""
    clades = []
    for place, is_right in enumerate(are_right):
        tips = list(range(1 + 5 * place, 6 + 5 * place))[:: 1 if is_right else -1]
        clades += [tips[:size] for size in range(2, 6)]
    return clades + [list(range(1, 6 + 5 * place)) for place in range(1, PLACES)]


def parents_of(clades):
    nodes = [{tip} for tip in range(1 + 5 * PLACES)] + [*map(set, clades)]
    nodes.append(set(range(1 + 5 * PLACES)))
    above = [next((at for at, other in enumerate(nodes) if own < other), -1) for own in nodes]
    return np.array(above, np.int32)


def test_a_local_search_is_credited_only_with_what_is_new():
    true = ladders([True] * PLACES)
    rows = ["".join("AC"[tip in each] * 2 for each in true) for tip in range(1 + 5 * PLACES)]
    posterior = posterior_of([row + "G" * 30 for row in rows], model="JC")
    space, state = Coordinates(posterior), posterior.new_state()
    wrong = Samples.blank(posterior, 1, values=False)
    state.set_tree(parents_of(ladders([False, True, False])), np.full(2 * posterior.taxa - 1, 0.03))
    wrong.record(0, state)
    whole = JobResult(wrong, state.save(), 1.0, np.empty(0), np.empty(0), (), wrong[:0])
    training = learn(space, Stage(Purpose.SEARCH, 1, 0, 1, search=Cooling), None, [whole])

    sought = np.isin(np.arange(posterior.taxa), true[0])[None]
    local = Stage(Purpose.SEARCH, 2, 12, 10, search=LocalCooling)
    job = Job(space, set_up_jobs(space, local, training, sought), SEED)
    assert job._local.moving[1:6].all()
    assert not job._local.moving[11:14].any()
    job.start()
    job.advance(np.inf)
    finds = learn(space, local, training, [result_of(job.save())]).finds
    assert finds.searches == 2
    assert finds.counts_of(keys_of(sought)) == 1
    assert (finds.counts_of(clade_keys(wrong.parents)) == 1).all()


def test_a_search_is_credited_with_the_lesser_peaks_that_it_climbed():
    best, lesser = ladders([True] * PLACES), ladders([False, True, True])
    rows = ["".join("AC"[tip in each] for each in best) for tip in range(1 + 5 * PLACES)]
    posterior = posterior_of(rows, model="JC")
    state, peaks = posterior.new_state(), Samples.blank(posterior, 2, values=False)
    for row, clades in enumerate((best, lesser)):
        state.set_tree(parents_of(clades), np.full(2 * posterior.taxa - 1, 0.03))
        peaks.record(row, state)
    search = JobResult(peaks[:1], state.save(), 1.0, np.empty(0), np.empty(0), (), peaks)
    finds = learn(Coordinates(posterior), Stage(Purpose.SEARCH, 1, 0, 1), None, [search]).finds
    assert (finds.counts_of(clade_keys(peaks.parents)) == 1).all()


def test_refiners_combine_the_best_parts_of_the_searches():
    """Each search is right in one place alone, and the refiner has no move but its jumps."""
    true = ladders([True] * PLACES)
    rows = ["".join("AC"[tip in each] * 12 for each in true) for tip in range(1 + 5 * PLACES)]
    posterior = posterior_of([row + "G" * 300 for row in rows], model="JC")
    space, searching = Coordinates(posterior), Stage(Purpose.SEARCH, PLACES, 20, 20)

    def search(number):
        state, generator = posterior.new_state(), np.random.default_rng([SEED, number])
        parents = parents_of(ladders(np.arange(PLACES) == number))
        usual = np.where(np.arange(len(parents)) < posterior.taxa, 0.002, 0.025)
        samples = Samples.blank(posterior, searching.kept, values=False)
        for row in range(len(samples)):
            state.set_tree(parents, usual * generator.gamma(8, 1 / 8, len(parents)))
            samples.record(row, state)
        return JobResult(samples, state.save(), 1.0, np.empty(0), np.empty(0), (), samples[:0])

    training = learn(space, searching, None, [search(number) for number in range(PLACES)])
    refining = next(stage for stage in stages(posterior, hpcphylo.Settings()) if stage.recombines)
    setup = replace(
        set_up_jobs(space, replace(refining, least_share=1), training), moves=MoveRecipe()
    )
    job = Job(space, setup, SEED)
    job._chain.follow(setup.moves, replace(job._chain._recipe, widths=(0,)))
    job.start()
    job.advance(np.inf)
    wanted = [key_of_clade(clade, posterior.taxa, rooted=False) for clade in true]
    assert np.isin(np.array(wanted, np.uint64), clade_keys(job._samples.parents)[-1]).all()


@pytest.mark.parametrize("misses", [0, 1000], ids=["rugged", "smooth"])
def test_islands_breed_apart_and_only_where_the_searches_fall_short(tmp_path, monkeypatch, misses):
    seen, conclude = [], phase.conclude

    def watched(space, setup, results):
        seen.append((setup, conclude(space, setup, results)))
        return seen[-1][1]

    monkeypatch.setattr(phase, "conclude", watched)
    monkeypatch.setattr("hpcphylo.warm_up.islands.RUGGED_MISSES", misses)
    run(mirrored(taxa=12, pairs=2, sites=200)[0], tmp_path, chains=1, iterations=4, warm_up=0.3)
    bred = [(setup, after) for setup, after in seen if setup.islands]
    assert len(bred) == (0 if misses else GENERATIONS)
    for setup, after in bred[:-1]:
        assert after.samples is setup.training.samples, "the chain has not seen their trees yet"
        densities = [set(each.samples.log_likelihood.tolist()) for each in after.islands]
        assert len(densities) > 1
        assert all(own - set().union(*densities[:at]) for at, own in enumerate(densities))
    for setup, landed in bred[-1:]:
        assert not landed.islands
        assert np.array_equal(landed.starts[0], setup.training.starts[0]), "the old peak stays"
        assert not any(np.array_equal(landed.starts[1], old) for old in setup.training.starts)
        assert seen[-1][0].stage.purpose is Purpose.REFINE


def test_a_tree_is_rugged_if_every_search_missed_several_of_its_major_splits():
    posterior = posterior_of(
        [row.tobytes().decode() for row in mirrored(taxa=20, pairs=2, sites=200)[0].cells]
    )
    state, tree = posterior.new_state(), Samples.blank(posterior, 1, values=False)
    posterior.parsimony.start(state, SEED, 1)
    tree.record(0, state)
    keys = clade_keys(tree.parents)[0]

    def after_searches_that_missed(*counts):
        met = [np.delete(keys, range(20, 20 + count)) for count in counts]
        ends = SearchEnds(tree, np.concatenate(met), np.array(list(map(len, met))))
        finds = Finds.of_search(keys, np.inf)
        return Training(tree, np.ones(1), np.zeros(1), np.empty(0), 1, np.empty(0), (), finds, ends)

    assert is_rugged(after_searches_that_missed(RUGGED_MISSES, 12))
    assert not is_rugged(after_searches_that_missed(RUGGED_MISSES - 1, 12))
