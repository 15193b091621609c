"""What close genomes need: the sites that a VCF leaves out, and the sparse likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import commonest
from hpcphylo.formats.alignments.vcf import with_reference
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.sparse_groups import can_be_sparse, sparse_group
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.settings import Settings

# The sparse kernel is considered only for so many taxa, of which a sample differs from its
# consensus at no more than this share of the sites.
_FEWEST_TAXA, _SAMPLED_TAXA, _MOST_DIVERGENCE = 40, 32, 0.01


def with_all_sites(alignment: Alignment, settings: Settings) -> Alignment:
    if settings.reference is None:
        return alignment
    if not alignment.listed_sites:
        raise InputError(f"--reference is for a VCF, and this is {alignment.format}. Leave it out.")
    if settings.constant_sites is not None:
        raise InputError("--constant-sites takes the place of --reference. Give one of the two.")
    return with_reference(alignment, settings.reference)


def require_constant_sites(data: Alignment, models: Sequence[SiteModel]) -> None:
    if data.listed_sites and not (data.constant_sites or all(m.variable_only for m in models)):
        raise InputError(
            "a VCF lists only the sites that vary, which alone would make every branch far too "
            "long. Give its genome with --reference, or the counts of its other sites with "
            "--constant-sites A,C,G,T."
        )


def with_likelihood(
    settings: Settings, data: Alignment, partitions: Sequence[Partition]
) -> Settings:
    """The settings with `dense` or `sparse`. The choice is by counts, so any machine makes it."""
    models = [parse_model(partition.model or settings.model) for partition in partitions]
    able = [pair for pair in zip(models, partitions, strict=True) if can_be_sparse(pair[0])]
    if settings.likelihood == "sparse" and not able:
        raise InputError("--likelihood sparse is for DNA without +ASC. Leave it out.")
    if settings.likelihood != "auto":
        return settings
    pays = able and _are_close(data) and sum(_saving(data, *pair) for pair in able) > 0
    return replace(settings, likelihood="sparse" if pays else "dense")


def _are_close(data: Alignment) -> bool:
    if len(data.taxa) < _FEWEST_TAXA or data.alphabet != "dna":
        return False
    sample = np.asarray(data.cells[:: 1 + len(data.taxa) // _SAMPLED_TAXA])
    is_base = np.isin(np.arange(256), list(b"ACGT"))[sample]
    differences = np.count_nonzero(is_base & (sample != commonest(sample, b"ACGT")))
    return differences <= _MOST_DIVERGENCE * (
        is_base.sum() + len(sample) * sum(data.constant_sites)
    )


def _saving(data: Alignment, model: SiteModel, partition: Partition) -> float:
    """The work of a step of pruning that the sparse kernel would save."""
    group = sparse_group(model, data, partition.sites)
    return group.dense_work - group.work if group else 0
