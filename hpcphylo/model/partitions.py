"""What `--partitions` gives: codon positions, or a file's partitions with our models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcphylo.errors import InputError
from hpcphylo.formats.partitions.files import PartitionFile, parse_partition_file
from hpcphylo.formats.partitions.nexus import NexusSets
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.sites.foreign_names import adopt_models, judge_labels


def read_partitions(spec: str, site_count: int) -> list[Partition]:
    """`spec` is `codon` or a file, which must put each site in exactly one partition."""
    if is_codon(spec):
        return codon_positions([site_count])
    return read_partition_file(spec, site_count).divide(np.zeros(site_count, bool))


def is_codon(spec: object) -> bool:
    return str(spec).lower() == "codon"


def codon_positions(lengths: Sequence[int]) -> list[Partition]:
    """The three codon positions of loci with these lengths, each of which begins a codon."""
    if max(lengths) < 3:
        raise InputError(f"Codon positions need at least 3 sites; there are {max(lengths)}.")
    position = np.concatenate([np.arange(length) % 3 for length in lengths])
    return [Partition(f"pos{each + 1}", np.flatnonzero(position == each)) for each in range(3)]


def read_partition_file(
    path: str,
    site_count: int,
    scheme: str | None = None,
    model: str = "K2P",
    divisions: Sequence[tuple[str, str]] = (),
) -> PartitionFile:
    """`model` is the one that a file's `DNA` stands for, and `divisions` the default scheme."""
    nexus_sets = NexusSets(site_count, divisions, judge_labels)
    found = parse_partition_file(path, site_count, scheme, nexus_sets)
    return replace(found, warnings=found.warnings + adopt_models(found.site_sets, model))
