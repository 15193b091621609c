"""Turns --exclude-taxa and --exclude-sites into masks, and applies them to an alignment."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.division import sites_in
from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser
from hpcphylo.formats.partitions.site_sets import set_key as key
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.model.sites.alphabets import could_be_constant
from hpcphylo.model.sites.morphology import highest_states

_MOST_SUGGESTIONS = 20


def separate_names(texts: Sequence[str], taxa: Sequence[str]) -> tuple[str, ...]:
    """`A,B` is two taxa unless it is the name of one. What names no taxon stays as typed."""
    index = NameIndex(taxa)
    names = []
    for text in map(str, texts):
        pieces = [text] if index.find(text) is not None else [p.strip() for p in text.split(",")]
        for piece in filter(None, pieces):
            position = index.find(piece)
            names.append(piece if position is None else taxa[position])
    return tuple(dict.fromkeys(names))


def excluded_taxa(texts: Sequence[str], taxa: Sequence[str]) -> NDArray[np.bool_]:
    names, known = separate_names(texts, taxa), set(taxa)
    for name in (name for name in names if name not in known):
        if near := NameIndex(taxa).nearest(name):
            hint = f"Did you mean {near}?"
        elif len(taxa) > _MOST_SUGGESTIONS:
            hint = "`hpcphylo check --json` lists them."
        else:
            hint = f"Choose from {', '.join(taxa)}."
        raise InputError(f"--exclude-taxa: {shown(name)} is not one of the taxa. {hint}")
    wanted = set(names)
    return np.array([name in wanted for name in taxa], bool)


def listed_sites(
    option: str, texts: Sequence[str], count: int, named: Sequence[SiteSet]
) -> NDArray[np.bool_]:
    """A mask of the sites in ranges or named sets. Sites count from 1 along the file."""
    chosen = np.zeros(count, bool)
    known = {key(site_set.name): site_set for site_set in named}
    for text in map(str, texts):
        sites, faults = sites_in(SiteSetParser(count).parse(option, 0, text, known), count)
        if faults:
            raise InputError(re.sub(r"\Aline 0: '(.*?)'", r"\1", faults[0]))
        chosen[sites] = True
    return chosen


def excluded_sites(
    texts: Sequence[str], alignment: Alignment, taxa: NDArray[np.bool_], named: Sequence[SiteSet]
) -> NDArray[np.bool_]:
    """`constant`, unless it names a set, means the sites that may not vary without `taxa`."""
    count, words = alignment.cells.shape[1], [str(text) for text in texts]
    is_free = all(key(site_set.name) != "constant" for site_set in named)
    rest = [text for text in words if not (is_free and key(text) == "constant")]
    excluded = listed_sites("--exclude-sites", rest, count, named)
    if len(rest) < len(words):
        kept = replace(alignment, cells=alignment.cells[~taxa])
        for sites in kept.by_alphabet().values():
            excluded[sites] |= could_be_constant(kept, sites)
    return excluded


def without(alignment: Alignment, taxa: NDArray[np.bool_], sites: NDArray[np.bool_]) -> Alignment:
    """The rest of the alignment, without its file's statements, whose positions have moved."""
    names = tuple(name for name, gone in zip(alignment.taxa, taxa, strict=True) if not gone)
    if taxa.any() and len(names) < 3:
        raise InputError(f"only {len(names)} taxa are left, and a tree needs 3. Exclude fewer.")
    if sites.all():
        raise InputError("every site is excluded. Exclude fewer.")
    cells = alignment.cells[~taxa] if taxa.any() else alignment.cells
    kept = replace(alignment, taxa=names, cells=cells, statements=(), divisions=(), loci=())
    if taxa.any() and "standard" in alignment.by_alphabet():
        gone = replace(alignment, cells=alignment.cells[taxa])
        kept = replace(kept, highest_excluded=highest_states(gone))
    return kept.columns(np.flatnonzero(~sites)) if sites.any() else kept
