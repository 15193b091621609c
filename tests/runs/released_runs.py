"""The archives in released/, and the exact answer of the runs in release-0.1.0.tar.gz.

Release 0.1.0 made those on exact.FIVE_TAXA, with a free kappa and the exponential tree prior:
    warm-up               stopped in its fourth stage
    sampling              stopped after nine tenths of 800 iterations
    ipmcmc                4 nodes and 3 slots, stopped in the sweeps of iteration 100 of 500
    marginal-likelihood   stopped among the guide's draws
    smc                   stopped inside sweep 3 of 15
    finished              500 iterations
"""

import tarfile
from pathlib import Path

import exact
import numpy as np
from rig import assert_close, chain_mean_and_error, target_of

RELEASED = Path(__file__).parent / "released"


def unpack(name, case, folder):
    with tarfile.open(RELEASED / f"{name}.tar.gz") as archive:
        for member in archive:
            if member.isfile() and Path(member.name).parent.name == case:
                (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())


def samples_in(folder):
    """Each chain file, without the closing line that further trees replace."""
    files = {path: path.read_bytes() for path in folder.glob("chain*")}
    return {p: text[:-5] if text.lower().endswith(b"end;\n") else text for p, text in files.items()}


def assert_exact(result):
    target, summary = target_of("exponential"), result.summary
    truth, logged = target.truth(), result.parameters
    parents, lengths = result.tree_arrays()
    masks = np.array([exact.clade_masks(chain, target.case.taxa) for chain in parents])
    found = {
        "log-likelihood": logged["log_likelihood"],
        "length": np.log(logged["tree_length"]),
        "kappa 0": np.cbrt(logged["kappa"]),
        **{f"tip {tip}": np.sqrt(lengths[..., tip]) for tip in range(1, target.case.taxa)},
    }
    for name in truth:
        if name.startswith("clade"):
            found[name] = (masks == int(name.split()[1], 2)).any(axis=-1).astype(float)
    deviations = {}
    for name, values in found.items():
        if summary["run"]["sampler"] == "smc":
            ess = summary["parameters"]["tree_length"]["ess"]
            mean, error = values.mean(), values.std() * np.sqrt(1 / ess + 1 / values.size)
        else:
            mean, error = chain_mean_and_error(values.ravel())
        deviations[name] = mean - truth[name][0], np.hypot(error, truth[name][1])
    evidence = summary["log_marginal_likelihood"]
    assert evidence["se"] < 0.1, evidence
    deviations["log Z"] = (
        evidence["estimate"] - target.exact.log_evidence,
        np.hypot(evidence["se"], target.exact.log_evidence_error),
    )
    assert_close(deviations)
