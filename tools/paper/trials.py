"""One run of one sampler on one alignment, and the folder that keeps what each has measured."""

import hashlib
import json
import tempfile
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from benchmarks.bench import CLOCK_MODEL, CLOCK_VALUES, simulate
from benchmarks.in_process import CLOCK_SETTINGS, first_training, new_base, new_sweep, plan, warm_up

import hpcphylo
from hpcphylo._native.streams import derive
from hpcphylo.formats.trees.read import read_tree
from hpcphylo.model.scoring import log_likelihood
from hpcphylo.summary.trees.distances import robinson_foulds

BASES = ("prior", "guided")
PROPOSALS = ("merge", "rdoup")
GIBBS_SAMPLERS = ("pg", "pgas", "ipmcmc")
# In place of a sampler: PG at the true kappa, recording the ESS at each step of each sweep.
CONDITIONAL_SWEEPS = "conditional sweeps"
BURN_IN = 0.5

Figures = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """`data` is the name of a real alignment, or the taxa and sites to simulate.

    Each replicate has its own simulated alignment and its own seed.
    """

    data: str | tuple[int, int]
    sampler: str
    base: str
    proposal: str
    particles: int
    iterations: int
    replicate: int = 1

    def settings(self) -> dict[str, Any]:
        """Only sweeps move the tree, and the prior base starts cold."""
        fixed = dict(CLOCK_VALUES)
        if self.sampler in GIBBS_SAMPLERS:
            del fixed["kappa"]
        return {
            "tree": "clock",
            "fix": fixed,
            "sampler": "pg" if self.sampler == CONDITIONAL_SWEEPS else self.sampler,
            "base": self.base,
            "ess_threshold": 0.5,
            "proposal": self.proposal,
            "particles": self.particles,
            "iterations": self.iterations,
            "tree_moves": False,
            "warm_up": int(self.base == "guided"),
            "chains": 1,
            "seed": 1000 + self.replicate,
        }


class Results:
    """A file per finished trial, so that any number of processes can fill it and resume."""

    def __init__(self, folder: Path, data: Path, scratch: Path) -> None:
        self._folder, self._data, self._scratch = folder, data, scratch
        self._simulated: dict[tuple[tuple[int, int], int], Path] = {}
        folder.mkdir(parents=True, exist_ok=True)

    def has(self, trial: Trial) -> bool:
        return self._path(trial).exists()

    def of(self, trials: Iterable[Trial]) -> dict[Trial, list[Figures]]:
        """The finished ones, with replicates under their first."""
        cells: dict[Trial, list[Figures]] = {}
        for trial in filter(self.has, trials):
            first = replace(trial, replicate=1)
            cells.setdefault(first, []).append(json.loads(self._path(trial).read_text()))
        return cells

    def add(self, trial: Trial) -> None:
        alignment = self._alignment(trial)
        start = time.process_time()
        if trial.sampler == CONDITIONAL_SWEEPS:
            figures = _trace_sweeps(trial, alignment)
        else:
            with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                figures = _analyse(trial, alignment, Path(folder))
        figures |= {"cpu": time.process_time() - start, "trial": asdict(trial)}
        unfinished = self._path(trial).with_suffix(".part")
        unfinished.write_text(json.dumps(figures))
        unfinished.replace(self._path(trial))

    def _path(self, trial: Trial) -> Path:
        return self._folder / f"{hashlib.sha256(repr(trial).encode()).hexdigest()[:16]}.json"

    def _alignment(self, trial: Trial) -> Path:
        if isinstance(trial.data, str):
            return self._data / f"{trial.data}.fasta"
        key = trial.data, trial.replicate
        if key not in self._simulated:
            self._simulated[key] = simulate(
                self._scratch, *trial.data, *CLOCK_MODEL, seed=trial.replicate
            )
        return self._simulated[key]


def middle(replicates: Iterable[Figures], name: str) -> float:
    return float(median(figures[name] for figures in replicates))


def _analyse(trial: Trial, alignment: Path, folder: Path) -> Figures:
    result = hpcphylo.run(alignment, folder, hpcphylo.Settings(**trial.settings()), quiet=True)
    if trial.sampler != "smc":
        result = hpcphylo.summarize(folder, burn_in=BURN_IN)
    summary = result.summary
    figures = {
        "consensus_log_likelihood": summary["consensus"]["log_likelihood"],
        "parameters": summary["parameters"],
        "rates": summary["run"]["rates"],
    }
    if not isinstance(trial.data, str):
        truth = read_tree(alignment.with_suffix(".tre"), result.taxa)
        figures |= robinson_foulds(result.consensus, truth)._asdict()
        # Replicates have data of their own, so only this difference can be compared among them.
        analysis = plan(alignment, **CLOCK_SETTINGS)
        true_level = log_likelihood(analysis.alignment, analysis.posterior.model, truth)
        figures["above_true_tree"] = figures["consensus_log_likelihood"] - true_level
    return figures


def _trace_sweeps(trial: Trial, alignment: Path) -> Figures:
    analysis = plan(alignment, **trial.settings())
    base = new_base(analysis, first_training(warm_up(analysis)) if trial.base == "guided" else None)
    sweep = new_sweep(analysis, base, trial.particles, rdoup=trial.proposal == "rdoup")
    ess = []
    for iteration in range(trial.iterations + 1):  # the first sweep is free, and gives the start
        base.frame_whole()
        if not sweep.begin(base, derive(analysis.settings.seed, iteration, 0), iteration > 0):
            raise hpcphylo.RunError("the guide lacks a tree that it drew")
        sweep.statistics[:] = 0
        sweep.advance()
        ess.append(sweep.statistics[:, 1] * trial.particles)
        if (drawn := sweep.choose(derive(analysis.settings.seed, iteration, 1))) is not None:
            base.window.state.load(drawn)
    return {"ess": np.array(ess[1:]).tolist()}
