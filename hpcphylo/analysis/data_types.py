"""The data types of an alignment: partitions and a model for each, and what options add to them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import ALPHABETS, Alignment
from hpcphylo.formats.alignments.alphabets import NOUNS
from hpcphylo.formats.partitions.division import site_ranges
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed, shown
from hpcphylo.model.sites.alphabets import BY_NAME
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.substitution import DEFAULT_MODELS, models_by_alphabet
from hpcphylo.settings import Default, Settings

ORDERED, CONSTANT = "Ordered characters: ", "Further constant sites: "
_MOST_CONSTANT_SITES = 10**12


def without_selection(settings: Settings) -> tuple[Settings, list[str]]:
    """The settings without RAxML's AUTO, and a warning: `hpcphylo models` chooses a matrix here."""
    if not re.fullmatch("(?i)(?:PROTGAMMA)?AUTO", settings.model):
        return settings, []
    text = f"--model {settings.model} selects nothing: the default is used. `hpcphylo models` does."
    return replace(settings, model=Settings().model), [text]


def with_default_model(settings: Settings, alignment: Alignment) -> Settings:
    """The settings with the default model of the data's type, if the user named no model."""
    if not isinstance(settings.model, Default):
        return settings
    first = min(alignment.by_alphabet(), key=ALPHABETS.index)
    return replace(settings, model=Default(DEFAULT_MODELS[first]))


def split(alignment: Alignment, partition: Partition) -> list[Partition]:
    """The partition as one part for each alphabet that it spans."""
    parts = alignment.by_alphabet(partition.sites)
    prefix = "" if partition.name == "all" else partition.name + "_"
    return [
        replace(partition, name=prefix + alphabet if len(parts) > 1 else partition.name, sites=own)
        for alphabet, own in parts.items()
    ]


def with_asked_models(
    alignment: Alignment, partitions: Sequence[Partition], settings: Settings
) -> tuple[list[Partition], Settings]:
    """Shares out a list in --model: the first stays in the settings, the others go to
    partitions."""
    asked = models_by_alphabet(settings.model)
    if alignment.taxa and (len(asked) > 1 or alignment.alphabet == "mixed"):
        for alphabet in set(asked) - set(alignment.by_alphabet()):
            raise InputError(
                f"--model {asked[alphabet]} is for {NOUNS[alphabet]}, and the data have none."
            )
    if len(asked) == 1:
        return list(partitions), settings
    if not alignment.taxa:
        raise InputError("simulate takes several models from a --partitions file, not as a list.")
    first = asked.pop(next(iter(asked)))
    return _filled(alignment, partitions, asked), replace(settings, model=first)


def with_default_models(
    alignment: Alignment, partitions: Sequence[Partition], settings: Settings
) -> list[Partition]:
    """The partitions of mixed data, with default models for the alphabets that --model omits."""
    asked = models_by_alphabet(settings.model)
    others = {
        alphabet: model for alphabet, model in DEFAULT_MODELS.items() if alphabet not in asked
    }
    return _filled(alignment, partitions, others if alignment.alphabet == "mixed" else {})


def _filled(
    alignment: Alignment, partitions: Sequence[Partition], models: dict[str, str]
) -> list[Partition]:
    return [
        replace(each, model=each.model or models.get(alignment.alphabet_of(each.sites)))
        for each in partitions
    ]


def with_order(alignment: Alignment, ordered: NDArray[np.bool_]) -> Alignment:
    """The alignment with these sites ordered. As in NEXUS, only standard characters can be."""
    standard = np.zeros(len(ordered), bool)
    standard[alignment.by_alphabet().get("standard", [])] = True
    return replace(alignment, ordered=ordered & standard if (ordered & standard).any() else None)


def with_constant_sites(
    alignment: Alignment, partitions: Sequence[Partition], counts: str | Sequence[int] | None
) -> Alignment:
    if counts is None:
        return alignment
    if len(partitions) > 1 or alignment.alphabet == "standard":
        raise InputError(
            "--constant-sites is for DNA or protein in one partition. Give the variable "
            "partitions a model with +ASC instead."
        )
    states = BY_NAME[alignment.alphabet].states
    words = re.split(r"[\s,/]+", counts.strip()) if isinstance(counts, str) else map(str, counts)
    numbers = [int(word) if re.fullmatch("[0-9]{1,13}", word) else -1 for word in words]
    if len(numbers) != len(states) or not 0 <= min(numbers) <= max(numbers) <= _MOST_CONSTANT_SITES:
        raise InputError(
            f"--constant-sites takes {len(states)} whole numbers up to 10^12, for "
            f"{','.join(states)}, not {shown(str(counts))}."
        )
    return replace(alignment, constant_sites=tuple(numbers))


def ruled_out(
    alignment: Alignment, partitions: Sequence[Partition], substitutions: Sequence[SiteModel]
) -> NDArray[np.bool_]:
    """Which sites their models leave out, as Mk+ASC does with constant characters."""
    found = np.zeros(alignment.cells.shape[1], bool)
    for partition, model in zip(partitions, substitutions, strict=True):
        found[partition.sites] = model.left_out(alignment, partition.sites)
    return found


def in_short(numbers: NDArray[np.intp]) -> str:
    """A count and a short list of sites, which are numbered from 1."""
    return f"{len(numbers)} ({listed(site_ranges(numbers - 1).split(','))})"


def remarks_on(alignment: Alignment, numbers: NDArray[np.intp]) -> list[str]:
    remarks = []
    if alignment.ordered is not None and alignment.ordered.any():
        remarks.append(ORDERED + in_short(numbers[alignment.ordered]))
    if alignment.constant_sites:
        states = BY_NAME[alignment.alphabet].states
        pairs = zip(states, alignment.constant_sites, strict=True)
        remarks.append(CONSTANT + ", ".join(f"{state} {count}" for state, count in pairs))
    return remarks
