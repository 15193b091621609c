"""Nucleotide models: GTR and its submodels, by the names that IQ-TREE and RAxML users type."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.model.parameters import DEFAULTS, Parameter, tied_rates
from hpcphylo.model.sites.alphabets import DNA, Sets
from hpcphylo.model.sites.groups import distinct_columns
from hpcphylo.model.sites.site_model import SiteModel

# A code gives AC, AG, AT, CG, CT and GT a digit each; pairs with the same digit share a rate.
# Each has names with equal base frequencies, and with free ones. The first is the one we print.
NAMES = {
    "000000": ("JC JC69", "F81"),
    "010010": ("K2P K80", "HKY HKY85"),
    "010020": ("TNe TN93ef TrNef TNef", "TN93 TN TrN"),
    "012210": ("K3P K81 TPM1", "K3Pu K81u K81uf K3Puf TPM1u TPM1uf"),
    "010212": ("TPM2", "TPM2u TPM2uf"),
    "012012": ("TPM3", "TPM3u TPM3uf"),
    "012230": ("TIMe TIMef TIM1e TIM1ef", "TIM TIM1 TIM1uf"),
    "010232": ("TIM2e TIM2ef", "TIM2 TIM2uf"),
    "012032": ("TIM3e TIM3ef", "TIM3 TIM3uf"),
    "012314": ("TVMe TVMef", "TVM"),
    "012345": ("SYM", "GTR REV"),
}
# Codes whose rates are stated against the transversions', and the parameter of each later digit.
_RATIOS = {"000000": (), "010010": ("kappa",), "010020": ("kappa_AG", "kappa_CT")}


@dataclass(frozen=True)
class NucleotideModel(SiteModel):
    code: str

    names = tuple(each.split()[0] for both in NAMES.values() for each in both)
    alias = "(?P<ASC>ASC_)?(?P<name>GTR)(?P<G>GAMMA)(?P<I>I)?X?"  # RAxML's
    default, suggested = "K2P", "GTR+G"
    datatype, kind, data_noun = "dna", "nucleotide", "nucleotides"
    alphabet, bytes_per_cell = DNA, 6

    @classmethod
    def named(cls, head: str, text: str) -> SiteModel | None:
        for code, (equal, free) in NAMES.items():
            if head in f"{equal} {free}".upper().split():
                return cls(code, free_frequencies=head in free.upper().split())
        if not head.isdigit():
            return None
        if not re.fullmatch("[0-9]{6}", head):
            raise InputError(
                f"model {text!r}: a code has six digits, for AC, AG, AT, CG, CT and GT."
            )
        digits = list(dict.fromkeys(head))
        return cls("".join(str(digits.index(digit)) for digit in head), free_frequencies=True)

    @property
    def process_name(self) -> str:
        if self.code in NAMES:
            return NAMES[self.code][self.free_frequencies].split()[0]
        return self.code if self.free_frequencies else self.code + "+FQ"

    @property
    def process_parameters(self) -> list[Parameter]:
        kinds = _RATIOS.get(self.code)
        rates = [tied_rates(self.code)] if kinds is None else [DEFAULTS[kind] for kind in kinds]
        return [*rates, DEFAULTS["freqs"]] if self.free_frequencies else rates

    @property
    def exchange(self) -> tuple[tuple[str, int] | None, ...]:
        if self.code not in _RATIOS:
            return tuple(("rates", int(digit)) for digit in self.code)
        sources = (None, *((kind, 0) for kind in _RATIOS[self.code]))
        return tuple(sources[int(digit)] for digit in self.code)

    def exchange_rates(self, values: Mapping[str, Sequence[float]]) -> Sequence[float]:
        return [values[source[0]][source[1]] if source else 1 for source in self.exchange]

    def site_patterns(
        self, sets: Sets, copies: NDArray[np.int64] | None = None
    ) -> tuple[Sets, NDArray[np.int64]]:
        """Columns that the model cannot tell apart count as one, as AAC and GGT do under JC."""
        patterns, counts = super().site_patterns(sets, copies)
        if self.free_frequencies or len(orders := _symmetries(self.code)) == 1:
            return patterns, counts
        # Relabelling takes 200 bytes a column, so it gets only the distinct ones.
        columns = _relabelled(np.ascontiguousarray(patterns.T), np.array(orders))
        return distinct_columns(columns.T, DNA.missing, counts)


@cache
def _symmetries(code: str) -> list[tuple[int, ...]]:
    """The permutations of the bases that leave every exchange rate of the code as it is."""
    digits = dict(zip(map(frozenset, combinations(range(4), 2)), code, strict=True))
    return [
        order
        for order in permutations(range(4))
        if all(digits[frozenset(order[base] for base in pair)] == digits[pair] for pair in digits)
    ]


def _relabelled(columns: Sets, orders: NDArray[np.intp]) -> Sets:
    """Each column under the permutation that makes its bases appear most nearly as A, C, G, T."""
    bases = np.arange(4)
    # An extra taxon with every base puts the absent ones last.
    appearances = [
        np.column_stack([columns == 1 << base, np.ones(len(columns), bool)]).argmax(axis=1)
        for base in bases
    ]
    ranks = np.argsort(appearances, axis=0, kind="stable").argsort(axis=0)
    digits = 4 ** bases[::-1]
    _, example, kind = np.unique(digits @ ranks, return_index=True, return_inverse=True)
    best = orders[(ranks[:, example].T[:, orders] @ digits).argmin(axis=1)]
    tables = ((np.arange(DNA.missing + 1)[:, None] >> best[:, None] & 1) << bases).sum(axis=2)
    return tables.astype(np.uint8)[kind[:, None], columns]
