#!/usr/bin/env python3
"""Compare `hpcphylo score` with IQ-TREE on fixed trees, to the four decimals that IQ-TREE prints.

    tools/checks/likelihood.py [ALIGNMENT ...]

Every model is tried on simulated data with gaps and ambiguity codes, then partitions, extremes and
2,000 taxa. Each ALIGNMENT adds real data, on a random tree. Needs `iqtree2` on the PATH. The exit
status is 1 if any case differs.
"""

import argparse
import contextlib
import io
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcphylo import Alignment, Settings, Tree, cli, read
from hpcphylo.formats.alignments.fasta import format_fasta
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.model.alphabets import DNA
from hpcphylo.model.matrices import PROTEIN_MATRICES
from hpcphylo.model.model import partitions_of, specify
from hpcphylo.model.simulation import simulate
from hpcphylo.model.substitution import NAMES, parse_model

TOLERANCE = 0.51e-4  # what rounding to IQ-TREE's four decimals and our six can account for
FAMILIES = [names.split()[0] for both in NAMES.values() for names in both] + ["011200", "001122"]
VALUES = {
    "kappa": "3.5",
    "kappa_AG": "2.5",
    "kappa_CT": "7",
    "rates": "1.3,5.1,0.4,0.9,7.2,1",
    "freqs": "0.4,0.15,0.2,0.25",
    "alpha": "0.6",
    "pinv": "0.25",
    "category_weights": "0.5,0.2,0.3",
    "category_rates": "0.2,3,1",
}
PROTEIN_VALUES = VALUES | {"freqs": ",".join(["0.02", "0.03", "0.06", "0.09"] * 5)}
CODON_RATES = (0.6, 0.3, 2.1)


@dataclass(frozen=True)
class Case:
    """With three `models`, one for each codon position."""

    name: str
    alignment: Alignment
    tree: Tree
    models: Sequence[str]
    values: Mapping[str, str]


def simulated(taxa: int, sites: int, model: str = "GTR+I+G") -> tuple[Alignment, Tree]:
    settings = Settings(model=model)
    made = simulate(specify(settings, partitions_of(settings, sites)), taxa, seed=1)
    return made.alignment, made.tree


def values_for(family: str) -> dict[str, str]:
    """IQ-TREE holds the rate of GT at 1."""
    code = parse_model(family).code
    rates = dict(zip("012345", VALUES["rates"].split(","), strict=True)) | {code[-1]: "1"}
    return VALUES | {"rates": ",".join(rates[digit] for digit in code)}


def cases(real: Sequence[Path]) -> Iterator[Case]:
    alignment, tree = simulated(14, 600)
    generator = np.random.default_rng(1)
    unclear = generator.random(alignment.cells.shape) < 0.1
    alignment.cells[unclear] = generator.choice(list(b"---?NRYSWKMBDHV"), unclear.sum())
    for family in FAMILIES:
        for suffix in ("", "+I", "+G", "+I+G8", "+R3"):  # IQ-TREE 2.0 cannot fix +I+R
            yield Case("ambiguous", alignment, tree, [family + suffix], values_for(family))
    for models in (["K2P"] * 3, ["GTR+I+G"] * 3, ["HKY+G", "JC+I", "GTR"]):
        yield Case("partitions", alignment, tree, models, VALUES)
    for name, value in (("alpha", "0.02"), ("freqs", "0.001,0.3,0.3,0.399")):
        yield Case(f"{name} {value[:5]}", alignment, tree, ["GTR+G"], VALUES | {name: value})
    for length in (0, 50):
        lengths = tree.length.copy()
        lengths[[-2, -5]] = length
        for model in ("K2P", "GTR+I+G"):
            yield Case(
                f"branches of {length}", alignment, replace(tree, length=lengths), [model], VALUES
            )
    variable = np.bitwise_and.reduce(DNA.sets(alignment.cells), axis=0) == 0
    snps = replace(alignment, cells=alignment.cells[:, variable].copy())
    for model in ("JC+ASC", "GTR+ASC+G", "HKY+ASC+R3"):
        yield Case("variable sites", snps, tree, [model], VALUES)
    proteins, tree = simulated(14, 300, "LG+G")
    unclear = generator.random(proteins.cells.shape) < 0.1
    proteins.cells[unclear] = generator.choice(list(b"---?XBZJ"), unclear.sum())
    for matrix in PROTEIN_MATRICES:
        for suffix in ("", "+F+I+G", "+R3"):
            yield Case("protein", proteins, tree, [matrix + suffix], PROTEIN_VALUES)
    large = [("2,000 taxa", *simulated(2000, 300))]
    for path in real:
        alignment = read(path)
        tree = simulated(len(alignment.taxa), 1)[1]
        large.append((path.stem, replace(alignment, taxa=tree.taxa), tree))
    for name, alignment, tree in large:
        dna = alignment.alphabet == "dna"
        for model in ("JC", "K2P", "GTR+I+G") if dna else ("LG+G", "WAG+F+I+G"):
            yield Case(name, alignment, tree, [model], VALUES if dna else PROTEIN_VALUES)


def write_inputs(case: Case, folder: Path) -> None:
    (folder / "data.fasta").write_text(format_fasta(case.alignment))
    (folder / "tree.nwk").write_text(format_newick(case.tree) + "\n")


def our_score(case: Case, folder: Path) -> float:
    write_inputs(case, folder)
    kinds = {p.kind for model in case.models for p in parse_model(model).parameters}
    options = [f"--fix={kind}={case.values[kind]}" for kind in kinds]
    if len(case.models) == 1:
        options += ["--model", case.models[0]]
    else:
        lines = [f"{model}, p{at} = {at}-.\\3\n" for at, model in enumerate(case.models, 1)]
        (folder / "ours.txt").write_text("".join(lines))
        options += ["--partitions", str(folder / "ours.txt")]
        options.append("--fix=partition_rates=" + ",".join(map(str, CODON_RATES)))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main(["score", str(folder / "data.fasta"), str(folder / "tree.nwk"), *options])
    return float(printed.getvalue())


def iqtree_model(model: str, values: Mapping[str, str]) -> str:
    parsed = parse_model(model)
    given = {
        digit: values[source[0]].split(",")[at if source[0] == "rates" else 0]
        for at, (digit, source) in enumerate(zip(parsed.code, parsed.exchange, strict=True))
        if source and digit != parsed.code[-1]
    }
    exchange = ",".join(given.values())
    text = model.split("+")[0] + (f"{{{exchange}}}" if exchange else "")
    if parsed.free_frequencies:
        text += f"+F{{{values['freqs']}}}"
    elif not parsed.matrix:
        text += "+FQ"
    text += "+ASC" * parsed.variable_only
    if parsed.invariable:
        text += f"+I{{{values['pinv']}}}"
    if parsed.free_rates:
        weights, rates = (values[f"category_{kind}"].split(",") for kind in ("weights", "rates"))
        pairs = map(",".join, zip(weights, rates, strict=True))
        text += f"+R{parsed.rate_categories}{{{','.join(pairs)}}}"
    elif parsed.rate_categories > 1:
        text += f"+G{parsed.rate_categories}{{{values['alpha']}}}"
    return text


def iqtree_score(case: Case, folder: Path) -> float:
    if len(case.models) > 1:
        # IQ-TREE would estimate the rates of partitions, so it gets each alone on a scaled tree.
        parts = [
            replace(
                case,
                alignment=replace(case.alignment, cells=case.alignment.cells[:, at::3].copy()),
                tree=replace(case.tree, length=case.tree.length * rate),
                models=[case.models[at]],
            )
            for at, rate in enumerate(CODON_RATES)
        ]
        return sum(iqtree_score(part, folder) for part in parts)
    write_inputs(case, folder)
    options = ["-st", "DNA" if case.alignment.alphabet == "dna" else "AA"]
    options += ["-m", iqtree_model(case.models[0], case.values)]
    command = ["iqtree2", "-s", "data.fasta", "-te", "tree.nwk", "-blfix"]
    command += ["-blmin", "1e-12", "-blmax", "100", "-keep-ident", "-nt", "1", "-redo"]
    done = subprocess.run(
        [*command, "-pre", "out", *options], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"IQ-TREE failed on {case.name}:\n{done.stdout[-1000:]}{done.stderr}")
    report = (folder / "out.iqtree").read_text()
    return float(re.findall(r"Log-likelihood of the tree: (\S+)", report)[0])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("alignments", nargs="*", type=Path, metavar="ALIGNMENT")
    differences, agreed = [], []
    print(f"{'':4}{'data':16}{'model':26}{'hpcphylo':>18}{'IQ-TREE':>16}")
    for case in cases(parser.parse_args().alignments):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            ours, theirs = our_score(case, folder), iqtree_score(case, folder)
        differences.append(abs(ours - theirs))
        agreed.append(differences[-1] <= TOLERANCE * len(case.models))
        verdict = "ok" if agreed[-1] else "OFF"
        print(f"{verdict:4}{case.name:16}{' '.join(case.models):26}{ours:18.6f}{theirs:16.4f}")
    print(f"{len(differences)} cases; the largest difference is {np.max(differences):.6f}")
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
