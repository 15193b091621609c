"""What the Python API returns for a run."""

import importlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.trees.tree import Tree
from hpcphylo.summary.record import RunRecord
from hpcphylo.summary.report.terminal import format_verdict
from hpcphylo.summary.stored_samples import StoredSamples, reopen_samples, sample_as_tree
from hpcphylo.summary.summary_json import Summary
from hpcphylo.summary.trees.layout import consensus_of


class Result:
    """A run's summary, and exactly the samples that it describes.

    Samples are read from `directory` when asked for. `summary` is the content of summary.json,
    and `print(result)` shows the verdict.
    """

    def __init__(self, directory: Path, record: RunRecord, summary: Summary) -> None:
        self.directory = Path(directory).absolute()
        self.summary = summary
        self._record = record

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        state = "provisional" if self.provisional else state
        return f"<hpcphylo.Result of {len(self.taxa)} taxa in {str(self.directory)!r}, {state}>"

    def __str__(self) -> str:
        return format_verdict(self.summary, self.directory)

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def provisional(self) -> bool:
        """Whether the run has no samples yet, so that `consensus` is only a tree from warm-up."""
        return self.summary["provisional"]

    @property
    def taxa(self) -> tuple[str, ...]:
        return self._record.taxa

    @property
    def parameters(self) -> dict[str, NDArray[np.float64]]:
        """Each column of the log, as [chains, samples]."""
        samples = self._samples
        return {name: samples.values[..., at].copy() for at, name in enumerate(samples.columns)}

    @property
    def consensus(self) -> Tree:
        """The majority-rule consensus. `summary["consensus"]["nodes"]` describes its nodes."""
        return consensus_of(self.summary)

    def trees(self) -> Iterator[Tree]:
        """The sampled trees, chain after chain, without holding them all in memory."""
        for block in self._samples.tree_blocks():
            for parents, lengths in zip(block.parents, block.lengths, strict=True):
                yield sample_as_tree(self._record, parents, lengths)

    def tree_arrays(self) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """The `parent` and `length` of all `trees()`, each as [chains, samples, nodes]."""
        nodes = 2 * len(self.taxa) - (1 if self._record.rooted else 2)
        parent = np.empty((self._samples.total, nodes), np.int32)
        length = np.empty(parent.shape)
        for sample, tree in enumerate(self.trees()):
            parent[sample], length[sample] = tree.parent, tree.length
        shape = (*self._samples.states.shape, nodes)
        return parent.reshape(shape), length.reshape(shape)

    def to_dendropy(self) -> Any:
        """The trees of `trees()` as a `dendropy.TreeList`."""
        dendropy = _optional_module("dendropy")
        taxa = [dendropy.Taxon(name) for name in self.taxa]
        namespace = dendropy.TaxonNamespace(taxa, is_case_sensitive=True)
        trees = dendropy.TreeList(taxon_namespace=namespace)
        for tree in self.trees():
            nodes = [dendropy.Node(taxon=taxon) for taxon in taxa]
            nodes += [dendropy.Node() for _ in tree.parent[len(taxa) :]]
            for node, parent, length in zip(nodes[:-1], tree.parent, tree.length, strict=False):
                node.edge.length = float(length)
                nodes[parent].add_child(node)
            trees.new_tree(seed_node=nodes[-1], is_rooted=tree.rooted)
        return trees

    def to_arviz(self) -> Any:
        """`parameters` as the posterior group of ArviZ's data structure."""
        arviz = _optional_module("arviz")
        if arviz.__version__.startswith("0."):
            # Not from_dict, which warns of any column named log_likelihood.
            return arviz.InferenceData(posterior=arviz.dict_to_dataset(self.parameters))
        return arviz.from_dict({"posterior": self.parameters})

    @cached_property
    def _samples(self) -> StoredSamples:
        return reopen_samples(self.directory, self._record, self.summary)


def _optional_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        message = f"to_{name}() needs the package {name}: install it with `pip install {name}`."
        raise ModuleNotFoundError(message, name=name) from error
