"""Site patterns for the sparse kernel (pyx/likelihood/sparse/), and whether it would be faster."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import (
    Cells,
    Differences,
    columns_of,
    commonest,
    taxa_with,
)
from hpcphylo.model.sites.alphabets import DNA
from hpcphylo.model.sites.groups import step_work
from hpcphylo.model.sites.site_model import SiteModel

_BASES = bytes(DNA.code_sets[:4])
_IS_KNOWN = np.arange(256) != DNA.missing
# A row is absorbed once the branches that it has crossed have this product.
_ABSORBED_AT = 2.0**-30
# What a step of pruning costs by itself, and for each shared difference, own row and run; in the
# unit of PatternGroup.work.
_STEP_WORK, _SHARED_WORK, _ROW_WORK, _RUN_WORK = 35, 1.5, 11, 22
_SHORTEST_RUN = 4  # as in sparse.pyx


@dataclass(frozen=True)
class SparseGroup:
    """All patterns of one partition of DNA, in the order of their first sites, so that a missing
    stretch is a run of patterns. The reference of the `sets` is each pattern's commonest base."""

    substitution: SiteModel
    sets: Differences
    counts: NDArray[np.int64]
    partition: int = 0

    is_sparse = has_drawn_loops = True

    @property
    def sites(self) -> int:
        return int(self.counts.sum())

    @property
    def variable_sites(self) -> int:
        return int(self.counts[np.unique(self.sets.starts[self._is_base])].sum())

    @property
    def _is_base(self) -> NDArray[np.bool_]:
        """For each run of the `sets`."""
        return np.isin(self.sets.letters, list(_BASES))

    @property
    def reference_bases(self) -> NDArray[np.uint16]:
        return DNA.codes(self.sets.reference)

    @cached_property
    def _contents(self) -> tuple[float, float, float]:
        """About how many shared differences, own rows and further runs a partial has."""
        sets, taxa = self.sets, len(self.sets)
        lengths, is_base = sets.ends - sets.starts, self._is_base
        is_run = (sets.letters == DNA.missing) & (lengths >= _SHORTEST_RUN)
        alleles = np.unique(4 * DNA.missing * sets.starts[is_base] + sets.letters[is_base])
        mutations = max(len(alleles), 1) / (2 * taxa)  # on a branch
        length = min(mutations / self.sites, 0.1)
        # The branches whose rows have yet to be absorbed.
        near = min(2 * taxa, 2 ** (1 + math.log(_ABSORBED_AT) / math.log(length)))
        unclear = lengths[~is_base & ~is_run].sum() / taxa
        rows = min(near * (mutations + unclear / 4), len(self.counts))
        return is_base.sum() / taxa, rows, min(near * is_run.sum() / taxa / 2, len(self.counts))

    @property
    def work(self) -> float:
        """As PatternGroup's, given drawn categories."""
        shared, rows, runs = self._contents
        categories = self.substitution.rate_categories
        return (
            categories * (_STEP_WORK + _RUN_WORK * runs) + _SHARED_WORK * shared + _ROW_WORK * rows
        )

    @property
    def dense_work(self) -> float:
        return step_work(self.substitution, len(_BASES), len(self.counts))

    @property
    def held_bytes(self) -> int:
        """About what a partial holds outside its own few bytes."""
        shared, rows, runs = self._contents
        return int(self.substitution.categories * (200 * (1 + runs) + 100 * (shared + rows)))


def can_be_sparse(model: SiteModel) -> bool:
    return model.alphabet is DNA and not model.variable_only


def sparse_group(
    model: SiteModel, alignment: Alignment, sites: NDArray[np.intp]
) -> SparseGroup | None:
    """None if the sites hold no data."""
    sets = _as_sets(columns_of(alignment.cells, sites))
    first, counts = sets.distinct_columns()
    has_data = taxa_with(sets, _IS_KNOWN)[first] > 0
    sets, counts = sets.columns(first[has_data]), counts[has_data]
    if len(counts):
        sets = Differences.of(sets, commonest(sets, _BASES))
    further = np.array(alignment.constant_sites or (0,) * 4, np.int64)
    reference = np.append(sets.reference, DNA.code_sets[:4][further > 0])
    counts = np.append(counts, further[further > 0])
    return SparseGroup(model, replace(sets, reference=reference), counts) if len(counts) else None


def _as_sets(cells: Cells) -> Differences:
    if not isinstance(cells, Differences):
        cells = Differences.of(cells, commonest(cells, b"ACGT"))
    return cells.translated(DNA.sets(np.arange(256, dtype=np.uint8)))
