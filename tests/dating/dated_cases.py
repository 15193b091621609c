"""Small dated problems, and their exact posteriors by importance sampling from the prior.

The prior is simulated, where the samplers use its density; the likelihood is written out here.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from rig import EFFORT, SEED, alignment_of, assert_close, mean_and_error
from scipy import stats

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.model.samples import Samples
from hpcphylo.model.time.draws import draw_heights, draw_values, tip_heights
from hpcphylo.settings import Settings

SEQUENCES = ("AACGTA", "AACGTC", "ATCGTA", "GTCGAA", "GTCG-A", "ATCCTA")
TAXA = len(SEQUENCES)
EXACT = {"t0": 2.0, "t1": 1.6, "t2": 2.0, "t3": 1.0, "t4": 1.9, "t5": 0.5}
UNCERTAIN = EXACT | {"t1": (0.2, 2.3), "t4": (1.0, 1.9)}
RATE = {"clock_rate": "gamma(6,60)"}
RELAXED = RATE | {"clock_sd": "gamma(4,6)"}
# Each clade's age as typed, and as scipy has it.
AGES = {
    None: None,
    "normal(1.2,0.5)": stats.norm(1.2, 0.5),
    "1+gamma(3,1.5)": stats.gamma(3, 1, 1 / 1.5),
    "0.2+lognormal(0,0.7)": stats.lognorm(0.7, 0.2),
    "uniform(1,4)": stats.uniform(1, 3),
    "normal(2.2,0.6)": stats.norm(2.2, 0.6),
}
CASES = {
    "constant": {"dates": UNCERTAIN, "priors": RATE | {"pop_size": "0.3+lognormal(0,0.6)"}},
    "growth": {
        "dates": EXACT,
        "clock": "lognormal",
        "priors": RELAXED | {"pop_size": "gamma(4,2)", "growth_rate": "uniform(0,1.5)"},
        "clades": [
            {"name": "pair", "taxa": ["t0", "t1"], "age": "normal(1.2,0.5)"},
            {"name": "root", "taxa": "all", "age": "1+gamma(3,1.5)"},
        ],
    },
    "skygrid": {
        "dates": UNCERTAIN,
        "epochs": 3,
        "fix": {"skygrid_span": 2},
        "priors": RATE | {"pop_size": "normal(1,0.7)", "skygrid_sd": "gamma(4,6)"},
    },
    "sparse constant": {
        "dates": EXACT | dict.fromkeys(("t1", "t2", "t3", "t4"), (-2.0, 2.3)),
        "likelihood": "sparse",
        "clock": "lognormal",
        "priors": RELAXED | {"pop_size": "gamma(8,8)"},
    },
    "tilted growth": {
        "dates": UNCERTAIN,
        "priors": RATE | {"pop_size": "lognormal(1,1)", "growth_rate": "gamma(2,1)"},
    },
    "vague growth": {
        "clock": "lognormal",
        "priors": {
            "clock_rate": "lognormal(-2.5,1.5)",
            "clock_sd": "gamma(2,2)",
            "pop_size": "lognormal(0,1.5)",
            "growth_rate": "lognormal(0,1.5)",
        },
    },
    "yule": {
        "fix": {"clock_rate": 0.1},
        "priors": {"birth_rate": "gamma(4,4)"},
        "clades": [{"name": "root", "taxa": "all", "age": "uniform(1,4)"}],
    },
    "birth-death": {
        "clock": "lognormal",
        "priors": RELAXED
        | {"birth_rate": "gamma(6,3)", "turnover": "beta(2,3)", "sampled_share": "uniform(0.2,1)"},
        "clades": [{"name": "pair", "taxa": ["t3", "t4"], "age": "0.2+lognormal(0,0.7)"}],
    },
    # Its parameters are fixed, since the dates would weigh them; test_skyline.py frees them.
    "birth-death-skyline": {
        "dates": EXACT,
        "epochs": 3,
        "priors": RATE,
        "fix": {"removal_rate": 1.2, "sampled_share": 0.4, "origin": 3.5, "skyline_span": 2.4}
        | {"skyline_lag": 0.2, "Re": 0.6, "Re_2": 2.5, "Re_3": 1.2},
    },
    # Common ancestors that overlap, cross a required clade, and are often one node.
    "ancestors constant": {
        "dates": EXACT | {"t1": (0.2, 2.3)},
        "clock": "lognormal",
        "priors": RELAXED | {"pop_size": "gamma(8,8)"},
        "clades": [
            {"name": "pair", "taxa": ["t0", "t2"], "age": None, "min_age": 0.1},
            {"name": "far", "taxa": ["t0", "t3"], "age": "normal(2.2,0.6)", "mrca": True},
            {"name": "near", "taxa": ["t1", "t4"], "age": "normal(1.2,0.5)", "mrca": True},
            {"name": "three", "taxa": ["t1", "t3", "t5"], "age": "1+gamma(3,1.5)", "mrca": True}
            | {"min_age": 1.7, "max_age": 3.5},
        ],
    },
}


def settings_of(name, **options):
    return Settings(model="JC", tree_prior=name.split()[-1], seed=SEED, **CASES[name], **options)


@dataclass(frozen=True)
class Trees:
    parents: np.ndarray
    heights: np.ndarray
    multipliers: np.ndarray
    values: dict

    def __getitem__(self, rows):
        values = {name: column[rows] for name, column in self.values.items()}
        return Trees(self.parents[rows], self.heights[rows], self.multipliers[rows], values)

    @property
    def times(self):
        return np.take_along_axis(self.heights, self.parents % (2 * TAXA - 1), 1) - self.heights

    @property
    def masks(self):
        masks, rows = np.zeros(self.parents.shape, int), np.arange(len(self.parents))
        masks[:, :TAXA] = 1 << np.arange(TAXA)
        for node in range(2 * TAXA - 2):
            masks[rows, self.parents[:, node]] += masks[:, node]
        return masks

    def log_likelihood(self):
        lengths = self.times * self.multipliers * self.values["clock_rate"][:, None]
        rows, kept = np.arange(len(lengths)), np.exp(-4 * lengths / 3)[:, :, None, None]
        partials = np.ones((2 * TAXA - 1, len(rows), len(SEQUENCES[0]), 4))
        for tip, sequence in enumerate(SEQUENCES):
            partials[tip] = [[letter in (base, "-") for base in "ACGT"] for letter in sequence]
        for node in range(2 * TAXA - 2):
            mean = (partials[node] @ np.full(4, 0.25))[..., None]
            partials[self.parents[:, node], rows] *= mean + kept[:, node] * (partials[node] - mean)
        return np.log(partials[-1].mean(axis=2) + 1e-300).sum(axis=1)

    def features(self):
        inner, masks = np.sort(self.heights[:, TAXA:]), self.masks
        logs = np.log(self.multipliers[:, :-1])
        found = {
            "root": np.log(inner[:, -1]),
            "first merge": np.log(inner[:, 0]),
            "middle merge": np.log(inner[:, 2]),
            "length": np.log(self.times.sum(axis=1)),
            "shortest branch": np.log(self.times[:, :-1].min(axis=1)),
            "branch of t5": np.log(self.times[:, 5]),
            "cherries": (np.bitwise_count(masks) == 2).sum(axis=1),
            "t0 with t2": (masks == 0b101).any(axis=1) * 1.0,
            "youngest by oldest": (masks == 0b100001).any(axis=1) * 1.0,
            "balance": np.bitwise_count(masks).sum(axis=1, dtype=float),
            "ancestor of t1 and t4": np.where(masks & 18 == 18, self.heights, np.inf).min(axis=1),
            "t5 apart": (masks == 0b11111).any(axis=1) * 1.0,
            "multipliers": logs.mean(axis=1),
            "spread of multipliers": logs.std(axis=1),
            "multiplier of t3": logs[:, 3],
        }
        found |= {n: v if "date" in n else np.log(v) for n, v in self.values.items()}
        if "clock_sd" in found:
            sd = self.values["clock_sd"][:, None]
            found["standardised multipliers"] = ((logs / sd + sd / 2) ** 2).mean(axis=1)
        if "pop_size_3" in found:
            found["last step"] = np.abs(found["pop_size_3"] - found["pop_size_2"])
        return found


class Exact:
    """`trees` are draws of the prior that meet the clades, and `weights` make the posterior."""

    def __init__(self, name):
        self.analysis = Analysis.plan(alignment_of(SEQUENCES), name, settings_of(name))
        self.posterior, generator = self.analysis.posterior, np.random.default_rng(SEED)
        clades = CASES[name].get("clades", ())
        trees = prior_trees(self.analysis, (150_000 if clades else 30_000) * EFFORT, generator)
        factors = np.ones(len(trees.parents))
        for clade in clades:
            taxa = range(TAXA) if clade["taxa"] == "all" else [int(t[1]) for t in clade["taxa"]]
            masks, mask = trees.masks, sum(1 << tip for tip in taxa)
            age = np.where(masks & mask == mask, trees.heights, np.inf).min(axis=1)
            factors *= (masks == mask).any(axis=1) | clade.get("mrca", False)
            factors *= (clade.get("min_age", 0) < age) & (age < clade.get("max_age", np.inf))
            factors *= AGES[clade["age"]].pdf(age) if clade["age"] else 1
        self.prior_mass = mean_and_error(factors)
        rows = np.flatnonzero(factors)[: 30_000 * EFFORT]
        self.trees = trees[rows]
        likelihoods = np.exp(self.trees.log_likelihood())
        self.weights = factors[rows] * likelihoods
        mean, error = mean_and_error(likelihoods, factors[rows])
        self.log_z = np.log(mean), error / mean

    @cached_property
    def draws(self):
        """Of the posterior, with few repeats; and which tree each one is."""
        edges = np.floor(np.cumsum(self.weights) / self.weights.sum() * 4000 * EFFORT)
        rows = np.repeat(np.arange(len(edges)), np.diff(edges, prepend=0).astype(int))
        return self.as_samples(self.trees[rows]), rows

    def as_samples(self, trees):
        samples = Samples.blank(self.posterior, len(trees.parents))
        free = [parameter for parameter in self.posterior.model.parameters if parameter.free]
        positions = np.column_stack([_coordinate(p, trees.values) for p in free])
        given = replace(samples, parents=trees.parents, lengths=trees.times, positions=positions)
        if self.posterior.relaxed:
            given = replace(given, multipliers=trees.multipliers)
        state = self.posterior.new_state()
        for row in range(len(samples)):
            given.load(row, state)
            samples.record(row, state)
        return samples

    def as_trees(self, samples):
        """Also checks the program's likelihoods, which come from whatever its caches held."""
        logged = dict(zip(self.posterior.columns, samples.logged(self.posterior).T, strict=True))
        trees = self.from_log(logged, samples.parents, samples.lengths)
        if self.posterior.relaxed:
            trees = replace(trees, multipliers=samples.multipliers)
        np.testing.assert_allclose(samples.log_likelihood, trees.log_likelihood(), 1e-8)
        return trees

    def from_log(self, logged, parents, lengths):
        heights = heights_of(parents, lengths, logged["tree_height"])
        values = {
            n: logged.get(n, np.full(len(parents), c[0])) for n, c in self.trees.values.items()
        }
        tips = tip_heights(self.posterior.model, values, self.analysis.alignment.taxa, len(parents))
        np.testing.assert_allclose(heights[:, :TAXA], tips, atol=1e-6)
        return Trees(parents, heights, np.ones(parents.shape), values)

    def assert_invariant(self, step, state, *, moves):
        """Exact draws are still exact after `step(row)`, which often changes the features named."""
        before, rows = self.draws
        after = Samples.blank(self.posterior, len(before))
        for row in range(len(before)):
            before.load(row, state)
            step(row)
            after.record(row, state)
        old, new = self.trees[rows].features(), self.as_trees(after).features()
        for name in moves:
            assert np.mean(np.abs(new[name] - old[name]) > 1e-9) > 0.03, f"{name} hardly moves"
        deviations = {}
        for name in old:
            centre = old[name].mean()
            for power in (1, 2):
                change = (new[name] - centre) ** power - (old[name] - centre) ** power
                # Repeats of one tree are not independent, so they count as one sum.
                sums = np.bincount(rows, change - change.mean())
                deviations[name, power] = change.mean(), np.linalg.norm(sums) / len(rows)
        assert_close(deviations)


def prior_trees(analysis, count, generator):
    """They ignore the clades."""
    model = analysis.posterior.model
    values = draw_values(model, count, generator)
    heights = np.hstack(draw_heights(model, values, analysis.alignment.taxa, count, generator))
    parents = np.full(heights.shape, -1, np.int32)
    for node in range(TAXA, 2 * TAXA - 1):
        alive = (parents[:, :node] < 0) & (heights[:, :node] < heights[:, [node]])
        pair = np.argsort(generator.random((count, node)) - alive, axis=1)[:, :2]
        np.put_along_axis(parents, pair, node, 1)
    sd = values.get("clock_sd", np.zeros(count))[:, None]
    multipliers = np.exp(sd * generator.normal(size=heights.shape) - sd**2 / 2)
    return Trees(parents, heights, multipliers, dict(values))


def heights_of(parents, lengths, roots):
    rows, heights = np.arange(len(parents)), np.zeros(parents.shape)
    heights[:, -1] = roots
    for node in range(2 * TAXA - 3, -1, -1):
        heights[:, node] = heights[rows, parents[:, node]] - lengths[:, node]
    return heights


def _coordinate(parameter, columns):
    prior, values = parameter.prior, columns[parameter.name]
    if prior.family == "walk":
        before = {"pop_size_2": "pop_size", "pop_size_3": "pop_size_2"}[parameter.name]
        return np.log(values / columns[before]) / columns["skygrid_sd"]
    if prior.family in ("uniform", "dirichlet"):
        low, high = prior.arguments if prior.family == "uniform" else (0, 1)
        return np.log((values - low) / (high - values))
    return np.log(values - prior.offset)


exact_of = cache(Exact)
