"""An alignment as every reader returns it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.alignments.differences import Cells, columns_of
from hpcphylo.formats.text.statements import Statement

Alphabet = Literal["dna", "protein", "standard"]
ALPHABETS: tuple[Alphabet, ...] = ("dna", "protein", "standard")
SYMBOLS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"  # the states of standard characters
FIRST_POLYMORPHISM = 128


class ListedSites(NamedTuple):
    """Where the sites of a VCF lie in their chromosome, from 0, and their reference bases."""

    chromosome: str
    positions: NDArray[np.intp]
    bases: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Alignment:
    """`cells` is taxa x sites of upper-case ASCII: IUPAC letters (T for U), `-` and `?`.

    Standard characters have the states 0-9 and A-V. There the byte 128 + i is the set
    `polymorphisms[i]`, in which bit k stands for state k.

    Within an analysis, the cells of nearly identical DNA may be kept as Differences.
    """

    taxa: tuple[str, ...]
    cells: Cells
    alphabet: Literal["dna", "protein", "standard", "mixed"] = "dna"
    format: str = "FASTA"
    warnings: tuple[str, ...] = ()
    # For mixed data, each site's index in ALPHABETS.
    site_alphabets: NDArray[np.uint8] | None = field(default=None, repr=False, kw_only=True)
    # Whether each site is an ordered character; None if none is.
    ordered: NDArray[np.bool_] | None = field(default=None, repr=False, kw_only=True)
    polymorphisms: tuple[int, ...] = field(default=(), repr=False, kw_only=True)
    # Each standard character's highest state among the excluded taxa, if any are excluded.
    highest_excluded: NDArray[np.uint8] | None = field(default=None, repr=False, kw_only=True)
    # For each state, how many further sites have it in all taxa.
    constant_sites: tuple[int, ...] = field(default=(), repr=False, kw_only=True)
    # What else the source held: a NEXUS file's commands and the names and ranges of its mixed
    # datatypes, or a folder's loci with their lengths.
    statements: tuple[Statement, ...] = field(default=(), repr=False, kw_only=True)
    divisions: tuple[tuple[str, str], ...] = field(default=(), repr=False, kw_only=True)
    loci: tuple[tuple[str, int], ...] = field(default=(), repr=False, kw_only=True)
    listed_sites: ListedSites | None = field(default=None, repr=False, kw_only=True)
    path: str = field(default="", repr=False, kw_only=True)
    # An upper estimate of the memory that it took to read the source and go through all its sites.
    reading_bytes: int = field(default=0, repr=False, kw_only=True)

    def by_alphabet(self, sites: NDArray[np.intp] | None = None) -> dict[str, NDArray[np.intp]]:
        """These sites, or all, grouped by the name of their alphabet, in the order of the file."""
        sites = np.arange(self.cells.shape[1]) if sites is None else sites
        if self.site_alphabets is None:
            return {self.alphabet: sites}
        places = self.site_alphabets[sites]
        present, first = np.unique(places, return_index=True)
        return {ALPHABETS[place]: sites[places == place] for place in present[np.argsort(first)]}

    def alphabet_of(self, sites: NDArray[np.intp]) -> str:
        """The alphabet of sites that are known to have only one."""
        return next(iter(self.by_alphabet(sites[:1])))

    def ordered_among(self, sites: NDArray[np.intp]) -> NDArray[np.bool_]:
        return np.zeros(len(sites), bool) if self.ordered is None else self.ordered[sites]

    def columns(self, sites: NDArray[np.intp]) -> "Alignment":
        highest = self.highest_excluded
        kept = replace(
            self,
            cells=columns_of(self.cells, sites),
            ordered=None if self.ordered is None else self.ordered[sites],
            highest_excluded=None if highest is None else highest[sites],
        )
        return kept if self.site_alphabets is None else kept.typed(self.site_alphabets[sites])

    def typed(self, site_alphabets: NDArray[np.uint8]) -> "Alignment":
        """The alignment with these alphabets, given for each site as an index in ALPHABETS."""
        if site_alphabets.min() < site_alphabets.max():
            return replace(self, alphabet="mixed", site_alphabets=site_alphabets)
        return replace(self, alphabet=ALPHABETS[site_alphabets[0]], site_alphabets=None)

    def reading(self) -> dict[str, Any]:
        """What the cells mean, as JSON for a checkpoint. `read_as` restores it."""
        places = np.empty(0) if self.site_alphabets is None else self.site_alphabets
        highest = self.highest_excluded
        starts = np.flatnonzero(np.diff(places.astype(int), prepend=-1))
        return {
            "alphabet": self.alphabet,
            "stretches": [(int(start), int(places[start])) for start in starts],
            "ordered": [] if self.ordered is None else np.flatnonzero(self.ordered).tolist(),
            "polymorphisms": self.polymorphisms,
            "highest_excluded": None if highest is None else highest.tolist(),
            "constant_sites": self.constant_sites,
        }

    def read_as(self, reading: Mapping[str, Any]) -> "Alignment":
        count, places, ordered = self.cells.shape[1], None, None
        highest = reading.get("highest_excluded")
        if reading.get("stretches"):
            starts, each = np.transpose(reading["stretches"])
            places = np.repeat(each.astype(np.uint8), np.diff(starts, append=count))
        if reading.get("ordered"):
            ordered = np.isin(np.arange(count), reading["ordered"])
        return replace(
            self,
            alphabet=reading.get("alphabet", "dna"),
            site_alphabets=places,
            ordered=ordered,
            polymorphisms=tuple(reading.get("polymorphisms", ())),
            highest_excluded=None if highest is None else np.array(highest, np.uint8),
            constant_sites=tuple(reading.get("constant_sites", ())),
        )
