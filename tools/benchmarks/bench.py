"""What every benchmark is given: its limits, its data and a folder to work in."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import HPCPHYLO, complete

# The paper's simulations: a coalescent clock tree under K2P.
CLOCK_VALUES = {"kappa": 2.0, "coalescent_rate": 10.0}
CLOCK_MODEL = ("--tree=clock", *(f"--fix={name}={value}" for name, value in CLOCK_VALUES.items()))
ONE_PRIOR_SWEEP = ("--sampler=smc", "--base=prior", "--iterations=1")


@dataclass(frozen=True)
class Bench:
    data: Path
    references: Path
    scratch: Path
    cap: float
    seeds: int
    exhaustive: bool
    cases: Sequence[str]
    mpiexec: Sequence[str]
    keep: Path
    ranks: int  # of whole runs
    delphy: Path | None = None

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.cases or name in self.cases]

    def alignment(self, name: str) -> Path:
        return self.data / f"{name}.fasta"

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))


def own_launcher() -> str:
    """That of the mpich extra if it is installed, else the site's."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


def simulate(scratch: Path, taxa: int, sites: int, *model: str, seed: int = 1) -> Path:
    """The alignment. The true tree is beside it, with the suffix .tre."""
    prefix = Path(tempfile.mkdtemp(dir=scratch)) / "simulated"
    size = (f"--taxa={taxa}", f"--sites={sites}", f"--seed={seed}")
    complete([*HPCPHYLO, "simulate", *size, "-o", prefix, *model], 120)
    return prefix.with_suffix(".fasta")


def run_arguments(alignment: Path, folder: Path, *options: str, seed: int = 1) -> list[object]:
    return ["run", alignment, "-o", folder, f"--seed={seed}", "--quiet", *options]


def run_command(alignment: Path, folder: Path, *options: str, seed: int = 1) -> list[object]:
    return [*HPCPHYLO, *run_arguments(alignment, folder, *options, seed=seed)]


def same_chain_files(first: Path, second: Path) -> bool:
    files = [
        {path.name: path.read_bytes() for path in folder.glob("chain*")}
        for folder in (first, second)
    ]
    return bool(files[0]) and files[0] == files[1]
