"""The `splits` of summary.json: each one's taxa, probability, error and mean branch length."""

import math

import numpy as np

from hpcphylo.convergence.monitor import Verdict
from hpcphylo.summary.stored_samples import StoredSamples
from hpcphylo.summary.summary_json import Entry
from hpcphylo.summary.trees.census import TreeCensus
from hpcphylo.summary.trees.tip_sets import tips_of

Splits = dict[int, Entry]  # by clade key, the most probable first


def split_table(census: TreeCensus, samples: StoredSamples, verdict: Verdict) -> Splits:
    record, taxa = samples.record, samples.record.taxa
    largest = len(taxa) - (1 if record.rooted else 2)
    listed = [
        clade
        for clade in census.clades_by_size()
        if census.tips[clade].bit_count() <= largest
        and census.probabilities[clade] >= census.listed_probability
    ]
    listed.sort(key=lambda clade: -census.probabilities[clade])
    keys, probabilities = census.keys(listed).tolist(), census.probabilities[listed]
    errors = {}
    if record.sampler == "smc":
        ess = min(record.smc_ess or math.inf, samples.total)
        binomial = np.sqrt(probabilities * (1 - probabilities) / ess)
        errors = dict(zip(keys, binomial.tolist(), strict=True))
    elif verdict.splits:
        errors = dict(zip(verdict.splits.keys.tolist(), verdict.splits.error.tolist(), strict=True))

    splits = {}
    for key, clade, length in zip(keys, listed, census.means("length", listed), strict=True):
        side = census.tips[clade]
        if not record.rooted and 2 * side.bit_count() > len(taxa):
            side ^= (1 << len(taxa)) - 1  # the smaller side
        splits[key] = {
            "taxa": [taxa[tip] for tip in tips_of(side)],
            "probability": float(census.probabilities[clade]),
            "se": errors.get(key),
            "by_chain": (census.counts[:, clade] / samples.per_chain).tolist(),
            "length_mean": float(f"{length:.6g}"),
        }
    return splits
