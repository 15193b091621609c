#!/usr/bin/env python3
"""Compare `hpcphylo score` with IQ-TREE on fixed trees, to the four decimals that IQ-TREE prints.

    tools/checks/likelihood.py [ALIGNMENT ...]

Every model is tried on simulated data with gaps and ambiguity codes, then partitions, extremes and
2,000 taxa. Each ALIGNMENT adds real data, on a random tree, under every model of its alphabets.
IQ-TREE reads no polymorphisms, so standard characters also go to MrBayes, as MkMB. Needs `iqtree2`
and `mb` on the PATH. The exit status is 1 if any case differs.
"""

import argparse
import io
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from hpcphylo import Alignment, Tree, cli, read
from hpcphylo.formats.alignments.alignment import SYMBOLS
from hpcphylo.formats.alignments.alphabets import UNKNOWN
from hpcphylo.formats.alignments.writing import format_fasta
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.model.model import specify
from hpcphylo.model.simulation import simulate
from hpcphylo.model.sites.alphabets import STANDARD, Sets, state_sets
from hpcphylo.model.sites.nucleotides import NAMES, NucleotideModel
from hpcphylo.model.sites.proteins import PROTEIN_MATRICES
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.settings import ModelSettings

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
DIGITS = 2e-9  # the two programs' copies of a protein matrix differ in their last digits
MOST_CALLS = 24  # of IQ-TREE, for the groups of standard characters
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
    settings = ModelSettings(model=model)
    made = simulate(specify(settings, [Partition("all", np.arange(sites))]), taxa, seed=1)
    return made.alignment, made.tree


def all_sets(alignment: Alignment) -> Sets:
    return state_sets(alignment, np.arange(alignment.cells.shape[1]))


def variable_sites(alignment: Alignment) -> Alignment:
    return alignment.columns(np.flatnonzero(np.bitwise_and.reduce(all_sets(alignment)) == 0))


def code_of(model: SiteModel) -> str:
    return model.code if isinstance(model, NucleotideModel) else "000000"


def values_for(family: str) -> dict[str, str]:
    """IQ-TREE holds the rate of GT at 1."""
    code = code_of(parse_model(family))
    rates = dict(zip("012345", VALUES["rates"].split(","), strict=True)) | {code[-1]: "1"}
    return VALUES | {"rates": ",".join(rates[digit] for digit in code)}


def simulated_cases() -> Iterator[Case]:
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
    snps = variable_sites(alignment)
    for model in ("JC+ASC", "GTR+ASC+G", "HKY+ASC+R3"):
        yield Case("variable sites", snps, tree, [model], VALUES)
    proteins, tree = simulated(14, 300, "LG+G")
    unclear = generator.random(proteins.cells.shape) < 0.1
    proteins.cells[unclear] = generator.choice(list(b"---?XBZJ"), unclear.sum())
    for matrix in PROTEIN_MATRICES:
        for suffix in ("", "+F+I+G", "+R3"):
            yield Case("protein", proteins, tree, [matrix + suffix], PROTEIN_VALUES)
    alignment, tree = simulated(2000, 300)
    for model in ("JC", "K2P", "GTR+I+G"):
        yield Case("2,000 taxa", alignment, tree, [model], VALUES)


def real_cases(path: Path) -> Iterator[Case]:
    whole, name = read(path), path.stem[:15]
    for alphabet, sites in whole.by_alphabet().items():
        alignment = whole.columns(sites)
        with_data = ~np.isin(alignment.cells, list(UNKNOWN[alphabet])).all(axis=1)
        tree = simulated(int(with_data.sum()), 1)[1]
        alignment = replace(alignment, taxa=tree.taxa, cells=alignment.cells[with_data])
        if alphabet == "standard":
            for model in ("MkMB+G", "MkMB+ASC", "MkMB+ASC_INF+G"):
                yield Case(name, alignment, tree, [model], VALUES)
            plain = np.where(alignment.cells < 128, alignment.cells, ord("?")).astype(np.uint8)
            alignment = variable_sites(replace(alignment, cells=plain, polymorphisms=()))
            for model in ("Mk", "Mk+G", "Mk+ASC", "Mk+ASC+G", "Mk+ASC+R3"):
                yield Case(name, alignment, tree, [model], VALUES)
            continue
        for family in FAMILIES if alphabet == "dna" else PROTEIN_MATRICES:
            values = values_for(family) if alphabet == "dna" else PROTEIN_VALUES
            yield Case(name, alignment, tree, [family + "+G"], values)
        for suffix in ("+R3", "+F+I+G", "+ASC+G"):
            data = variable_sites(alignment) if "ASC" in suffix else alignment
            yield Case(
                name,
                data,
                tree,
                [("GTR" if alphabet == "dna" else "LG") + suffix],
                values | {"rates": VALUES["rates"]},
            )


def nexus_of(characters: Alignment) -> str:
    def cell(bits: int) -> str:
        states = "".join(state for at, state in enumerate(SYMBOLS) if bits >> at & 1)
        return "?" if bits == STANDARD.missing else states if len(states) == 1 else f"{{{states}}}"

    sets = all_sets(characters)
    rows = zip(characters.taxa, sets.tolist(), strict=True)
    matrix = "".join(f"{name} {''.join(map(cell, row))}\n" for name, row in rows)
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(sets)} nchar={sets.shape[1]};\n"
        f"format datatype=standard missing=?;\nmatrix\n{matrix};\nend;\n"
    )


def ordered_of(alignment: Alignment) -> str:
    ordered = alignment.ordered_among(np.arange(alignment.cells.shape[1]))
    return " ".join(map(str, np.flatnonzero(ordered) + 1))


def write_inputs(case: Case, folder: Path) -> None:
    text = nexus_of if case.alignment.cells.max() >= 128 else format_fasta
    (folder / "data").write_text(text(case.alignment))
    (folder / "tree.nwk").write_text(format_newick(case.tree) + "\n")


def our_score(case: Case, folder: Path) -> float:
    write_inputs(case, folder)
    kinds = {p.kind for model in case.models for p in parse_model(model).parameters}
    options = [f"--fix={kind}={case.values[kind]}" for kind in kinds]
    options += ["--ordered", ordered_of(case.alignment) or "none"]
    if len(case.models) == 1:
        options += ["--model", case.models[0]]
    else:
        lines = [f"{model}, p{at} = {at}-.\\3\n" for at, model in enumerate(case.models, 1)]
        (folder / "ours.txt").write_text("".join(lines))
        options += ["--partitions", str(folder / "ours.txt")]
        options.append("--fix=partition_rates=" + ",".join(map(str, CODON_RATES)))
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
        cli.main(["score", str(folder / "data"), str(folder / "tree.nwk"), *options])
    return float(printed.getvalue())


def iqtree_model(model: str, values: Mapping[str, str]) -> str:
    parsed = parse_model(model)
    given = {
        digit: values[source[0]].split(",")[at if source[0] == "rates" else 0]
        for at, (digit, source) in enumerate(zip(code_of(parsed), parsed.exchange, strict=True))
        if source and digit != code_of(parsed)[-1]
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
    model = iqtree_model(case.models[0], case.values)
    if case.alignment.alphabet != "standard":
        return run_iqtree(case, folder, "DNA" if case.alignment.alphabet == "dna" else "AA", model)
    return sum(
        sign
        * run_iqtree(
            replace(case, alignment=part),
            folder,
            "BIN" if family == "JC2" else "MORPH",
            model.replace("Mk", family),
        )
        for sign, family, part in by_states(case.alignment)
    )


def by_states(characters: Alignment) -> Iterator[tuple[int, str, Alignment]]:
    """IQ-TREE gives all characters the same states, so each number and order goes to it alone.

    It refuses a taxon without data, so a filler is added to each group, and then subtracted.
    """
    groups: dict[tuple[str, int], list[list[int]]] = {}
    ordered = characters.ordered_among(np.arange(characters.cells.shape[1]))
    for column, order in zip(characters.cells.T.tolist(), ordered, strict=True):
        states = sorted(set(column) - set(b"?-"))
        states = list(range(states[0], states[-1] + 1)) if order else states
        family = "JC2" if len(states) == 2 else "ORDERED" if order else "MK"
        recoded = [ord(SYMBOLS[states.index(c)] if c in states else "?") for c in column]
        groups.setdefault((family, len(states)), []).append(recoded)
    for (family, count), columns in groups.items():
        filler = [[ord(SYMBOLS[taxon % count]) for taxon in range(len(characters.taxa))]] * 2
        for sign, own in ((1, columns + filler), (-1, filler)):
            cells = np.array(own, np.uint8).T.copy()
            yield sign, family, Alignment(characters.taxa, cells, "standard")


def mrbayes_score(case: Case, folder: Path) -> float:
    """That of its first sample. Its parser wants a command to a line."""
    model, ordered = parse_model(case.models[0]), ordered_of(case.alignment)
    coding = (
        "informative" if model.informative_only else "variable" if model.variable_only else "all"
    )
    commands = [
        *("begin trees", f"tree given = [&U] {format_newick(case.tree)[:-1]}", "end"),
        *("begin mrbayes", "set autoclose=yes nowarn=yes precision=12", "mcmcp nruns=1 nchains=1"),
        *[f"ctype ordered: {ordered}"] * bool(ordered),
        f"lset coding={coding} rates={'gamma' if model.rate_categories > 1 else 'equal'}",
        f"prset shapepr=fixed({case.values['alpha']})",
        *("startvals tau=given V=given", "mcmc ngen=1 samplefreq=1 filename=mb", "end"),
    ]
    (folder / "mb.nex").write_text(nexus_of(case.alignment) + ";\n".join(commands) + ";\n")
    subprocess.run(
        ["mb", "mb.nex"], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=True
    )
    return float((folder / "mb.p").read_text().splitlines()[2].split()[1])


def run_iqtree(case: Case, folder: Path, alphabet: str, model: str) -> float:
    write_inputs(case, folder)
    options = ["-st", alphabet, "-m", model]
    command = ["iqtree2", "-s", "data", "-te", "tree.nwk", "-blfix"]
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
    parser.add_argument("--real-only", action="store_true", help="skip the simulated data")
    options = parser.parse_args()
    cases = chain(
        () if options.real_only else simulated_cases(), *map(real_cases, options.alignments)
    )
    differences: dict[str, list[float]] = {"IQ-TREE": [], "MrBayes": []}
    agreed = []
    print(f"{'':4}{'data':16}{'model':26}{'hpcphylo':>18}{'the peer':>16}")
    for case in cases:
        peer = "MrBayes" if "MkMB" in case.models[0] else "IQ-TREE"
        with tempfile.TemporaryDirectory() as name:
            ours = our_score(case, Path(name))
            theirs = (mrbayes_score if peer == "MrBayes" else iqtree_score)(case, Path(name))
        differences[peer].append(abs(ours - theirs))
        # Each call of IQ-TREE rounds, and MrBayes works in single precision.
        calls = len(case.models) if case.alignment.alphabet != "standard" else MOST_CALLS
        agreed.append(
            differences[peer][-1]
            <= (0.01 if peer == "MrBayes" else TOLERANCE * calls + DIGITS * abs(ours))
        )
        verdict = "ok" if agreed[-1] else "OFF"
        print(f"{verdict:4}{case.name:16}{' '.join(case.models):26}{ours:18.6f}{theirs:16.4f}")
    for peer, found in differences.items():
        print(f"{peer}: {len(found)} cases; the largest difference is {max(found, default=0):.6f}")
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
