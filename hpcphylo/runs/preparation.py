"""From an alignment and the options to the data and model of an analysis, with all warnings."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.cells import content_warnings
from hpcphylo.formats.partitions.division import site_ranges
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed, listed_names
from hpcphylo.formats.text.unapplied import unapplied, with_lines
from hpcphylo.mrbayes import partition_models
from hpcphylo.mrbayes.block import Block, Division
from hpcphylo.mrbayes.translation import Translation, block_refusal
from hpcphylo.runs import exclusions
from hpcphylo.runs.sources import Sources
from hpcphylo.screening.screen import Finding, screen
from hpcphylo.settings import Default, Settings

PROTEIN_DEFAULT = Default("LG+G")
LEFT_OUT = "Left out: "


@dataclass(frozen=True)
class Prepared:
    """`remarks` say what was left out, and what a MrBayes block came to."""

    alignment: Alignment
    partitions: tuple[Partition, ...]
    settings: Settings
    warnings: tuple[dict[str, str], ...]
    remarks: tuple[str, ...]


def prepare(alignment: Alignment, settings: Settings) -> Prepared:
    if alignment.alphabet == "protein" and isinstance(settings.model, Default):
        settings = replace(settings, model=PROTEIN_DEFAULT)
    made = _assembled(alignment, settings)
    found = screen(made.alignment, made.partitions, made.settings.model)
    warnings = (*made.warnings, *({"kind": kind, "text": text} for kind, text in found))
    texts = tuple(warning["text"] for warning in warnings)
    return replace(made, alignment=replace(made.alignment, warnings=texts), warnings=warnings)


def prepare_without_data(sites: int, settings: Settings) -> Prepared:
    """The partitions and their models, for sequences that are yet to be simulated."""
    return _assembled(Alignment((), np.empty((0, sites), np.uint8)), settings)


def _assembled(alignment: Alignment, settings: Settings) -> Prepared:
    sources = Sources(alignment, settings)
    block = sources.block()
    sites = exclusions.excluded_sites(settings.exclude_sites, sources.site_count, sources.named())
    taxa = exclusions.excluded_taxa(settings.exclude_taxa, alignment.taxa)
    outgroup = exclusions.separate_names(settings.outgroup, alignment.taxa)
    if block and settings.mrbayes:
        if block.faults:
            raise block_refusal([fault for _, fault in block.faults])
        sites, taxa = sites | block.excluded, taxa | block.deleted
        outgroup = outgroup or _names(alignment, block.outgroup & ~taxa)
    kept = exclusions.without(alignment, taxa, sites)
    settings = replace(settings, outgroup=outgroup)

    everything = sources.partitions(block, sites)
    position = np.cumsum(~sites) - 1
    partitions = [replace(p, sites=position[p.sites]) for p in everything if p.sites.size]
    findings = _reading(alignment, kept, sources)
    if emptied := [p.name for p in everything if not p.sites.size]:
        findings.append(("reading", f"All of {listed_names(emptied)} is excluded: no partition."))
    remarks = _left_out(_names(alignment, taxa), sites)

    obeyed = []
    if block and settings.mrbayes:
        divisions = _divisions(block, sources, everything, sites)
        made = Translation(block, divisions, partitions, kept.cells, kept.alphabet, ~taxa, settings)
        settings, partitions = made.settings, made.partitions
        findings += [("not-applied", text) for text in made.warnings]
        obeyed = [s for s in sources.statements if s.block == "mrbayes"]
        if block.skipped:
            remarks.append(
                f"Skipped, as they leave the posterior alone: {with_lines(block.skipped)}"
            )
        settings = replace(
            settings,
            exclude_sites=(site_ranges(np.flatnonzero(sites)),) * bool(sites.any()),
            exclude_taxa=_names(alignment, taxa),
        )
        remarks.append(f"Without --mrbayes: {_command(settings, sources, block, len(everything))}")
    elif block:
        models, finding = _models_in_partition_file(block, sources, everything, sites, settings)
        if models:
            partitions = [replace(p, model=m) for p, m in zip(partitions, models, strict=True)]
        findings += finding
        obeyed = partition_models.in_effect(block, with_models=bool(models))
    findings += [("not-applied", text) for text in sources.unapplied(obeyed)]
    return Prepared(
        kept,
        tuple(partitions),
        settings,
        tuple({"kind": kind, "text": text} for kind, text in findings),
        tuple(remarks),
    )


def _names(alignment: Alignment, chosen: NDArray[np.bool_]) -> tuple[str, ...]:
    return tuple(alignment.taxa[taxon] for taxon in np.flatnonzero(chosen))


def _reading(whole: Alignment, kept: Alignment, sources: Sources) -> list[Finding]:
    """The readers' warnings, but for those that the options may have outdated."""
    stale, fresh = set(unapplied(whole.statements)), []
    if kept.cells is not whole.cells:
        stale |= set(content_warnings(whole.taxa, whole.cells, whole.alphabet))
        fresh = content_warnings(kept.taxa, kept.cells, kept.alphabet)
    texts = [*(text for text in whole.warnings if text not in stale), *fresh]
    return [("reading", text) for text in texts] + sources.findings()


def _left_out(taxa: Sequence[str], sites: NDArray[np.bool_]) -> list[str]:
    parts = [f"the taxa {listed_names(taxa)}"] * bool(taxa)
    if sites.any():
        ranges = listed(site_ranges(np.flatnonzero(sites)).split(","))
        parts.append(f"{sites.sum()} of {len(sites)} sites ({ranges})")
    return [f"{LEFT_OUT}{'; '.join(parts)}"] * bool(parts)


def _divisions(
    block: Block, sources: Sources, partitions: Sequence[Partition], excluded: NDArray[np.bool_]
) -> list[Division]:
    """The block's division for each partition that has sites."""
    divisions = block.divisions
    if any(division != divisions[0] for division in divisions):
        own = sources.divide(block, excluded)
        if [p.sites.tobytes() for p in own] != [p.sites.tobytes() for p in partitions]:
            raise InputError(
                f"the MrBayes block sets models for the divisions of {block.scheme_name!r}, which "
                "do not fit other partitions. Change its 'set partition' and 'applyto' instead."
            )
    else:
        divisions = divisions[:1] * len(partitions)
    return [d for d, partition in zip(divisions, partitions, strict=True) if partition.sites.size]


def _models_in_partition_file(
    block: Block,
    sources: Sources,
    partitions: Sequence[Partition],
    excluded: NDArray[np.bool_],
    settings: Settings,
) -> tuple[list[str] | None, list[Finding]]:
    if not isinstance(settings.model, Default) or any(p.model for p in partitions):
        return None, []
    try:
        divisions = _divisions(block, sources, partitions, excluded)
        models = partition_models.models_of(block, divisions, sources.alignment.alphabet)
    except InputError as error:
        return None, [("not-applied", f"The block's models give way to {settings.model}: {error}")]
    text = (
        f"{settings.partitions}: the models are those of the MrBayes block, but with our priors, "
        "and each partition has its own parameters and rate. For all of it, add --mrbayes."
    )
    return models, [("reading", text)] * bool(models)


def _command(settings: Settings, sources: Sources, block: Block, partitions: int) -> str:
    words = ["hpcphylo", "run", sources.alignment.path or "ALIGNMENT", "-o", "DIR"]
    source = settings.partitions or (sources.block_path if partitions > 1 else None)
    named = block.scheme_name if source == sources.block_path and partitions > 1 else None
    options: dict[str, Sequence[object]] = {
        "model": [] if isinstance(settings.model, Default) else [settings.model],
        "partitions": [source],
        "scheme": [settings.scheme or named],
        "exclude-sites": settings.exclude_sites,
        "exclude-taxa": settings.exclude_taxa,
        "outgroup": settings.outgroup,
        "tree": [settings.tree],
        "tree-prior": [settings.tree_prior],
        "link": settings.link,
        "fix": [f"{n}={','.join(map(str, np.ravel(value)))}" for n, value in settings.fix.items()],
        "prior": [f"{name}={prior}" for name, prior in settings.priors.items()],
    }
    for option, values in options.items():
        for value in map(str, filter(None, values)):
            words += [f"--{option}={value}"] if value.startswith("-") else [f"--{option}", value]
    return shlex.join(words + ["--prior-only"] * settings.prior_only)
