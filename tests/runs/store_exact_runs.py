"""Writes an archive of stopped runs whose posteriors are known, with those answers.

    python tests/runs/store_exact_runs.py NAME CHECKOUT

NAME is a key of EXACT_RUNS, and CHECKOUT the built source of the release that is to make the runs.
The answers come from importance sampling of the prior, with likelihoods that the tests write out.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
sys.path += [str(HERE.parent), str(HERE.parent / "dating")]

import dated_cases  # noqa: E402
import exact  # noqa: E402
from released_runs import EXACT_RUNS, RELEASED, features  # noqa: E402
from rig import mean_and_error, options_of  # noqa: E402
from sampler_cases import phase_of  # noqa: E402

DRAWS = 400_000
CHARACTERS = ("000010", "001120", "101?21", "110101", "110201")
dated_cases.EFFORT = 6
dated_cases.CASES["relaxed skygrid"] = dated_cases.CASES["skygrid"] | {
    "clock": "lognormal",
    "priors": dated_cases.CASES["skygrid"]["priors"] | dated_cases.RELAXED,
}
dated_cases.CASES["fossils constant"] = {
    "ages": {name: 2.5 - date for name, date in dated_cases.EXACT.items()},
    "priors": dated_cases.CASES["constant"]["priors"],
}


def fasta(sequences):
    return "".join(f">t{taxon}\n{row}\n" for taxon, row in enumerate(sequences))


def answer(logged, parents, lengths, weights, log_z=None):
    """Each feature's mean and standard error. The weights are the draws' likelihoods."""
    found = features(logged, parents, lengths)
    means = {name: mean_and_error(values, weights) for name, values in found.items()}
    mean, error = mean_and_error(weights)
    telling = {n: m for n, m in means.items() if "clade" not in n or 0.1 < m[0] < 0.9}
    return telling | {"log Z": log_z or (np.log(mean), error / mean)}


def undated(tree_prior, *, free=True, partitions=1):
    """K2P, with kappa and a clock's rate of merging both free or both fixed."""
    case = exact.Case(exact.FIVE_TAXA if free else exact.THREE_SITES, tree_prior, free, partitions)
    generator, options, logged = np.random.default_rng(1), options_of(case), {}
    topologies = (exact.histories if case.clock else exact.unrooted_topologies)(case.taxa)
    draws = exact.prior_draws(case, generator.choice(topologies, DRAWS), generator)
    lengths = draws.lengths
    if case.clock and free:
        ((name, usual),) = options.pop("fix").items()
        options["priors"][name] = "gamma:6,2"
        logged[name] = generator.gamma(6, 1 / 2, DRAWS)
        lengths = lengths * (usual / logged[name])[:, None]
    if partitions > 1:
        options["partitions"] = "odd-even.txt"
        logged |= {"odd.kappa": draws.kappas[:, 0], "even.kappa": draws.kappas[:, 1]}
        logged["odd.rate"] = draws.multipliers[:, 0]
    elif free:
        logged["kappa"] = draws.kappas[:, 0]
    found = exact.log_likelihoods(case, draws.parents, lengths, draws.kappas, draws.multipliers)
    logged |= {"log_likelihood": found, "tree_length": lengths.sum(axis=1)}
    return fasta(case.sequences), options, answer(logged, draws.parents, lengths, np.exp(found))


def mk_chance(column, states, parents, lengths):
    rows, kept = np.arange(len(parents)), np.exp(-lengths * states / (states - 1))
    partials = np.ones((parents.shape[1], len(parents), states))
    for tip, symbol in enumerate(column):
        partials[tip] = [symbol in (str(state), "?") for state in range(states)]
    for node in range(parents.shape[1] - 1):
        mean = partials[node].mean(axis=1, keepdims=True)
        partials[parents[:, node], rows] *= mean + kept[:, [node]] * (partials[node] - mean)
    return partials[-1].mean(axis=1)


def morphology():
    """Characters of two and of three states under Mk, each given that it varies."""
    generator, found = np.random.default_rng(1), 0
    parents = generator.choice(exact.unrooted_topologies(5), DRAWS)
    lengths = exact.prior_lengths("exponential", parents, generator)
    for column in zip(*CHARACTERS, strict=True):
        states = len(set(column) - {"?"})
        varies = 1 - states * mk_chance("00000", states, parents, lengths)
        found += np.log(mk_chance(column, states, parents, lengths) / varies)
    matrix = "".join(f"t{taxon} {row}\n" for taxon, row in enumerate(CHARACTERS))
    head = "#NEXUS\nbegin data; dimensions ntax=5 nchar=6; format datatype=standard;"
    logged = {"log_likelihood": found, "tree_length": lengths.sum(axis=1)}
    options = {"model": "Mk+ASC", "fix": exact.TREE_PARAMETERS["exponential"]}
    text = f"{head}\nmatrix\n{matrix};\nend;\n"
    return text, options, answer(logged, parents, lengths, np.exp(found))


def dated(name):
    known = dated_cases.Exact(name)
    trees, columns = known.trees, known.posterior.columns
    logged = {column: values for column, values in trees.values.items() if column in columns}
    logged |= {"log_likelihood": trees.log_likelihood(), "tree_height": trees.heights[:, -1]}
    options = {"model": "JC", "tree_prior": name.split()[-1], **dated_cases.CASES[name]}
    truth = answer(logged, trees.parents, trees.times, known.weights, known.log_z)
    return fasta(dated_cases.SEQUENCES), options, truth


@cache
def problem(name):
    """The text of its alignment, its options, and its answer."""
    kind, _, rest = name.partition(" ")
    if kind == "dated":
        return dated(rest)
    if kind == "partitions":
        return undated("exponential", partitions=2)
    return morphology() if kind == "morphology" else undated(kind, free=rest != "fixed")


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def store(name, checkout, scratch):
    (scratch / "odd-even.txt").write_text("DNA, odd = 1-7\\2\nDNA, even = 2-7\\2\n")
    jobs = []
    for case, run in EXACT_RUNS[name].items():
        text, options, _ = problem(run.problem)
        (scratch / f"{case}.txt").write_text(text)
        shared = {"seed": 1, "warm_up": 0.1, "chains": 1, "iterations": 1000}
        jobs.append([f"{case}.txt", case, shared | options | run.options, run.line, run.steps])
    subprocess.run(
        [sys.executable, HERE.resolve() / "stopping.py"],
        input=json.dumps(jobs).encode(),
        cwd=scratch,
        env=os.environ | {"PYTHONPATH": checkout},
        check=True,
    )
    with tarfile.open(RELEASED / f"{name}.tar.xz", "x:xz") as archive:
        for case, run in EXACT_RUNS[name].items():
            print(f"{case}: {phase_of(scratch / case)}")
            (scratch / case / "answer.json").write_text(json.dumps(problem(run.problem)[2]))
            for pattern in ("checkpoint.h5", "chain*", "answer.json"):
                for path in sorted((scratch / case).glob(pattern)):
                    archive.add(path, f"{case}/{path.name}", filter=anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store(sys.argv[1], sys.argv[2], Path(folder))
