"""The lines that a run prints before it starts: the data, the model, the sampler and the ranks."""

from collections import Counter

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed
from hpcphylo.model.priors import Prior
from hpcphylo.runs.memory import format_bytes, memory_per_rank
from hpcphylo.summary.run_folder import read_record
from hpcphylo.version import VERSION

_MOST_PARTITIONS_IN_FULL = 6
_MOST_ROWS = 10


def opening_lines(analysis: Analysis, ranks: int) -> list[str]:
    settings, teams = analysis.settings, analysis.site_plan.for_sampling(ranks)
    layout = analysis.layout(len(teams))
    taxa, sites = analysis.alignment.cells.shape
    return [
        f"hpcphylo {VERSION}: {analysis.alignment_name}, {taxa} taxa x {sites} sites",
        *(f"Warning: {warning['text']}" for warning in analysis.warnings),
        *(remark for remark in analysis.remarks if remark not in analysis.model_lines),
        *_model_in_short(analysis),
        f"Sampler: {settings.sampler}, {settings.proposal} on the {settings.base} base; "
        f"seed {settings.seed}; {analysis.posterior.patterns.path} kernel; "
        f"up to {format_bytes(memory_per_rank(analysis, ranks))} per rank",
        f"Layout: {layout.describe(teams, ranks)}",
        *([f"Warning: {waste}"] if (waste := layout.warning(ranks - sum(teams))) else []),
    ]


def _model_in_short(analysis: Analysis) -> list[str]:
    """The model in words. Many partitions are grouped by their substitution models and priors."""
    model, lines = analysis.posterior.model, analysis.model_lines
    if len(model.partitions) <= _MOST_PARTITIONS_IN_FULL:
        return list(lines)
    having: dict[str, list[Partition]] = {}
    for partition, substitution in zip(model.partitions, model.substitutions, strict=True):
        having.setdefault(substitution.name, []).append(partition)
    groups = sorted(having.items(), key=lambda group: -len(group[1]))
    table = [f"  {'model':<14}{'partitions':>10}{'sites':>10}  names"]
    for name, group in groups[:_MOST_ROWS]:
        sites, names = sum(len(p.sites) for p in group), listed([p.name for p in group], 2)
        table.append(f"  {name:<14}{len(group):>10}{sites:>10}  {names}")
    if len(groups) > _MOST_ROWS:
        table.append(f"  and {len(groups) - _MOST_ROWS} more models; `hpcphylo check` lists all")
    priors: dict[str, list[str]] = {}
    for parameter in model.parameters:
        priors.setdefault(parameter.kind, []).append(_prior_in_short(parameter.prior))
    for kind, texts in priors.items():
        counts = Counter(texts).most_common()
        each = [f"{text} for {count}" for text, count in counts] if len(texts) > 1 else texts
        table.append(f"Prior on {kind}: {listed(each, 3)}")
    others = [line for line in lines if not line.startswith(("Model of ", "Prior on "))]
    return [others[0], *table, *others[1:]]


def _prior_in_short(prior: Prior) -> str:
    if len(prior.arguments) <= _MOST_ROWS:
        return str(prior)
    if len(set(prior.arguments)) == 1:
        return f"{prior.family}({prior.arguments[0]:g} for each)"
    return f"{prior.family}({listed([f'{number:g}' for number in prior.arguments], 4)})"


def resuming_lines(analysis: Analysis, checkpoint: Arrays, *, has_new_goal: bool) -> list[str]:
    record = read_record(checkpoint)
    if record.finished and not has_new_goal:
        return ["This run has already finished. To extend it, give --iterations."]
    present = {"vector path": analysis.posterior.patterns.path, "hpcphylo": VERSION}
    return ["Resuming from the checkpoint."] + [
        f"Warning: the run used {name} {record.versions[name]} and now uses {version}. It "
        "stays valid, but rounding may differ from an uninterrupted run."
        for name, version in present.items()
        if record.versions[name] != version
    ]
