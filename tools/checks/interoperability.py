#!/usr/bin/env python3
"""Load a run's files in other programs and compare their figures with its summary.json.

    tools/checks/interoperability.py RUN_DIR [PROGRAM ...]

The programs are dendropy, biopython, arviz, ape, treeannotator and loganalyser; the last three
come from Debian's r-cran-ape and beast2-mcmc. The run must have stopped, and have been summarised
without a burn-in. Prints one line per figure. Exits 1 if one is off or a program rejects a file;
a program that is not installed is reported as skipped.
"""

import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

BEAST_JARS = Path("/usr/share/beast2-mcmc")
Check = tuple[str, float, float]  # what, error, tolerance
Split = frozenset[str]

APE_PROGRAM = """
for (path in commandArgs(TRUE)) {
  trees <- ape::read.nexus(path, force.multi = TRUE)
  cat(length(trees), mean(sapply(trees, function(tree) sum(tree$edge.length))),
      all(sapply(trees, ape::is.rooted)), all(sapply(trees, ape::is.ultrametric)), "\\n")
}
"""


class Unavailable(Exception):
    """A program is not installed, or is known to refuse this run's taxon names."""


class Run:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.summary = json.loads((directory / "summary.json").read_text(encoding="utf-8"))
        self.taxa, self.rooted = self.summary["taxa"], self.summary["rooted"]
        self.samples = self.summary["samples"]["per_chain"]
        self.logs = [directory / f"chain{n}.log" for n in self.summary["samples"]["chains"]]
        self.trees = [log.with_suffix(".trees") for log in self.logs]
        self.splits = {self.split(entry["taxa"]): entry for entry in self.summary["splits"]}

    def split(self, names: Iterable[str]) -> Split:
        side = frozenset(names)
        return side if self.rooted or self.taxa[0] not in side else frozenset(self.taxa) - side

    def is_informative(self, split: Split) -> bool:
        return 1 < len(split) < len(self.taxa) - (not self.rooted)

    def tree_length_error(self, chain_means: list[float]) -> float:
        return abs(
            float(np.mean(chain_means)) / self.summary["parameters"]["tree_length"]["mean"] - 1
        )


def check_dendropy(run: Run) -> Iterator[Check]:
    dendropy = _module("dendropy")
    taxa = dendropy.TaxonNamespace(is_case_sensitive=True)
    options = {"schema": "nexus", "taxon_namespace": taxa, "case_sensitive_taxon_labels": True}
    samples = dendropy.TreeArray(taxon_namespace=taxa, ignore_node_ages=not run.rooted)
    samples.read_from_files([str(path) for path in run.trees], **options)
    yield "trees not read", abs(len(samples) - run.samples * len(run.trees)), 0
    yield "names changed", len({taxon.label for taxon in taxa} ^ set(run.taxa)), 0

    theirs = {}
    for mask, frequency in samples.split_distribution.split_frequencies.items():
        split = run.split(taxon.label for taxon in taxa.bitmask_taxa_list(mask))
        if run.is_informative(split) and frequency >= 0.001:
            theirs[split] = frequency
    ours = {split: entry["probability"] for split, entry in run.splits.items()}
    yield "worst split frequency", _worst_difference(ours, theirs), 1e-12

    their_consensus = samples.consensus_tree(
        min_freq=0.5 + 1e-9, set_edge_lengths="mean-length", summarize_splits=True
    )
    our_consensus = dendropy.Tree.get(path=run.directory / "consensus.tre", **options)
    ours = {
        split: float(node.annotations.get_value("length_mean"))
        for split, node in _nodes_by_split(run, our_consensus).items()
    }
    theirs = {
        split: node.edge.length for split, node in _nodes_by_split(run, their_consensus).items()
    }
    yield "splits in one consensus only", len(ours.keys() ^ theirs.keys()), 0
    yield "worst consensus branch", _worst_difference(ours, theirs), 1e-5 * max(theirs.values())

    scores, _ = samples.calculate_log_product_of_split_supports(include_external_splits=True)
    yield "MCC credibility", abs(max(scores) - run.summary["mcc"]["log_clade_credibility"]), 1e-8


def check_biopython(run: Run) -> Iterator[Check]:
    phylo = _module("Bio.Phylo")
    means = []
    for path in run.trees:
        lengths = [tree.total_branch_length() for tree in phylo.parse(path, "nexus")]
        yield f"{path.name} trees not read", abs(len(lengths) - run.samples), 0
        means.append(float(np.mean(lengths)))
    yield "mean tree length", run.tree_length_error(means), 1e-7
    for name in ("consensus.tre", "mcc.tre"):
        tips = phylo.read(run.directory / name, "nexus").count_terminals()
        yield f"{name} tips not read", abs(tips - len(run.taxa)), 0


def check_arviz(run: Run) -> Iterator[Check]:
    arviz = _module("arviz")
    if run.summary["run"]["sampler"] == "smc":
        raise Unavailable("a resample has no autocorrelation to measure")
    table = np.stack([np.loadtxt(path, skiprows=1, ndmin=2) for path in run.logs])
    for column, (name, ours) in enumerate(run.summary["parameters"].items(), 1):
        if ours["rhat"] is not None:
            draws = table[:, :, column]
            yield f"{name} ESS", abs(ours["ess"] / arviz.ess(draws) - 1), 1e-8
            if len(draws) > 1:
                yield f"{name} R-hat", abs(ours["rhat"] - arviz.rhat(draws)), 1e-8


def check_ape(run: Run) -> Iterator[Check]:
    if (
        not shutil.which("Rscript")
        or _output("Rscript", "-e", "cat(system.file(package='ape'))") == ""
    ):
        raise Unavailable("R's ape is not installed")
    if any(mark in name for name in run.taxa for mark in "[];"):
        raise Unavailable("ape cannot read square brackets or semicolons in names")
    paths = [*run.trees, run.directory / "consensus.tre", run.directory / "mcc.tre"]
    program = "options(digits = 12)" + APE_PROGRAM
    rows = [line.split() for line in _output("Rscript", "-e", program, *paths).splitlines()]
    for path, (count, _, rooted, ultrametric) in zip(paths, rows, strict=True):
        expected = run.samples if path in run.trees else 1
        yield f"{path.name} trees not read", abs(int(count) - expected), 0
        # ape calls a tree rooted if two branches meet at its top, which a consensus may lack.
        if path.name != "consensus.tre":
            yield f"{path.name} rooting misread", (rooted == "TRUE") != run.rooted, 0
        if run.rooted:
            yield f"{path.name} not ultrametric", ultrametric != "TRUE", 0
    yield "mean tree length", run.tree_length_error([float(row[1]) for row in rows[:-2]]), 1e-7


def check_treeannotator(run: Run) -> Iterator[Check]:
    dendropy = _module("dendropy")
    if not shutil.which("treeannotator2"):
        raise Unavailable("treeannotator2 is not installed")
    if any("," in name for name in run.taxa):
        raise Unavailable("TreeAnnotator cannot read commas in names")
    for chain, path in enumerate(run.trees):
        # Its launcher splits arguments at spaces, and writes settings to the home directory.
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / "samples.trees").symlink_to(path.resolve())
            arguments = ["-burnin", "0", "-heights", "keep", "samples.trees", "mcc.tre"]
            environment = os.environ | {"JAVA_TOOL_OPTIONS": "-Duser.home=."}
            _output("treeannotator2", *arguments, cwd=scratch, env=environment)
            tree = dendropy.Tree.get(
                path=Path(scratch) / "mcc.tre", schema="nexus", preserve_underscores=True
            )
        names = {taxon.label for taxon in tree.taxon_namespace}
        yield f"{path.name} names changed", len(names ^ set(run.taxa)), 0
        errors = []
        for split, node in _nodes_by_split(run, tree).items():
            if run.is_informative(split):
                ours = run.splits[split]["by_chain"][chain] if split in run.splits else None
                theirs = float(node.annotations.get_value("posterior"))
                # summary.json lists no split below 0.001 of the pooled samples.
                unlisted = max(theirs - 0.001 * len(run.trees), 0)
                errors.append(unlisted if ours is None else abs(theirs - ours))
        yield f"{path.name} worst clade support", max(errors, default=0), 1e-9


def check_loganalyser(run: Run) -> Iterator[Check]:
    if not (shutil.which("java") and BEAST_JARS.is_dir()):
        raise Unavailable("BEAST 2 is not installed")
    command = ["java", "-cp", f"{BEAST_JARS}/*", "beastfx.app.tools.LogAnalyser", "-oneline"]
    tables = []
    for path in run.logs:
        names, values = _output(*command, "-b", "0", path).splitlines()[-2:]
        tables.append(dict(zip(names.split("\t"), values.split("\t"), strict=True)))
    for name, ours in run.summary["parameters"].items():
        mean = float(np.mean([float(table[f"{name}.mean"]) for table in tables]))
        yield f"{name} mean", abs(mean - ours["mean"]), 1e-9 * (abs(ours["mean"]) + ours["sd"])


PROGRAMS: dict[str, Callable[[Run], Iterator[Check]]] = {
    "dendropy": check_dendropy,
    "biopython": check_biopython,
    "arviz": check_arviz,
    "ape": check_ape,
    "treeannotator": check_treeannotator,
    "loganalyser": check_loganalyser,
}


def _nodes_by_split(run: Run, tree: Any) -> dict[Split, Any]:
    nodes = (node for node in tree if node is not tree.seed_node)
    return {run.split(tip.taxon.label for tip in node.leaf_iter()): node for node in nodes}


def _worst_difference(ours: dict[Split, float], theirs: dict[Split, float]) -> float:
    return max((abs(ours.get(key, 0) - theirs.get(key, 0)) for key in ours | theirs), default=0)


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise Unavailable(f"{name} is not installed") from error


def _output(*command: str | Path, **options: Any) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", **options)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def main(arguments: list[str]) -> int:
    if (
        not arguments
        or not Path(arguments[0], "summary.json").exists()
        or set(arguments[1:]) - PROGRAMS.keys()
    ):
        print(__doc__, file=sys.stderr)
        return 2
    run = Run(Path(arguments[0]))
    if run.summary["samples"]["discarded"]:
        print("Summarise the run again without --burn-in first.", file=sys.stderr)
        return 2
    all_agree = True
    for program in arguments[1:] or PROGRAMS:
        try:
            for what, error, tolerance in PROGRAMS[program](run):
                agrees = bool(error <= tolerance)
                all_agree &= agrees
                state = "ok  " if agrees else "OFF "
                print(f"{state} {program}: {what}: {error:.2g} (allowed {tolerance:.2g})")
        except Unavailable as reason:
            print(f"skip {program}: {reason}")
        except Exception as failure:  # Each program has its own errors, and the others should run.
            all_agree = False
            print(f"FAIL {program}: {type(failure).__name__}: {failure}")
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
