"""The command line that asks for the same analysis as a MrBayes block, without --mrbayes."""

import shlex
from collections.abc import Sequence
from os import PathLike

import numpy as np

from hpcphylo.analysis.sources import Sources
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.settings import Default, Settings


def model_option(alignment: Alignment, partitions: Sequence[Partition], usual: str) -> str | None:
    """The --model that gives these models; None if they differ within an alphabet."""
    models: dict[str, str] = {}
    for partition in partitions:
        model = partition.model or usual
        if models.setdefault(alignment.alphabet_of(partition.sites), model) != model:
            return None
    return ",".join(models.values())


def equivalent_command(settings: Settings, sources: Sources, scheme: str, partitions: int) -> str:
    """`scheme` is the name of the block's partitioning, and `partitions` their number."""
    source = settings.partitions or (sources.block_path if partitions > 1 else None)
    named = scheme if source == sources.block_path and partitions > 1 else None
    # What Python callers give in place of a file cannot go on a command line.
    files = {n: [v] for n, v in vars(settings).items() if isinstance(v, str | PathLike)}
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
        "dates": files.get("dates", []),
        "date-field": [settings.date_field],
        "undated": [] if settings.undated == "error" else [settings.undated],
        "ages": files.get("ages", []),
        "clades": files.get("clades", []),
        "link": settings.link,
        "fix": [f"{n}={','.join(map(str, np.ravel(value)))}" for n, value in settings.fix.items()],
        "prior": [f"{name}={prior}" for name, prior in settings.priors.items()],
    }
    words = ["hpcphylo", "run", sources.alignment.path or "ALIGNMENT", "-o", "DIR"]
    for option, values in options.items():
        for value in map(str, filter(None, values)):
            words += [f"--{option}={value}"] if value.startswith("-") else [f"--{option}", value]
    return shlex.join([*words, "--prior-only"] if settings.prior_only else words)
