#!/usr/bin/env python3
"""Run the program on reference data, and compare posteriors and marginal likelihoods.

    tools/checks/references.py FOLDER [--groups tiny5 small dated ...] [--seeds 1 2 3]

FOLDER holds data/DATA.fasta and reference/DATA.MODEL.TREE[.logz].json. A reference may give
`splits` (names joined by commas: probability), `parameters` (mean and sd), and
`log_marginal_likelihood` with a `tolerance`. The exit status is 1 if any run is off. That of a
dated tree gives its `options`, with DATES for data/dated/DATA.dates.tsv and CLADES for
reference/DATA.clades.tsv. Without a FASTA file, primates12 is this project's example.
"""

import argparse
import json
import math
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import hpcphylo

EXAMPLES = {"primates12": Path(__file__).parents[2] / "examples" / "primates.nex"}
TREES = ("unrooted", "clock")
PROPOSALS = ("merge", "rdoup")
GIBBS = ("pg", "pgas", "ipmcmc")
# A mean may be off by this many standard deviations, and a standard deviation by this share.
MEAN_TOLERANCE, SD_TOLERANCE = 0.2, 0.15


@dataclass(frozen=True)
class Check:
    reference: str
    options: dict[str, Any] = field(default_factory=dict)
    split_tolerance: float = 0.03
    model: dict[str, Any] | None = None  # if the reference's name does not say all

    def __str__(self) -> str:
        words = [v if isinstance(v, str) else f"{k}={v}" for k, v in self.options.items()]
        return " ".join([self.reference, *words])

    def settings(self, seed: int) -> hpcphylo.Settings:
        if self.model:
            return hpcphylo.Settings(seed=seed, **self.model, **self.options)
        _, model, tree, *_ = self.reference.split(".")
        fix = {"coalescent_rate": 10} if tree == "clock" else {}
        if model == "K2Pk4":
            model, fix["kappa"] = "K2P", 4
        model, _, partitions = model.partition("-by-")
        return hpcphylo.Settings(
            model=model,
            tree=tree,
            fix=fix,
            partitions=partitions or None,
            seed=seed,
            **self.options,
        )


def tiny5(_: Path) -> Iterator[Check]:
    for model, tree in product(("K2P", "K2Pk4"), TREES):
        name = f"tiny5.{model}.{tree}"
        for sampler, proposal, base in product(GIBBS, PROPOSALS, ("prior", "guided")):
            options = {"sampler": sampler, "proposal": proposal, "base": base, "iterations": 6000}
            if (proposal, base) == ("rdoup", "prior"):
                options["iterations"] = 30_000  # its heavy-tailed weights make it mix slowly
            if sampler == "pg":
                yield Check(name, options)
            if sampler == "pg" or model == "K2P":
                yield Check(name, options | {"tree_moves": False})
        yield Check(name, {"sampler": "smc", "base": "prior", "iterations": 200})
        for proposal in PROPOSALS:
            yield Check(name, {"sampler": "smc", "proposal": proposal})


def small(_: Path) -> Iterator[Check]:
    for data, tree in product(("primates9", "cichlids"), TREES):
        name = f"{data}.K2P.{tree}"
        yield Check(name)
        for sampler in GIBBS:
            options = {"sampler": sampler, "proposal": "rdoup", "iterations": 10_000}
            yield Check(name, options | {"tree_moves": False})


def ds(_: Path) -> Iterator[Check]:
    for number in (1, 2, 3, 4):
        yield Check(f"DS{number}.JC.unrooted", split_tolerance=0.05 if number == 1 else 0.03)


def gtr(references: Path) -> Iterator[Check]:
    return (Check(path.stem) for path in sorted(references.glob("*.GTR*.json")))


def logz(references: Path) -> Iterator[Check]:
    for path in sorted(references.glob("*.logz.json")):
        yield Check(path.stem)
        yield Check(path.stem, {"sampler": "smc"})


def annealed(references: Path) -> Iterator[Check]:
    for tree in TREES:
        yield Check(f"tiny5.K2Pk4.{tree}", {"log_z": "anneal", "log_z_error": 0.02})
    for path in sorted(references.glob("*.logz.json")):
        yield Check(path.stem, {"log_z": "anneal", "log_z_error": 0.08, "precision": 0.02})


def dated(references: Path) -> Iterator[Check]:
    for path in sorted(references.glob("*.json")):
        if not (words := shlex.split(json.loads(path.read_text()).get("options", ""))):
            continue
        data = path.name.partition(".")[0]
        files = {
            "DATES": references.parent / "data" / "dated" / f"{data}.dates.tsv",
            "CLADES": references / f"{data}.clades.tsv",
        }
        pairs = list(zip(words[::2], words[1::2], strict=True))
        model: dict[str, Any] = {
            option[2:].replace("-", "_"): files.get(value, value) for option, value in pairs
        }
        del model["prior"]
        model["priors"] = dict(value.split("=") for option, value in pairs if option == "--prior")
        for likelihood in ("dense", "sparse"):
            yield Check(path.stem, {"likelihood": likelihood}, model=model)


GROUPS = {group.__name__: group for group in (tiny5, small, ds, gtr, logz, annealed, dated)}


def worst_split(summary: dict[str, Any], expected: dict[str, float]) -> float:
    """A reference names an unrooted split by the side without the first taxon in sorted order."""
    taxa = frozenset(summary["taxa"])
    gaps = {frozenset(names.split(",")): -share for names, share in expected.items()}
    for split in summary["splits"]:
        side = frozenset(split["taxa"])
        if min(taxa) in side and not summary["rooted"]:
            side = taxa - side
        if 1 < len(side) < len(taxa) - (not summary["rooted"]):
            gaps[side] = gaps.get(side, 0) + split["probability"]
    return max(map(abs, gaps.values()))


def errors(
    check: Check, summary: dict[str, Any], reference: dict[str, Any]
) -> dict[str, tuple[float, float]]:
    """Each kind of error that the reference can show, and what is allowed."""
    found = {}
    if "splits" in reference:
        found["split"] = worst_split(summary, reference["splits"]), check.split_tolerance
    pairs = [(summary["parameters"][k], v) for k, v in reference.get("parameters", {}).items()]
    if pairs:
        found["mean"] = max(abs(a["mean"] - b["mean"]) / b["sd"] for a, b in pairs), MEAN_TOLERANCE
        found["sd"] = max(abs(a["sd"] / b["sd"] - 1) for a, b in pairs), SD_TOLERANCE
    evidence = summary["log_marginal_likelihood"]
    if "log_marginal_likelihood" in reference and (evidence or not found):
        estimate = evidence["estimate"] if evidence else math.inf
        allowed = reference.get("tolerance", 0.1 if found else 0.3)
        found["log Z"] = estimate - reference["log_marginal_likelihood"], allowed
    return found


def run_check(check: Check, folder: Path, seeds: list[int]) -> list[bool]:
    reference = json.loads((folder / "reference" / f"{check.reference}.json").read_text())
    name = check.reference.partition(".")[0]
    data = next((folder / "data").rglob(f"{name}.fasta"), None) or EXAMPLES[name]
    passed, evidences = [], []
    for seed in seeds:
        start = time.process_time()
        with tempfile.TemporaryDirectory() as output:
            summary = hpcphylo.run(data, output, check.settings(seed), quiet=True).summary
        found, evidence = errors(check, summary, reference), summary["log_marginal_likelihood"]
        passed.append(all(abs(error) <= allowed for error, allowed in found.values()))
        evidences += [evidence] if evidence else []
        cells = [found.get(kind, (math.nan,))[0] for kind in ("split", "mean", "sd", "log Z")]
        cells.append(evidence["se"] if evidence else math.nan)
        print(
            f"{'ok' if passed[-1] else 'OFF':4}{''.join(f'{cell:7.3f}' for cell in cells)}"
            f"{time.process_time() - start:8.1f}{'yes' if summary['converged'] else 'no':>10}"
            f"{seed:5}  {check}".replace("nan", "  -"),
            flush=True,
        )
    if len(evidences) > 1 and check.reference.endswith("logz"):
        spread = np.std([evidence["estimate"] for evidence in evidences], ddof=1)
        print(f"{'log Z: sd over seeds':>32}{spread:7.3f}")
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--only", default="", metavar="TEXT", help="runs whose name holds TEXT")
    options = parser.parse_args()
    print("      split   mean     sd  log Z     se   CPU s converged seed  run")
    passed = [
        outcome
        for group in options.groups
        for check in GROUPS[group](options.folder / "reference")
        if options.only in str(check)
        for outcome in run_check(check, options.folder, options.seeds)
    ]
    print(f"{sum(passed)} of {len(passed)} runs pass.")
    return 0 if passed and all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
