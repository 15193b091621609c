"""The samples that a summary describes: a fixed part of chain files that may still grow."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.convergence.statistics import column_blocks
from hpcphylo.errors import InputError
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.samplers.rounds import Sequences
from hpcphylo.store import chain_files
from hpcphylo.store.chain_files import log_path, read_log, read_tree_blocks, trees_path
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.summary_json import Summary
from hpcphylo.summary.timescale import Timescale

FEWEST_SINCE_REVIEW = 64  # samples of each chain, before they are judged or summarised alone

Logs = dict[int, chain_files.LogTable]  # by chain


class NoSamplesError(InputError):
    """No chain file holds a whole sample."""


class SampleBlock(NamedTuple):
    """Consecutive trees from sample `first` on, of the chain `StoredSamples.chains[row]`."""

    row: int
    first: int
    parents: NDArray[np.int32]
    lengths: NDArray[np.float64]

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.parents))


@dataclass(frozen=True, eq=False)
class StoredSamples:
    """Equally many samples of each chain. `values` is [chains, samples, columns]."""

    directory: Path
    record: RunRecord
    chains: tuple[int, ...]
    discarded: int
    columns: tuple[str, ...]
    states: NDArray[np.int64]
    values: NDArray[np.float64]
    timescale: Timescale | None  # of dated trees

    @property
    def per_chain(self) -> int:
        return self.states.shape[1]

    @property
    def total(self) -> int:
        return self.states.size

    @property
    def iterations_per_sample(self) -> int:
        return int(np.diff(self.states[0, :2]).max(initial=1))

    @cached_property
    def sequences(self) -> NDArray[np.intp]:
        """Which of a chain's Markov sequences each sample is from; the same in every chain."""
        sequences = Sequences(self.record.rounds, self.record.logged_slots)
        return sequences.of_rows(self.discarded + np.arange(self.per_chain))

    def column(self, name: str) -> NDArray[np.float64]:
        """[chains, samples] of a logged parameter, or of a dated tree's fixed one."""
        if self.timescale and name in self.timescale.fixed:
            return np.full(self.states.shape, self.timescale.fixed[name])
        return self.values[:, :, self.columns.index(name)]

    def tree_blocks(self, *, substitutions: bool = False) -> Iterator[SampleBlock]:
        """With `substitutions`, a relaxed clock's lengths are in those and not in time."""
        taxa, rooted = len(self.record.taxa), self.record.rooted
        stop = self.discarded + self.per_chain
        for row, chain in enumerate(self.chains):
            path = trees_path(self.directory, chain, substitutions=substitutions)
            blocks = read_tree_blocks(path, taxa, rooted, start=self.discarded, stop=stop)
            first = 0
            for states, parents, lengths in blocks:
                block = SampleBlock(row, first, parents, lengths)
                if (states != self.states[row, block.span]).any():
                    raise InputError(
                        f"{path} and its log number their samples differently. Restore both "
                        "from a copy; to drop early samples, use --burn-in."
                    )
                yield block
                first += len(states)
            if first < self.per_chain:
                raise _changed(path)


def open_samples(
    directory: Path, record: RunRecord, burn_in: float, timescale: Timescale | None
) -> StoredSamples:
    """The chains that have begun, cut to the shortest, less burn-in and rows that reviews drop."""
    if not 0 <= burn_in < 1:
        raise InputError(
            f"the burn-in is a fraction from 0 to below 1, such as 0.25, not {burn_in}"
        )
    logs, lengths = {}, []
    for chain in range(record.chain_count):
        log = read_log(log_path(directory, chain))
        trees = chain_files.count_trees(trees_path(directory, chain))
        if timescale and timescale.dating.relaxed:
            path = trees_path(directory, chain, substitutions=True)
            if not path.exists() and trees > 0:
                raise InputError(f"{path} is missing. Restore it from a copy.")
            trees = min(trees, chain_files.count_trees(path))
        if length := min(len(log.states), trees):
            logs[chain] = log
            lengths.append(length)
    if not logs:
        raise no_samples_yet(directory)
    # Just after a review has left out all samples, the last few are summarised anyway.
    first = min(record.first_row, min(lengths) - FEWEST_SINCE_REVIEW)
    used = slice(max(first, int(burn_in * min(lengths))), min(lengths))
    return _cut(directory, record, logs, used, timescale)


def reopen_samples(directory: Path, record: RunRecord, summary: Summary) -> StoredSamples:
    """The samples that a summary describes, whatever has been appended since."""
    if summary["provisional"]:
        raise no_samples_yet(directory)
    used = summary["samples"]
    chains, start = [number - 1 for number in used["chains"]], used["discarded"]
    logs = {chain: read_log(log_path(directory, chain)) for chain in chains}
    samples = _cut(directory, record, logs, slice(start, start + used["per_chain"]), None)
    if samples.columns != tuple(summary["parameters"]):
        raise _changed(directory)
    # Another run in the same folder would have other medians.
    stated = np.array([entry["median"] for entry in summary["parameters"].values()], float)
    for block in column_blocks(len(stated), samples.total):
        medians = np.median(samples.values[:, :, block], axis=(0, 1))
        if ((medians != stated[block]) & ~np.isnan(stated[block])).any():
            raise _changed(directory)
    return samples


def sample_as_tree(
    record: RunRecord, parents: NDArray[np.int32], lengths: NDArray[np.float64]
) -> Tree:
    """One row of a block as a `Tree`. If unrooted, it has three branches at the top."""
    if record.rooted:
        return Tree(record.taxa, parents.copy(), lengths.copy(), True)
    parent, length = parents[:-1].copy(), lengths[:-1].copy()
    parent[0], parent[-1], length[-1] = len(parent) - 1, -1, 0.0
    return Tree(record.taxa, parent, length, False)


def _cut(
    directory: Path, record: RunRecord, logs: Logs, used: slice, timescale: Timescale | None
) -> StoredSamples:
    columns = next(iter(logs.values())).columns
    for chain, log in logs.items():
        path = log_path(directory, chain)
        if len(log.states) < used.stop:
            raise _changed(path)
        if log.columns != columns:
            raise InputError(f"{path} has other columns than the first chain: is it another run's?")
    states = np.stack([log.states[used] for log in logs.values()])
    values = np.stack([log.values[used] for log in logs.values()])
    return StoredSamples(
        directory, record, tuple(logs), used.start, columns, states, values, timescale
    )


def no_samples_yet(directory: Path) -> NoSamplesError:
    return NoSamplesError(
        f"no samples yet in {directory}: the chain files fill once warm-up is over. "
        "Wait if the analysis is running; otherwise continue it with `hpcphylo resume`."
    )


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} no longer holds the samples that were summarised. Load the run again."
    )
