"""Which disputes get regions, and how often those are swept."""

import numpy as np
import pytest
from rig import SEED, posterior_of
from test_large_warm_up import PLACES, ladders, parents_of

from hpcphylo.model.clade_keys import key_of_clade
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.proposal.disputes import Dispute
from hpcphylo.proposal.regions import choose_regions
from hpcphylo.proposal.slowness import Slowness
from hpcphylo.warm_up.focus import History, fit_focus
from hpcphylo.warm_up.job import JobResult
from hpcphylo.warm_up.learning import learn
from hpcphylo.warm_up.plan import Purpose, Stage


def dispute(keys):
    clades = np.array(keys, np.uint64)
    return Dispute(keys[0], 2.0, 0.2, True, clades, leaves=10, following=clades)


def test_disputes_that_are_nearly_alike_share_a_region_that_holds_both():
    slow = [dispute(range(1, 21)), dispute(range(3, 23)), dispute(range(15, 35))]
    regions = choose_regions(slow, [], taxa=100, iterations=1000)
    assert [each.clades.tolist() for each in regions] == [[*range(1, 23)], [*range(15, 35)]]


def test_every_possible_peak_is_tried_and_most_eagerly_at_first():
    peaks = [dispute(range(first, first + 10)) for first in range(1, 2000, 10)]
    early, late = (choose_regions([], peaks, taxa=500, iterations=n) for n in (200, 20_000))
    assert len(early) == len(late) == len(peaks)
    assert min(each.rate for each in early) > 4 * max(each.rate for each in late) > 0
    assert sum(10 * each.rate for each in early) == pytest.approx(500)


@pytest.mark.parametrize(("visits", "regions"), [(40, 1), (0, 0)])
def test_a_slow_peak_loses_its_region_once_it_has_no_weight(visits, regions):
    usual, rival = ladders([True] * PLACES), ladders([False, True, True])
    rows = ["".join("AC"[tip in each] for each in usual) for tip in range(1 + 5 * PLACES)]
    posterior, generator = posterior_of(rows, model="JC"), np.random.default_rng(SEED)
    space, state = Coordinates(posterior), posterior.new_state()

    def samples_of(trees):
        samples = Samples.blank(posterior, len(trees), values=False)
        for row, clades in enumerate(trees):
            state.set_tree(parents_of(clades), generator.gamma(8, 0.004, 2 * posterior.taxa - 1))
            samples.record(row, state)
        return samples

    met = samples_of([usual] * 20 + [rival] * 20)
    job = JobResult(met, state.save(), 1.0, np.empty(0), np.empty(0), (), met[:0])
    training = learn(space, Stage(Purpose.REFINE, 1, 0, len(met)), None, [job])
    history = History(samples_of([rival] * visits + [usual] * (200 - visits)), 1)
    own = next(clade for clade in rival if clade not in usual)
    key = np.array([key_of_clade(own, posterior.taxa, rooted=False)], np.uint64)
    focus = fit_focus(space, training, history, Slowness(key, np.array([6.0])), seek_peaks=False)
    assert len(focus.regions) == regions
