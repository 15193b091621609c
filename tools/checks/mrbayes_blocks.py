#!/usr/bin/env python3
"""Run the same NEXUS files with MrBayes and with `--mrbayes`, and compare the posteriors.

    tools/checks/mrbayes_blocks.py [--generations 1500000] [--keep FOLDER] [CASE ...]

Needs `mb`. The data are simulated and few, so that priors and links weigh on the result. Each mean
and split is judged against the Monte Carlo error of both programs, by batch means; the exit status
is 1 if one is off. With --keep, MrBayes's posterior is also saved as CASE/mrbayes.json.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import hpcphylo
from hpcphylo.formats.alignments.writing import format_nexus
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.trees.read import read_trees
from hpcphylo.model.model import specify
from hpcphylo.model.simulation import simulate
from hpcphylo.settings import ModelSettings

Series = dict[str, NDArray[np.float64]]

ALLOWED_ERRORS = 4.5
BATCHES = 40
LOG_Z_TOLERANCE = 0.3
GENES = "charset a=1-50; charset b=51-120; charset c=121-.; partition p=3:a,b,c; set partition=p;"
HKY: dict[str, Any] = {"model": "HKY+G", "fix": {"freqs": [0.35, 0.2, 0.15, 0.3], "alpha": 1}}
COALESCENT = "lset nst=2; prset statefreqpr=fixed(equal) brlenspr=clock:coalescence"


class Case(NamedTuple):
    """`columns` has ours for each of MrBayes's, and `data` the sites to simulate of each model."""

    block: str
    columns: Mapping[str, str]
    data: Mapping[str, int] = {"HKY+G": 180}
    stepping_stones: bool = False


CASES = {
    "linked": Case(
        GENES + "lset nst=2 rates=gamma; lset app=(3) rates=invgamma; exclude 1-12 170-.\\2;"
        "delete t7; prset statefreqpr=dir(8);",
        {
            "kappa{all}": "kappa",
            "alpha{all}": "alpha",
            "pinvar{3}": "c.pinv",
            "pi(A){all}": "freq_A",
        },
    ),
    "unlinked": Case(
        GENES + "lset app=(1) nst=6; lset app=(2,3) nst=2 rates=gamma; exclude 51-80;"
        "prset ratepr=variable brlenspr=unconstrained:exp(8) shapepr=uniform(0.2,5);"
        "prset app=(2) statefreqpr=fixed(equal) tratiopr=beta(4,2);"
        "unlink statefreq=(all) tratio=(all);"
        "constraint odd = t2 t4 t5; prset topologypr=constraints(odd);",
        {
            "r(A<->G){1}": "a.rate_AG",
            "kappa{2}": "b.kappa",
            "kappa{3}": "c.kappa",
            "alpha{2,3}": "alpha",
            "pi(C){3}": "c.freq_C",
            "m{1}": "a.rate",
            "m{2}": "b.rate",
        },
    ),
    "clock": Case(
        "lset nst=2; prset statefreqpr=fixed(empirical) brlenspr=clock:coalescence "
        "popsizepr=lognormal(1,0.4) clockratepr=fixed(0.007); delete 2; exclude 100-.;"
        "constraint odd = 1-4; prset topologypr=constraints(odd);",
        {"kappa": "kappa", "TH": "tree_height"},
    ),
    "calibrated": Case(
        f"{COALESCENT} popsizepr=gamma(3,75) clockratepr=fixed(2) nodeagepr=calibrated;"
        "lset ploidy=haploid;"
        "constraint one = 1-3; constraint two = 5 6; prset topologypr=constraints(one,two);"
        "calibrate one=offsetlognormal(0.04,0.08,0.016) two=gamma(0.036,0.008); exclude 100-.;",
        {"kappa": "kappa", "popsize": "pop_size"},
    ),
    "protein": Case(
        "lset rates=gamma; prset aamodelpr=fixed(lg) brlenspr=unconstrained:exp(10);",
        {"alpha": "alpha"},
        {"LG+G": 40},
        stepping_stones=True,
    ),
    "binary": Case("lset rates=gamma;", {"alpha": "alpha"}, {"Mk+ASC+G": 50}),
    "mixed": Case(
        "ctype ordered: 1-60; lset app=(1,2) rates=gamma; lset app=(1) coding=informative;"
        "lset app=(2) nst=2; prset app=(3) aamodelpr=fixed(wag); prset app=(all) ratepr=variable;",
        {"alpha{1}": "standard.alpha", "kappa{2}": "dna.kappa", "m{1}": "standard.rate"},
        {"Mk4+ASC": 60, "HKY+G": 60, "WAG": 20},
    ),
}


def write_file(path: Path, case: Case, generations: int) -> None:
    ends = np.cumsum(list(case.data.values()))
    partitions = [
        Partition(f"part{end}", np.arange(end - sites, end), model)
        for (model, sites), end in zip(case.data.items(), ends, strict=True)
    ]
    settings = ModelSettings(**HKY) if "HKY+G" in case.data else ModelSettings()
    made = simulate(specify(settings, partitions), 7, seed=3).alignment
    made.cells[0, 20:45] = ord("-")
    commands = (
        f"begin mrbayes; set autoclose=yes nowarn=yes usebeagle=no seed=1 swapseed=1;{case.block}"
        f"mcmc ngen={generations} samplefreq=100 printfreq={generations} nruns=1 nchains=1 "
        f"checkpoint=no filename=mb;{'ss filename=stones nsteps=30;' * case.stepping_stones} end;"
    )
    path.write_text(format_nexus(made) + commands.replace(";", ";\n"))


def splits_of(paths: Sequence[Path], rooted: bool) -> list[set[str]]:
    """Of each tree. Unrooted, a split is named by the side without the first taxon."""
    found = []
    for tree in (tree for path in paths for tree in read_trees(path)):
        taxa = set(tree.taxa)
        below = [{name} for name in tree.taxa] + [set() for _ in tree.parent[len(taxa) :]]
        for node, parent in enumerate(tree.parent[:-1]):
            below[parent] |= below[node]
        sides = (taxa - side if min(taxa) in side and not rooted else side for side in below)
        found.append({",".join(sorted(s)) for s in sides if 1 < len(s) < len(taxa) - (not rooted)})
    return found


def run_mrbayes(
    path: Path, columns: Mapping[str, str], rooted: bool
) -> tuple[Series, list[set[str]]]:
    with path.with_name("mb.log").open("w") as screen:
        subprocess.run(
            ["mb", path.name], cwd=path.parent, stdin=subprocess.DEVNULL, stdout=screen, check=True
        )
    _, header, *rows = path.with_name("mb.p").read_text().splitlines()
    burn_in = len(rows) // 10
    log = dict(zip(header.split(), np.loadtxt(rows[burn_in:]).T, strict=True))
    log |= {re.sub(r"\{.*", "", name): log[name] for name in log if name.startswith("TL")}
    # MrBayes logs a length in substitutions, and a dated tree here has it in time.
    length = {} if "popsize" in columns else {"TL": "tree_length"}
    columns = {"LnL": "log_likelihood", **length, **columns}
    trees = splits_of([path.with_name("mb.t")], rooted)[burn_in:]
    return {ours: log[theirs] for theirs, ours in columns.items()}, trees


def distance(ours: NDArray[np.float64], theirs: NDArray[np.float64]) -> float:
    """Between the means, in standard errors."""
    means = [[batch.mean() for batch in np.array_split(each, BATCHES)] for each in (ours, theirs)]
    error = np.sqrt(np.var(means, axis=1, ddof=1).sum() / BATCHES)
    return (
        float(abs(ours.mean() - theirs.mean()) / error) if error else abs(ours[0] - theirs[0]) * 99
    )


def compare(case: str, folder: Path, options: argparse.Namespace) -> bool:
    block, columns, _, stepping_stones = CASES[case]
    folder.mkdir(parents=True, exist_ok=True)
    path, rooted = folder / "analysis.nex", "clock" in block
    write_file(path, CASES[case], options.generations)
    theirs, their_trees = run_mrbayes(path, columns, rooted)
    settings = hpcphylo.Settings(mrbayes=True, iterations=options.iterations, seed=options.seed)
    result = hpcphylo.run(path, folder / "out", settings, force=True, quiet=True)
    our_trees = splits_of(sorted((folder / "out").glob("chain*.trees")), rooted)
    pairs = {name: (result.parameters[name].ravel(), theirs[name]) for name in theirs}
    splits = {}
    for split in sorted(set().union(*our_trees, *their_trees)):
        mine, other = (
            np.array([split in t for t in each], float) for each in (our_trees, their_trees)
        )
        splits[split] = other.mean()
        if (
            any(0.02 < each.mean() < 0.98 for each in (mine, other))
            or abs(mine.mean() - other.mean()) > 0.02
        ):
            pairs[split] = (mine, other)
    distances = {name: distance(*pair) for name, pair in pairs.items()}
    for name, (mine, other) in pairs.items():
        verdict = "ok " if distances[name] < ALLOWED_ERRORS else "OFF"
        figures = f"{mine.mean():10.4f} {other.mean():10.4f} {distances[name]:5.1f} se"
        print(f"{verdict} {case:<9} {name:<18} {figures}", flush=True)
    moments = {name: {"mean": each.mean(), "sd": each.std()} for name, each in theirs.items()}
    reference: dict[str, Any] = {"parameters": moments, "splits": splits}
    agrees = max(distances.values()) < ALLOWED_ERRORS
    if stepping_stones:
        table = (folder / "mb.log").read_text().split("Marginal likelihood (ln)")[-1]
        stones = float(re.findall(r"-[0-9]+\.[0-9]+", table)[0])
        estimate = result.summary["log_marginal_likelihood"]["estimate"]
        reference |= {"log_marginal_likelihood": stones, "tolerance": LOG_Z_TOLERANCE}
        figures = f"{estimate:10.4f} {stones:10.4f}"
        is_close = abs(estimate - stones) < LOG_Z_TOLERANCE
        print(f"{'ok ' if is_close else 'OFF'} {case:<9} {'log Z':<18} {figures}")
        agrees = agrees and is_close
    (folder / "mrbayes.json").write_text(json.dumps(reference))
    return agrees


def main() -> int:
    arguments = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    arguments.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    arguments.add_argument("--generations", type=int, default=1_500_000, help="of MrBayes")
    arguments.add_argument("--iterations", type=int, default=5000, help="of each of our chains")
    arguments.add_argument("--seed", type=int, default=1)
    arguments.add_argument("--keep", type=Path, help="a folder for both programs' files")
    options = arguments.parse_args()
    if unknown := set(options.cases) - set(CASES):
        arguments.error(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        agreed = [compare(case, folder / case, options) for case in options.cases or CASES]
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
