"""Sequences from a clock tree: t0 and t1 part at age 10, and each further taxon 10 earlier."""

import numpy as np
from rig import SEED, alignment_of

import hpcphylo
from hpcphylo.analysis.analysis import Analysis

RATE = 0.002


def ladder(tip_ages=(0,) * 6, sites=2000):
    generator = np.random.default_rng(SEED)

    def evolved(states, time):
        redrawn = generator.random(sites) > np.exp(-4 / 3 * RATE * time)
        return np.where(redrawn, generator.integers(4, size=sites), states)

    states, tips = generator.integers(4, size=sites), []
    for tip in range(len(tip_ages) - 1, 0, -1):
        tips.append(evolved(states, 10 * tip - tip_ages[tip]))
        states = evolved(states, 10 - tip_ages[0] * (tip == 1))
    return alignment_of(["".join("ACGT"[s] for s in each) for each in [states, *tips[::-1]]])


def clade(name, taxa, age=None, **more):
    return {"name": name, "taxa": taxa, "age": age, **more}


def planned(alignment, **options):
    return Analysis.plan(
        alignment, "", hpcphylo.Settings(**{"model": "JC", "seed": SEED} | options)
    )


def summary_of(alignment, folder, **options):
    quick = {"model": "JC", "seed": SEED, "chains": 1, "iterations": 300, "warm_up": 0.3}
    return hpcphylo.run(alignment, folder, hpcphylo.Settings(**quick | options), quiet=True).summary


def texts(warnings, kind):
    return [warning["text"] for warning in warnings if warning["kind"] == kind]
