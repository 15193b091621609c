"""The archives in released/, and the exact answers of the runs in them.

store_exact_runs.py wrote the archives of EXACT_RUNS, with an answer beside each run. Release 0.1.0
made those in release-0.1.0.tar.gz on exact.FIVE_TAXA, with a free kappa and the exponential prior:
    warm-up               stopped in its fourth stage
    sampling              stopped after nine tenths of 800 iterations
    ipmcmc                4 nodes and 3 slots, stopped in the sweeps of iteration 100 of 500
    marginal-likelihood   stopped among the guide's draws
    smc                   stopped inside sweep 3 of 15
    finished              500 iterations
"""

import json
import tarfile
from pathlib import Path
from typing import NamedTuple

import exact
import numpy as np
from rig import assert_close, chain_mean_and_error, mean_and_error, target_of

RELEASED = Path(__file__).parent / "released"


class StoredRun(NamedTuple):
    """It was stopped `steps` steps after the progress line `line`."""

    problem: str
    line: str
    options: dict = {}
    steps: int = 2
    extended_to: int | None = None  # uncertain dates mix too slowly to be judged sooner


EARLY, LOG_Z = "iteration 60 ", "marginal likelihood"
SHORT, PRIOR, RDOUP = {"iterations": 400}, {"base": "prior", "particles": 10}, {"proposal": "rdoup"}
PGAS, IPMCMC = {"sampler": "pgas"}, {"sampler": "ipmcmc", "nodes": 3}
SMC = {"sampler": "smc", "particles": 300, "iterations": 8}
PRIOR_SMC = SMC | {"base": "prior", "particles": 500}
EXACT_RUNS = {
    "release-0.2.0": {
        "partitions-warm-up-1": StoredRun("partitions", "warm-up 1"),
        "partitions-walkers": StoredRun("partitions", EARLY, {"chains": 2, "walkers": 2}),
        "partitions-smc": StoredRun("partitions", "sweep 2 ", SMC),
        "morphology-warm-up-2": StoredRun("morphology", "warm-up 2"),
        "morphology-pgas": StoredRun("morphology", EARLY, PGAS),
        "morphology-log-z": StoredRun("morphology", LOG_Z, SHORT),
        "coalescent-warm-up-3": StoredRun("coalescent", "warm-up 3"),
        "coalescent-pgas": StoredRun("coalescent", EARLY, PGAS | RDOUP),
        "coalescent-prior-ipmcmc": StoredRun("coalescent", EARLY, IPMCMC | PRIOR, 3),
        "coalescent-prior-smc": StoredRun("coalescent fixed", "sweep 1 ", PRIOR_SMC),
        "coalescent-smc": StoredRun("coalescent", "sweep 1 ", SMC),
        "yule-prior-pg": StoredRun("yule", EARLY, PRIOR | RDOUP, 3),
        "yule-prior-smc": StoredRun("yule fixed", "sweep 1 ", PRIOR_SMC),
        "yule-ipmcmc": StoredRun("yule", EARLY, IPMCMC),
        "yule-log-z": StoredRun("yule", LOG_Z, SHORT),
        "growth-warm-up-4": StoredRun("dated growth", "warm-up 4"),
        "growth-ipmcmc": StoredRun("dated growth", EARLY, IPMCMC),
        "skygrid-pg": StoredRun("dated relaxed skygrid", EARLY, extended_to=4000),
        "skygrid-smc": StoredRun("dated skygrid", "sweep 1 ", SMC),
        "birth-death-log-z": StoredRun("dated birth-death", LOG_Z, SHORT),
        "calibrated-yule-pgas": StoredRun("dated yule", EARLY, PGAS),
    },
    "exact-format-4": {
        "coalescent-prior-pg": StoredRun("coalescent", EARLY, PRIOR, 3),
        "yule-smc": StoredRun("yule", "sweep 1 ", SMC),
        "skygrid-warm-up-3": StoredRun("dated relaxed skygrid", "warm-up 3", extended_to=4000),
        "ancestors-reviewed": StoredRun(
            "dated ancestors constant", "iteration 300 ", extended_to=8000
        ),
        "fossils-pgas": StoredRun("dated fossils constant", EARLY, PGAS),
    },
}


def unpack(name, case, folder):
    with tarfile.open(next(RELEASED.glob(f"{name}.tar.*"))) as archive:
        for member in archive:
            if member.isfile() and Path(member.name).parent.name == case:
                (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())


def samples_in(folder):
    """Each chain file, without the closing line that further trees replace."""
    files = {path: path.read_bytes() for path in folder.glob("chain*")}
    return {p: text[:-5] if text.lower().endswith(b"end;\n") else text for p, text in files.items()}


def features(logged, parents, lengths):
    """Named functions of each sample, which are nearer to normal than the logged values are."""
    taxa = parents.shape[1] // 2 + 1
    plain = ("log_likelihood", "date", "root")
    found = {n: v if n.startswith(plain) else np.log(v) for n, v in logged.items()}
    found |= {f"tip {tip}": np.sqrt(lengths[:, tip]) for tip in range(1, taxa)}
    masks = exact.clade_masks(parents, taxa)
    return found | {f"clade {m:b}": (masks == m).any(axis=1) * 1.0 for m in range(1 << taxa)}


def stored_answer(folder):
    return json.loads((folder / "answer.json").read_text())


def first_releases_answer():
    known = target_of("exponential").exact
    draws = known.draws
    logged = {"log_likelihood": draws.log_likelihood, "kappa": draws.kappas[:, 0]}
    logged["tree_length"] = draws.lengths.sum(axis=1)
    found = features(logged, draws.parents, draws.lengths)
    means = {name: mean_and_error(values, known.weights) for name, values in found.items()}
    telling = {n: m for n, m in means.items() if "clade" not in n or 0.05 < m[0] < 0.95}
    return telling | {"log Z": (known.log_evidence, known.log_evidence_error)}


def assert_exact(result, answer=None, largest_error=0.1):
    """`answer` has the mean of each feature, and log Z, each with its standard error."""
    summary, answer = result.summary, answer or first_releases_answer()
    logged = {name: values.ravel() for name, values in result.parameters.items() if name in answer}
    found = features(logged, *(np.concatenate(chains) for chains in result.tree_arrays()))
    evidence = summary["log_marginal_likelihood"]
    assert evidence["se"] < largest_error, evidence
    estimates = {"log Z": (evidence["estimate"], evidence["se"])}
    for name in answer.keys() - {"log Z"}:
        values = found[name]
        if summary["run"]["sampler"] == "smc":
            ess = summary["parameters"]["tree_length"]["ess"]
            estimates[name] = values.mean(), values.std() * np.sqrt(1 / ess + 1 / values.size)
        else:
            estimates[name] = chain_mean_and_error(values)
    assert_close(
        {
            name: (mean - answer[name][0], np.hypot(error, answer[name][1]))
            for name, (mean, error) in estimates.items()
        }
    )
