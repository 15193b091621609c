"""Applies the options to an alignment: exclusions, ordered characters, partitions and their models.

A MrBayes block takes part in three ways. Under --mrbayes all of it is followed. As the file of
--partitions, it gives the partitions and their models. As the file of --clades, it gives those.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis import data_types, exclusions
from hpcphylo.analysis.equivalent_command import equivalent_command, model_option
from hpcphylo.analysis.mrbayes import partition_models
from hpcphylo.analysis.mrbayes.block import Block, Division
from hpcphylo.analysis.mrbayes.clades import clades_of, in_force, require_present_tips
from hpcphylo.analysis.mrbayes.translation import Translation, block_refusal, dates_the_tips
from hpcphylo.analysis.screening.screen import Finding
from hpcphylo.analysis.sources import Sources
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.cells import content_warnings
from hpcphylo.formats.partitions.division import site_ranges
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed, listed_names
from hpcphylo.formats.text.statements import Statement
from hpcphylo.formats.text.unapplied import unapplied, with_lines
from hpcphylo.settings import Default, Settings

_LEFT_OUT = "Left out: "
# Remarks that begin so are part of the model's description.
OF_THE_MODEL = (_LEFT_OUT, data_types.ORDERED, data_types.CONSTANT)
_NO_BLOCK = (
    "--mrbayes finds no MrBayes block to run, so MrBayes's defaults apply, such as F81 for DNA. "
    "A block within [square brackets] is a comment: remove the brackets."
)


class Assembly:
    """The `alignment` that is left, its `partitions`, and `settings` with what a block has set."""

    def __init__(self, whole: Alignment, settings: Settings) -> None:
        self._whole, self.settings = whole, settings
        self._sources = Sources(whole, data_types.with_default_model(settings, whole))
        self.partitions: Sequence[Partition] = ()
        self.findings: list[Finding] = []
        block = self._sources.block()
        self._exclude(block if settings.mrbayes else None)
        asked_model = self.settings.model
        self._divide(block)
        obeyed: list[Statement] = []
        if block:
            obeyed += self._follow(block, asked_model) if settings.mrbayes else self._models(block)
        if of_clades := self._sources.block_of_clades():
            obeyed += self._clades(of_clades)
        self._warn("not-applied", *self._sources.unapplied(obeyed))
        self.partitions = data_types.with_default_models(
            self.alignment, self.partitions, self.settings
        )

    def _warn(self, kind: str, *texts: str) -> None:
        self.findings += [(kind, text) for text in texts]

    def _names(self, chosen: NDArray[np.bool_]) -> tuple[str, ...]:
        return tuple(self._whole.taxa[taxon] for taxon in np.flatnonzero(chosen))

    def _exclude(self, block: Block | None) -> None:
        """Leaves out the taxa and sites that the options or a followed block exclude."""
        whole, settings, named = self._whole, self.settings, self._sources.named
        taxa = exclusions.excluded_taxa(settings.exclude_taxa, whole.taxa)
        outgroup = exclusions.separate_names(settings.outgroup, whole.taxa)
        if block:
            if block.faults:
                raise block_refusal([fault for _, fault in block.faults])
            taxa |= block.deleted
            outgroup = outgroup or self._names(block.outgroup & ~taxa)
        sites = exclusions.excluded_sites(settings.exclude_sites, whole, taxa, named())
        if block:
            sites |= block.excluded
        self._typed, lost_order = self._with_order(block)
        self._excluded_taxa, self._excluded_sites = taxa, sites
        self.site_numbers = np.flatnonzero(~sites) + 1
        self.alignment = kept = exclusions.without(self._typed, taxa, sites)
        self.settings = data_types.with_default_model(replace(settings, outgroup=outgroup), kept)
        # The reader's warnings about the cells are made afresh for those that are left.
        stale, fresh = set(unapplied(whole.statements)), []
        if kept.cells is not whole.cells:
            stale |= set(content_warnings(whole.taxa, whole.cells, whole.alphabet))
            fresh = content_warnings(kept.taxa, kept.cells, kept.alphabet)
        self._warn("reading", *(text for text in whole.warnings if text not in stale), *fresh)
        self.findings += self._sources.findings() + lost_order

    def _with_order(self, block: Block | None) -> tuple[Alignment, list[Finding]]:
        """Marks the ordered characters: by --ordered, else the block's ctype, else the TYPESET."""
        whole, option, count = self._whole, self.settings.ordered, self._sources.site_count
        if option is not None:
            texts = [] if str(option).lower() == "none" else [option]
            chosen = exclusions.listed_sites("--ordered", texts, count, self._sources.named())
            typed = data_types.with_order(whole, chosen)
            if texts and typed.ordered is None:
                raise InputError(
                    "--ordered lists no standard character, and only those have an order."
                )
            return typed, []
        if block is None:
            return whole, []
        typed = data_types.with_order(whole, block.ordered)
        in_typeset = whole.ordered_among(np.arange(count))
        if not (in_typeset & ~typed.ordered_among(np.arange(count))).any():
            return typed, []
        text = (
            "As in MrBayes, the file's TYPESET is not applied. To order those characters, add "
            f"--ordered {site_ranges(np.flatnonzero(in_typeset))}"
        )
        return typed, [("not-applied", text)]

    def _divide(self, block: Block | None) -> None:
        """Makes the partitions. One that has several alphabets becomes a piece for each."""
        kept, sites = self.alignment, self._excluded_sites
        self._given = self._sources.partitions(block, sites)  # their sites count along the file
        new_place = np.cumsum(~sites) - 1
        self._pieces = [
            data_types.split(kept, replace(p, sites=new_place[p.sites])) if p.sites.size else []
            for p in self._given
        ]
        self.partitions, self.settings = data_types.with_asked_models(
            kept, list(chain(*self._pieces)), self.settings
        )
        counts = self.settings.constant_sites
        self.alignment = data_types.with_constant_sites(kept, self.partitions, counts)
        if emptied := [p.name for p in self._given if not p.sites.size]:
            self._warn("reading", f"All of {listed_names(emptied)} is excluded: no partition.")
        self.remarks = _left_out(self._names(self._excluded_taxa), sites)
        self.remarks += data_types.remarks_on(self.alignment, self.site_numbers)

    def _are_divisions_of(self, block: Block) -> bool:
        """Whether the partitions are the block's own."""
        try:
            own = self._sources.divide(block, self._excluded_sites)
        except InputError:  # a faulty partitioning that the options have replaced
            return False
        return [p.sites.tobytes() for p in own] == [p.sites.tobytes() for p in self._given]

    def _divisions(self, block: Block) -> list[Division]:
        """The block's division, which holds its model, for each of the partitions."""
        divisions = block.divisions
        if all(division == divisions[0] for division in divisions):
            return divisions[:1] * len(self.partitions)
        if not self._are_divisions_of(block):
            raise InputError(
                f"the MrBayes block sets models for the divisions of {block.scheme_name!r}, which "
                "do not fit other partitions. Change its 'set partition' and 'applyto' instead."
            )
        return [each for each, pieces in zip(divisions, self._pieces, strict=True) for _ in pieces]

    def _follow(self, block: Block, asked_model: str) -> list[Statement]:
        """For --mrbayes. Like the next two methods, it returns the statements that it applied."""
        sources, sites, own_clades = self._sources, self._excluded_sites, self.settings.clades
        made = Translation(
            block,
            self._divisions(block),
            self.partitions,
            self.alignment,
            ~self._excluded_taxa,
            self.settings,
            keeps_divisions=self._are_divisions_of(block),
        )
        self._warn("not-applied", *made.warnings)
        self._warn("reading", *made.readings)
        if not (obeyed := [s for s in sources.statements if s.block == "mrbayes"]):
            self._warn("not-applied", _NO_BLOCK)
        doubtful = set(block.moves_turned_off)
        if idle := [statement for statement in block.skipped if statement not in doubtful]:
            self.remarks.append(f"Skipped, as they leave the posterior alone: {with_lines(idle)}")
        ordered = self._typed.ordered
        order = "none" if ordered is None else site_ranges(np.flatnonzero(ordered))
        self.partitions = made.partitions
        self.settings = settings = replace(
            made.settings,
            exclude_sites=(site_ranges(np.flatnonzero(sites)),) if sites.any() else (),
            exclude_taxa=self._names(self._excluded_taxa),
            ordered=None if ordered is self._whole.ordered else order,
        )
        as_typed = replace(
            settings,
            model=model_option(self.alignment, self.partitions, settings.model) or asked_model,
            clades=own_clades or (sources.block_path if settings.clades else ()),
        )
        command = equivalent_command(as_typed, sources, block.scheme_name, len(self._given))
        self.remarks.append(f"Without --mrbayes: {command}")
        return obeyed

    def _models(self, block: Block) -> list[Statement]:
        """For a block as --partitions: takes its models, unless others have been given."""
        settings, models = self.settings, None
        if isinstance(settings.model, Default) and not any(p.model for p in self._given):
            try:
                alphabets = [self.alignment.alphabet_of(p.sites) for p in self.partitions]
                models = partition_models.models_of(block, self._divisions(block), alphabets)
            except InputError as why:
                self._warn("not-applied", f"The block's models give way to {settings.model}: {why}")
        if models:
            pairs = zip(self.partitions, models, strict=True)
            self.partitions = [replace(partition, model=model) for partition, model in pairs]
            self._warn(
                "reading",
                f"{settings.partitions}: the models are those of the MrBayes block, but with our "
                "priors, and each partition has its own parameters and rate. For all of it, add "
                "--mrbayes.",
            )
        return partition_models.in_effect(block, with_models=bool(models))

    def _clades(self, block: Block) -> list[Statement]:
        """For a block as --clades: takes the clades that it would enforce, with their ages."""
        for statement, fault in block.faults:
            if statement.keyword in ("constraint", "calibrate", "taxset", "prset"):
                raise InputError(fault)
        if not in_force(block):
            raise InputError(
                f"{self.settings.clades}: its MrBayes block enforces no constraint. Name them in "
                "'prset topologypr=constraints(...);', or give a table of clades."
            )
        aged = block.divisions[0].options["nodeagepr"].word != "unconstrained"
        if aged and not dates_the_tips(self.settings):
            require_present_tips(block)
        clades = clades_of(block, ~self._excluded_taxa, rooted=True, aged=aged)
        self.settings = replace(self.settings, clades=clades)
        return [s for s in block.followed if s.keyword in ("constraint", "calibrate")]


def _left_out(taxa: Sequence[str], sites: NDArray[np.bool_]) -> list[str]:
    parts = [f"the taxa {listed_names(taxa)}"] if taxa else []
    if sites.any():
        ranges = listed(site_ranges(np.flatnonzero(sites)).split(","))
        parts.append(f"{sites.sum()} of {len(sites)} sites ({ranges})")
    return [_LEFT_OUT + "; ".join(parts)] if parts else []
