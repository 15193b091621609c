"""The warnings about an alignment under its models, which come before any sampling."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from hpcphylo.analysis.screening.cells import Cells
from hpcphylo.analysis.screening.model_fit import rates_vary, uneven_frequencies
from hpcphylo.analysis.screening.orientation import turned_sequences
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import row_blocks
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed, listed_names, shown
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.settings import Default

Finding = tuple[str, str]  # a warning's kind and text

_FEWEST_EXPECTED = 20  # constant sites, for their absence to be remarked


def screen(alignment: Alignment, partitions: Sequence[Partition], model: str) -> list[Finding]:
    """The kinds and texts of the warnings. `model` is that of the partitions that name none."""
    cells = Cells(alignment)
    findings = [
        *_names_alike(alignment.taxa),
        *_empty_partitions(cells, partitions),
        *_disjoint_taxa(cells, alignment.taxa),
    ]
    partitions = [p for p in partitions if alignment.alphabet_of(p.sites) == cells.alphabet]
    if not any(alignment.constant_sites):
        unconditioned = [p for p in partitions if not parse_model(p.model or model).variable_only]
        findings += _no_constant_sites(cells, unconditioned)
    if cells.alphabet == "dna":
        findings += _turned(cells, alignment.taxa, partitions)
        if isinstance(model, Default):
            findings += _rejected_default(cells, [p for p in partitions if not p.model], model)
    return findings


def _names_alike(taxa: Sequence[str]) -> Iterator[Finding]:
    spellings: dict[str, list[str]] = {}
    for name in taxa:
        spellings.setdefault(name.casefold(), []).append(name)
    if alike := [f"({listed_names(names)})" for names in spellings.values() if len(names) > 1]:
        yield (
            "names-differ-by-case",
            f"Names that differ only by letter case: {listed(alike)}. They are separate taxa here, "
            "but DendroPy and other NEXUS readers will refuse the trees. Rename them.",
        )


def _empty_partitions(cells: Cells, partitions: Sequence[Partition]) -> Iterator[Finding]:
    if empty := [p.name for p in partitions if not cells.with_data[p.sites].any()]:
        yield (
            "empty-partition",
            f"No data, only gaps or unknown cells, in the partition {listed_names(empty)}. Its "
            "parameters follow their priors, and its rate blurs the tree's length. Check its "
            "sites, or leave them out with --exclude-sites.",
        )


def _disjoint_taxa(cells: Cells, taxa: Sequence[str]) -> Iterator[Finding]:
    if cells.with_data.max() == len(taxa):
        return
    group = np.arange(len(taxa))
    seen_in = np.full(cells.codes.shape[1], -1, np.int32)  # a taxon that has data at the site
    placed = []
    for taxon, row in enumerate(chain.from_iterable(row_blocks(cells.codes))):
        known = row <= cells.states
        if known.any():
            placed.append(taxon)
            met = seen_in[known]
            met = met[np.append(True, met[1:] != met[:-1]) & (met >= 0)]
            joined = np.unique(group[met])
            if len(joined) > 1:
                group[np.isin(group, joined)] = joined[0]
            group[taxon] = joined[0] if len(joined) else taxon
            seen_in[known] = taxon
    members: dict[int, list[str]] = {}
    for taxon in placed:
        members.setdefault(group[taxon], []).append(taxa[taxon])
    if len(members) > 1:
        groups = [f"({listed_names(names)})" for names in sorted(members.values(), key=len)]
        yield (
            "disjoint-taxa",
            f"{len(groups)} groups of taxa share no site: {listed(groups, 4)}. The data say "
            "nothing on how the groups are related. Run them apart, or add a locus of both.",
        )


def _no_constant_sites(cells: Cells, partitions: Sequence[Partition]) -> Iterator[Finding]:
    """Warns of SNP data under a model without +ASC.

    Fast evolution also leaves no constant site, but then few sites have only two states. If the
    number of changes is Poisson, the sites with two states and with more tell how many constant
    ones to expect. If other partitions have some, this one must be nearly all of two states, since
    third codon positions can lack constant sites by nature.
    """
    states = np.count_nonzero(cells.counts, axis=0)
    constant = (states == 1) & (cells.with_data > 1) & (cells.counts[-1] == 0)
    picked = []
    for partition in partitions:
        own = states[partition.sites]
        two, more = np.count_nonzero(own == 2), np.count_nonzero(own > 2)
        expected = min(two, two**2 / (2 * more + 1))
        is_suspect = expected >= _FEWEST_EXPECTED and (two > 2 * more or not constant.any())
        if is_suspect and not constant[partition.sites].any():
            picked.append(partition.name)
    if picked:
        where = f" of {listed_names(picked)}" if len(partitions[0].sites) < len(states) else ""
        yield (
            "no-constant-sites",
            f"No site{where} is constant. If constant sites were removed, as from SNP data, "
            "branches will come out far too long: add +ASC to the model, give --constant-sites, or "
            "use all sites.",
        )


def _turned(
    cells: Cells, taxa: Sequence[str], partitions: Sequence[Partition]
) -> Iterator[Finding]:
    found = [
        f"{shown(taxa[taxon])} looks {turn}" + (f" in {shown(name)}" if name else "")
        for taxon, name, turn in turned_sequences(cells, partitions)
    ]
    if found:
        yield (
            "reversed-sequence",
            f"{listed(found)}: turned round, it matches the others far better. Correct it and "
            "align again, or leave it out with --exclude-taxa.",
        )


def _rejected_default(
    cells: Cells, partitions: Sequence[Partition], model: str
) -> Iterator[Finding]:
    if not partitions:
        return
    sites = [partition.sites for partition in partitions]
    frequencies = uneven_frequencies(cells, np.concatenate(sites))
    varying = rates_vary(cells, sites)
    reasons = ["some sites change much faster than others"] if varying else []
    if frequencies is not None:
        shares = ", ".join(f"{base} {f:.0%}" for base, f in zip("ACGT", frequencies, strict=True))
        reasons.insert(0, f"the bases are unequally frequent ({shares})")
    if reasons:
        better = (model if frequencies is None else "HKY") + "+G" * varying
        yield (
            "default-model-rejected",
            f"The data reject the default model, {model}: {', and '.join(reasons)}. Support may "
            f"be overstated. Try --model {better}, or rank models with `hpcphylo models`.",
        )
