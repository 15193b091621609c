"""From an alignment and the options to the data and model of an analysis, with all warnings."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis import data_types, exclusions
from hpcphylo.analysis.dating import with_dating
from hpcphylo.analysis.mrbayes import partition_models
from hpcphylo.analysis.mrbayes.block import Block, Division
from hpcphylo.analysis.mrbayes.clades import clades_of, in_force, require_present_tips
from hpcphylo.analysis.mrbayes.translation import Translation, block_refusal, dates_the_tips
from hpcphylo.analysis.screening.screen import Finding, screen
from hpcphylo.analysis.sources import Sources
from hpcphylo.analysis.tip_dates import without_undated
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.cells import content_warnings
from hpcphylo.formats.partitions.division import site_ranges
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed, listed_names
from hpcphylo.formats.text.unapplied import unapplied, with_lines
from hpcphylo.model.fit import require_fit
from hpcphylo.model.links import EQUAL_RATES
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.settings import Default, Settings

LEFT_OUT = "Left out: "
OF_THE_MODEL = (LEFT_OUT, data_types.ORDERED, data_types.CONSTANT)  # how such remarks begin
_NO_BLOCK = (
    "--mrbayes finds no MrBayes block to run, so MrBayes's defaults apply, such as F81 for DNA. "
    "A block within [square brackets] is a comment: remove the brackets."
)


@dataclass(frozen=True)
class Prepared:
    """`remarks` say what was left out, and what a MrBayes block came to."""

    alignment: Alignment
    partitions: tuple[Partition, ...]
    settings: Settings
    warnings: tuple[dict[str, str], ...]
    remarks: tuple[str, ...]
    site_numbers: NDArray[np.intp]  # of the kept sites in the file, from 1


def prepare(alignment: Alignment, settings: Settings) -> Prepared:
    settings, undated = without_undated(settings, alignment.taxa)
    settings, unselected = data_types.without_selection(settings)
    made = _assembled(alignment, settings)
    models = [parse_model(partition.model or made.settings.model) for partition in made.partitions]
    data, partitions, numbers = made.alignment, made.partitions, made.site_numbers
    require_fit(data, partitions, models, ignored=made.settings.prior_only, numbers=numbers)
    found = undated + screen(data, partitions, made.settings.model)
    found += [("not-applied", text) for text in unselected]
    if (unseen := numbers[data_types.ruled_out(data, partitions, models)]).size:
        kinds = (
            "constant or uninformative" if any(m.informative_only for m in models) else "constant"
        )
        text = (
            f"Under +ASC, characters that are {kinds}, or could be through missing data and "
            f"polymorphisms, are left out: {data_types.in_short(unseen)}."
        )
        found.append(("constant-characters", text))
        if settings.mrbayes and len(partitions) > 1 and EQUAL_RATES not in made.settings.link:
            # MrBayes does not count them in the mean of the partitions' rates.
            excluded = (*settings.exclude_sites, site_ranges(unseen - 1))
            made = _assembled(alignment, replace(settings, exclude_sites=excluded))
    warnings = (*made.warnings, *({"kind": kind, "text": text} for kind, text in found))
    made = _dated(replace(made, warnings=warnings), alignment.taxa)
    warnings = made.warnings
    texts = tuple(warning["text"] for warning in warnings)
    return replace(made, alignment=replace(made.alignment, warnings=texts), warnings=warnings)


def prepare_without_data(sites: int, settings: Settings, taxa: Sequence[str] = ()) -> Prepared:
    """The partitions and their models, for sequences that are yet to be simulated."""
    made = _assembled(Alignment((), np.empty((0, sites), np.uint8)), settings)
    return _dated(replace(made, alignment=replace(made.alignment, taxa=tuple(taxa))), taxa)


def _dated(made: Prepared, all_taxa: Sequence[str]) -> Prepared:
    settings, found = with_dating(made.settings, made.alignment, made.partitions, all_taxa)
    warnings = (*made.warnings, *({"kind": kind, "text": text} for kind, text in found))
    return replace(made, settings=settings, warnings=warnings)


def _assembled(alignment: Alignment, settings: Settings) -> Prepared:
    sources = Sources(alignment, data_types.with_default_model(settings, alignment))
    block = sources.block()
    followed = block if settings.mrbayes else None
    taxa = exclusions.excluded_taxa(settings.exclude_taxa, alignment.taxa)
    outgroup = exclusions.separate_names(settings.outgroup, alignment.taxa)
    if followed:
        if followed.faults:
            raise block_refusal([fault for _, fault in followed.faults])
        taxa |= followed.deleted
        outgroup = outgroup or _names(alignment, followed.outgroup & ~taxa)
    sites = exclusions.excluded_sites(settings.exclude_sites, alignment, taxa, sources.named())
    if followed:
        sites |= followed.excluded
    typed, findings = _with_order(alignment, followed, sources, settings)
    kept = exclusions.without(typed, taxa, sites)
    settings = data_types.with_default_model(replace(settings, outgroup=outgroup), kept)

    everything = sources.partitions(block, sites)
    position = np.cumsum(~sites) - 1
    parts = [
        data_types.split(kept, replace(p, sites=position[p.sites])) if p.sites.size else []
        for p in everything
    ]
    asked, own_clades = settings.model, settings.clades
    partitions, settings = data_types.with_asked_models(kept, list(chain(*parts)), settings)
    kept = data_types.with_constant_sites(kept, partitions, settings.constant_sites)
    findings = _reading(alignment, kept, sources) + findings
    if emptied := [p.name for p in everything if not p.sites.size]:
        findings.append(("reading", f"All of {listed_names(emptied)} is excluded: no partition."))
    numbers = np.flatnonzero(~sites) + 1
    remarks = _left_out(_names(alignment, taxa), sites) + data_types.remarks_on(kept, numbers)

    def divisions_of(block: Block) -> list[Division]:
        divisions = _divisions(block, sources, everything, sites)
        return [division for division, own in zip(divisions, parts, strict=True) for _ in own]

    obeyed = []
    if followed:
        made = Translation(
            followed,
            divisions_of(followed),
            partitions,
            kept,
            ~taxa,
            settings,
            keeps_divisions=_are_of_block(everything, followed, sources, sites),
        )
        settings, partitions = made.settings, made.partitions
        findings += [("not-applied", text) for text in made.warnings]
        findings += [("reading", text) for text in made.readings]
        obeyed = [s for s in sources.statements if s.block == "mrbayes"]
        findings += [("not-applied", _NO_BLOCK)] * (not obeyed)
        doubtful = set(followed.moves_turned_off)
        if idle := [statement for statement in followed.skipped if statement not in doubtful]:
            remarks.append(f"Skipped, as they leave the posterior alone: {with_lines(idle)}")
        order = "none" if typed.ordered is None else site_ranges(np.flatnonzero(typed.ordered))
        settings = replace(
            settings,
            exclude_sites=(site_ranges(np.flatnonzero(sites)),) * bool(sites.any()),
            exclude_taxa=_names(alignment, taxa),
            ordered=None if typed.ordered is alignment.ordered else order,
        )
        clades = own_clades or (sources.block_path if settings.clades else ())
        models = _model_option(kept, partitions, settings, asked)
        command = _command(
            replace(settings, model=models, clades=clades), sources, followed, len(everything)
        )
        remarks.append(f"Without --mrbayes: {command}")
    elif block:
        applied = False
        if not any(partition.model for partition in everything):
            taken, finding = _models_of_file(block, divisions_of, kept, partitions, settings)
            partitions, applied = taken or partitions, bool(taken)
            findings += finding
        obeyed = partition_models.in_effect(block, with_models=applied)
    if of_clades := sources.block_of_clades():
        settings = _with_clades_of(of_clades, ~taxa, settings)
        obeyed += [s for s in of_clades.followed if s.keyword in ("constraint", "calibrate")]
    findings += [("not-applied", text) for text in sources.unapplied(obeyed)]
    return Prepared(
        kept,
        tuple(data_types.with_default_models(kept, partitions, settings)),
        settings,
        tuple({"kind": kind, "text": text} for kind, text in findings),
        tuple(remarks),
        numbers,
    )


def _with_clades_of(block: Block, kept: NDArray[np.bool_], settings: Settings) -> Settings:
    """For --clades with a NEXUS file: those that its block would enforce, with their ages."""
    for statement, fault in block.faults:
        if statement.keyword in ("constraint", "calibrate", "taxset", "prset"):
            raise InputError(fault)
    if not in_force(block):
        raise InputError(
            f"{settings.clades}: its MrBayes block enforces no constraint. Name them in "
            "'prset topologypr=constraints(...);', or give a table of clades."
        )
    aged = block.divisions[0].options["nodeagepr"].word != "unconstrained"
    if aged and not dates_the_tips(settings):
        require_present_tips(block)
    return replace(settings, clades=clades_of(block, kept, rooted=True, aged=aged))


def _with_order(
    alignment: Alignment, block: Block | None, sources: Sources, settings: Settings
) -> tuple[Alignment, list[Finding]]:
    """The option wins over the block's ctype, and that over the file's TYPESET."""
    if settings.ordered is not None:
        texts = [settings.ordered] * (str(settings.ordered).lower() != "none")
        chosen = exclusions.listed_sites("--ordered", texts, sources.site_count, sources.named())
        typed = data_types.with_order(alignment, chosen)
        if texts and typed.ordered is None:
            raise InputError("--ordered lists no standard character, and only those have an order.")
        return typed, []
    if block is None:
        return alignment, []
    typed = data_types.with_order(alignment, block.ordered)
    everywhere = np.arange(sources.site_count)
    lost = alignment.ordered_among(everywhere) & ~typed.ordered_among(everywhere)
    text = (
        "As in MrBayes, the file's TYPESET is not applied. To order those characters, add "
        f"--ordered {site_ranges(np.flatnonzero(alignment.ordered_among(everywhere)))}"
    )
    return typed, [("not-applied", text)] * bool(lost.any())


def _model_option(
    alignment: Alignment, partitions: Sequence[Partition], settings: Settings, asked: str
) -> str:
    """What --model must say for these models, unless the partition file is to give them."""
    pairs = {(alignment.alphabet_of(p.sites), p.model or settings.model): 0 for p in partitions}
    return ",".join(model for _, model in pairs) if len(dict(list(pairs))) == len(pairs) else asked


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


def _are_of_block(
    partitions: Sequence[Partition], block: Block, sources: Sources, excluded: NDArray[np.bool_]
) -> bool:
    """Whether they are the block's own divisions."""
    try:
        own = sources.divide(block, excluded)
    except InputError:  # a faulty partitioning that the options have replaced
        return False
    return [p.sites.tobytes() for p in own] == [p.sites.tobytes() for p in partitions]


def _divisions(
    block: Block, sources: Sources, partitions: Sequence[Partition], excluded: NDArray[np.bool_]
) -> list[Division]:
    """The block's division for each partition."""
    divisions = block.divisions
    if any(division != divisions[0] for division in divisions):
        if not _are_of_block(partitions, block, sources, excluded):
            raise InputError(
                f"the MrBayes block sets models for the divisions of {block.scheme_name!r}, which "
                "do not fit other partitions. Change its 'set partition' and 'applyto' instead."
            )
        return divisions
    return divisions[:1] * len(partitions)


def _models_of_file(
    block: Block,
    divisions_of: Callable[[Block], list[Division]],
    alignment: Alignment,
    partitions: Sequence[Partition],
    settings: Settings,
) -> tuple[list[Partition] | None, list[Finding]]:
    """The partitions with the models of a MrBayes block that is given as the partition file."""
    if not isinstance(settings.model, Default):
        return None, []
    try:
        alphabets = [alignment.alphabet_of(partition.sites) for partition in partitions]
        models = partition_models.models_of(block, divisions_of(block), alphabets)
    except InputError as error:
        return None, [("not-applied", f"The block's models give way to {settings.model}: {error}")]
    text = (
        f"{settings.partitions}: the models are those of the MrBayes block, but with our priors, "
        "and each partition has its own parameters and rate. For all of it, add --mrbayes."
    )
    if not models:
        return None, []
    taken = [replace(each, model=model) for each, model in zip(partitions, models, strict=True)]
    return taken, [("reading", text)]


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
        "ordered": [settings.ordered],
        "constant-sites": [",".join(map(str, np.ravel(settings.constant_sites or [])))],
        "outgroup": settings.outgroup,
        "tree": [settings.tree],
        "tree-prior": [settings.tree_prior],
        "clock": [settings.clock],
        "dates": _if_path(settings.dates),
        "date-field": [settings.date_field],
        "undated": [settings.undated] * (settings.undated != "error"),
        "ages": _if_path(settings.ages),
        "clades": _if_path(settings.clades),
        "link": settings.link,
        "fix": [f"{n}={','.join(map(str, np.ravel(value)))}" for n, value in settings.fix.items()],
        "prior": [f"{name}={prior}" for name, prior in settings.priors.items()],
    }
    for option, values in options.items():
        for value in map(str, filter(None, values)):
            words += [f"--{option}={value}"] if value.startswith("-") else [f"--{option}", value]
    return shlex.join(words + ["--prior-only"] * settings.prior_only)


def _if_path(value: object) -> list[object]:
    """What Python callers give in place of a file cannot go on a command line."""
    return [value] * isinstance(value, str | PathLike)
