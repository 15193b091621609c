"""Every command that the manual's pages show is run, on small files with the names that it uses.

The README, the tutorial and the Python page run as they stand, in test_manual.py.
"""

import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, call, mpich, summary
from released_runs import RELEASED

import hpcphylo

SHORT = "--warm-up 0.05 --iterations 4"
SHOWN = re.compile(r"^    ((?:hpcphylo|srun|sbatch|python) .*?)(?: {3,}.*)?$", re.M)
COMMANDS = {
    page.name: found
    for page in sorted((ROOT / "docs").glob("*.md"))
    if (found := SHOWN.findall(page.read_text(encoding="utf-8")))
}
TOOLS = {
    shlex.split(line)[1] for lines in COMMANDS.values() for line in lines if line[:7] == "python "
}
# The pages of release 0.2.0, a paragraph each, unless a page of today has the same commands.
for page in (RELEASED / "commands-0.2.0.txt").read_text(encoding="utf-8").split("\n\n"):
    lines = page.splitlines()
    if not any(set(lines) <= set(today) for today in COMMANDS.values()):
        COMMANDS[f"0.2.0: {lines[0]}"] = lines
MEASURING = {"experiments.md", "performance.md", "scaling.md"}
# SLURM itself is met by tools/checks/slurm.sh. These stand-ins start two tasks, and a job at once.
STAND_INS = {
    "srun": """if [ "$1" = -n ]; then shift 2; SLURM_PROCID=0 "$@"; SLURM_PROCID=1 "$@"; exit; fi
while [ "${1#--}" != "$1" ]; do shift; done; exec mpiexec -n 2 "$@" """,
    "sbatch": 'SLURM_ARRAY_TASK_ID=1 SLURM_ARRAY_TASK_COUNT=1 exec bash "$@"',
}


def fasta(names, rows):
    return "".join(f">{name}\n{row}\n" for name, row in zip(names, rows, strict=True))


def nexus(names, rows, datatype, tail=""):
    matrix = "".join(f"{name} {row}\n" for name, row in zip(names, rows, strict=True))
    size = f"dimensions ntax={len(names)} nchar={len(rows[0])};"
    return (
        f"#NEXUS\nbegin data; {size} format datatype={datatype};\nmatrix\n{matrix};\nend;\n{tail}"
    )


@pytest.fixture
def desk(small, tmp_path):
    alignment = hpcphylo.read(small)
    names, cells = alignment.taxa, alignment.cells
    rows = [row.tobytes().decode() for row in cells]
    variable = [row.tobytes().decode() for row in cells[:, np.ptp(cells, axis=0) > 0]]
    total = [row + f"{number:03b}" for number, row in enumerate(rows)]
    files = dict.fromkeys(("genes.fasta", "gene0.fasta", "gene1.fasta"), fasta(names, rows)) | {
        "snps.fasta": fasta(names, variable),
        "ebola.fasta": fasta([f"{name}|2014-0{n + 1}-15" for n, name in enumerate(names)], rows),
        "genomes.maple": f">reference\n{rows[0]}\n"
        + "".join(
            f">{name}\n" + "".join(f"{b} {n + 1}\n" for n, b in enumerate(row) if b != rows[0][n])
            for name, row in zip(names, rows, strict=True)
        ),
        "calls.vcf": "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT "
        + " ".join(names)
        + "".join(
            f"\nc {n + 1} . {column[0]} A,C,G,T . . . GT "
            + " ".join(str(1 + "ACGT".index(base)) for base in column)
            for n, column in enumerate(zip(*rows, strict=True))
            if len(set(column)) > 1
        ),
        "genome.fasta": fasta(["c"], rows[:1]),
        "metadata.tsv": "".join(f"{name}\t2024-0{n + 1}-15\n" for n, name in enumerate(names)),
        "iqtree.treefile": f"(({names[0]},{names[1]}),{','.join(names[2:])});\n",
        "primates.nex": nexus(names, rows, "dna"),
        "dinosaurs.nex": nexus(names, rows, "dna"),
        "ages.tsv": "taxon\tage\n" + "".join(f"{name}\t{66 + n}\n" for n, name in enumerate(names)),
        "root.tsv": f"name\tage\ttaxa\nroot\tuniform(100,120)\t{','.join(names)}\n",
        "fossils.tsv": "name\tage\ttaxa\npair\tnormal(6.5,0.5)\tt1,t2\n",
        "total.nex": nexus(names, total, "mixed(dna:1-120,standard:121-123)"),
        "analysis.nex": nexus(names, rows, "dna", "begin mrbayes; lset nst=2; mcmc; end;\n"),
    }
    files |= {f"bin/{name}": f"#!/bin/sh -e\n{text}\n" for name, text in STAND_INS.items()}
    (tmp_path / "bin").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    return tmp_path


def shell(desk, line, status=0):
    path = os.pathsep.join(
        map(str, (desk / "bin", Path(sys.executable).parent, os.environ["PATH"]))
    )
    return call("sh", "-e", "-c", line, cwd=desk, env={"PATH": path}, status=status)


def shortened(line):
    return re.sub(r"(?<= -o )out\S*|(?<=fasta )out\b", rf"\g<0> {SHORT}", line)


@pytest.mark.parametrize("page", sorted(COMMANDS.keys() - MEASURING))
def test_commands_of_a_page(desk, page):
    mpich(2)
    for line in COMMANDS[page]:
        if line.startswith("hpcphylo resume"):
            shell(desk, f"[ -d out ] || hpcphylo run genes.fasta -o out {SHORT}")
            extends = "--iterations" in line
            shell(desk, line + " --max-time 0.01" * extends, status=75 * extends)
        elif not line.startswith("python"):  # the next test has those
            shell(desk, f"rm -rf out; {shortened(line)}")
            for folder in desk.glob("out*"):
                assert summary(folder)["samples"]["per_chain"] == 4


@pytest.mark.parametrize("tool", sorted(TOOLS))
def test_long_tools_load_and_know_the_options_shown(tool):
    """They take from minutes to hours, so only their help is run."""
    said = call(sys.executable, ROOT / tool, "--help").stdout
    lines = [line for lines in COMMANDS.values() for line in lines if tool in line]
    assert set(re.findall(r"--[\w-]+", " ".join(lines))) <= set(re.findall(r"--[\w-]+", said))
