"""Samples of either program in one form, so that the same estimators judge both."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.statistics import FEWEST_DRAWS, effective_sample_size
from hpcphylo.model.clade_keys import clade_keys, key_of_clade, split_nodes
from hpcphylo.samplers.rounds import Rounds
from hpcphylo.store import chain_files
from hpcphylo.store.checkpoint import open_checkpoint
from hpcphylo.summary.run_folder import read_record

FOCAL_TREES = 8
# Below this, an estimate of ESS says more about the estimator than about the chain.
TRUSTED_ESS = 20


@dataclass(frozen=True)
class Trace:
    """`columns` are [chains, samples]. `splits` are clade keys, [chains, samples, splits]."""

    columns: dict[str, NDArray[np.float64]]
    splits: NDArray[np.uint64]
    walkers: NDArray[np.intp] | None = None  # of each sample

    def __len__(self) -> int:
        return self.splits.shape[1]

    def after(self, burn_in: float) -> "Trace":
        start = int(burn_in * len(self))
        columns = {name: values[:, start:] for name, values in self.columns.items()}
        return Trace(
            columns, self.splits[:, start:], None if self.walkers is None else self.walkers[start:]
        )

    def ess(self, quantity: str) -> float:
        """Of a column, of "topology" or of the "lowest" column; NaN if it never changed."""
        if len(self) < FEWEST_DRAWS:
            return math.nan
        if quantity == "lowest":
            return float(np.min([self._ess(values) for values in self.columns.values()]))
        if quantity != "topology":
            return self._ess(self.columns[quantity])
        trees = self.splits.reshape(-1, self.splits.shape[2])
        focal = trees[np.linspace(0, len(trees) - 1, FOCAL_TREES).astype(int)]
        return float(
            np.median([self._ess(np.isin(self.splits, tree).sum(axis=2)) for tree in focal])
        )

    def worst_split_errors(
        self, reference: dict[int, float], ends: Iterable[int], burn_in: float = 0
    ) -> list[float]:
        """Had the run been stopped after each of `ends` samples, with its chains pooled."""
        known = np.array(list(reference), np.uint64)
        keys = np.union1d(self.splits, known)
        truth = np.zeros(len(keys))
        truth[np.searchsorted(keys, known)] = list(reference.values())
        slots, errors = np.searchsorted(keys, self.splits), []
        for end in ends:
            window = slots[:, int(burn_in * end) : end]
            shares = np.bincount(window.ravel(), minlength=len(keys)) / window[..., 0].size
            errors.append(float(np.abs(shares - truth).max()))
        return errors

    def _ess(self, draws: NDArray) -> float:
        return effective_sample_size(draws, self.walkers) if draws.min() < draws.max() else math.nan


def read_reference(path: Path, taxa: Sequence[str]) -> dict[int, float]:
    return {
        key_of_clade(map(taxa.index, names.split(",")), len(taxa), rooted=False): probability
        for names, probability in json.loads(path.read_text())["splits"].items()
    }


def log_paths(folder: Path) -> list[Path]:
    return sorted(folder.glob("chain*.log"))


def read_run(folder: Path, taxon_count: int, rooted: bool = False, walkers: int = 0) -> Trace:
    """hpcphylo's chains, cut to the shortest. Without `walkers`, the checkpoint says."""
    logs = [chain_files.read_log(path) for path in log_paths(folder)]
    count = min((len(log.states) for log in logs), default=0)
    if not count:
        return Trace({}, np.zeros((0, 0, 0), np.uint64))
    splits = []
    for path in log_paths(folder):
        blocks = chain_files.read_tree_blocks(
            path.with_suffix(".trees"), taxon_count, rooted, stop=count
        )
        keys = np.concatenate([clade_keys(block.parents) for block in blocks])
        splits.append(keys[:, split_nodes(taxon_count, rooted)])
    values = np.stack([log.values[:count] for log in logs])
    columns = {name: values[..., index] for index, name in enumerate(logs[0].columns)}
    if not walkers:
        with open_checkpoint(folder) as checkpoint:
            walkers = read_record(checkpoint).walkers
    return Trace(columns, np.stack(splits), Rounds(walkers).walkers_of(np.arange(count)))
