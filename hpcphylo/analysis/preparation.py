"""From an alignment and a request to the data and the model that are to be analysed.

assembly.py applies the options to the data. This file then checks that the models suit those data,
screens them for likely mistakes, and adds the dates and clades.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis import data_types, genomes
from hpcphylo.analysis.assembly import Assembly
from hpcphylo.analysis.dating import with_dating
from hpcphylo.analysis.screening.screen import Finding, screen
from hpcphylo.analysis.tip_dates import without_undated
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.read import compacted
from hpcphylo.formats.partitions.division import site_ranges
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.fit import require_fit
from hpcphylo.model.links import EQUAL_RATES
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.settings import ModelSettings, Settings


@dataclass(frozen=True)
class Prepared:
    alignment: Alignment  # without excluded taxa and sites
    partitions: tuple[Partition, ...]
    settings: ModelSettings
    warnings: tuple[dict[str, str], ...]  # each with a "kind" and a "text"
    remarks: tuple[str, ...]  # what was left out, and what a MrBayes block came to
    site_numbers: NDArray[np.intp]  # the place in the file of each site that is left, from 1


def prepare(alignment: Alignment, settings: Settings) -> Prepared:
    alignment = compacted(genomes.with_all_sites(alignment, settings))
    settings, findings = without_undated(settings, alignment.taxa)
    settings, unselected = data_types.without_selection(settings)
    made = Assembly(alignment, settings)
    data, partitions, numbers = made.alignment, made.partitions, made.site_numbers
    models = [parse_model(partition.model or made.settings.model) for partition in partitions]
    require_fit(data, partitions, models, ignored=made.settings.prior_only, numbers=numbers)
    genomes.require_constant_sites(data, models)
    findings += screen(data, partitions, made.settings.model)
    findings += [("not-applied", text) for text in unselected]
    if (unseen := numbers[data_types.ruled_out(data, partitions, models)]).size:
        informative_only = any(model.informative_only for model in models)
        kinds = "constant or uninformative" if informative_only else "constant"
        text = (
            f"Under +ASC, characters that are {kinds}, or could be through missing data and "
            f"polymorphisms, are left out: {data_types.in_short(unseen)}."
        )
        findings.append(("constant-characters", text))
        if settings.mrbayes and len(partitions) > 1 and EQUAL_RATES not in made.settings.link:
            # MrBayes does not count these characters in the mean of the partitions' rates.
            excluded = (*settings.exclude_sites, site_ranges(unseen - 1))
            made = Assembly(alignment, replace(settings, exclude_sites=excluded))
    made.settings = genomes.with_likelihood(made.settings, made.alignment, made.partitions)
    return _with_dating(made, made.alignment, alignment.taxa, findings)


def prepare_without_data(sites: int, settings: Settings, taxa: Sequence[str] = ()) -> Prepared:
    """The partitions and their models, for sequences that are yet to be simulated."""
    made = Assembly(Alignment((), np.empty((0, sites), np.uint8)), settings)
    return _with_dating(made, replace(made.alignment, taxa=tuple(taxa)), taxa, [])


def _with_dating(
    made: Assembly, data: Alignment, all_taxa: Sequence[str], findings: list[Finding]
) -> Prepared:
    settings, of_dating = with_dating(made.settings, data, made.partitions, all_taxa)
    findings = made.findings + findings + of_dating
    return Prepared(
        replace(data, warnings=tuple(text for _, text in findings)),
        tuple(made.partitions),
        settings,
        tuple({"kind": kind, "text": text} for kind, text in findings),
        tuple(made.remarks),
        made.site_numbers,
    )
