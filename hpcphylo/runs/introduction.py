"""What a run says before it starts."""

from collections import Counter

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.arrays import Arrays
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed
from hpcphylo.model.priors import Prior
from hpcphylo.parallel.group import Group
from hpcphylo.runs.memory import format_bytes, memory_per_rank
from hpcphylo.runs.progress import Progress
from hpcphylo.summary.results import read_record
from hpcphylo.version import VERSION

_MOST_PARTITIONS_IN_FULL = 6
_MOST_ROWS = 10


def introduce(analysis: Analysis, world: Group, progress: Progress) -> None:
    settings, teams = analysis.settings, analysis.site_plan.for_sampling(world.size)
    layout = analysis.layout(len(teams))
    taxa, sites = analysis.alignment.cells.shape
    progress.say(f"hpcphylo {VERSION}: {analysis.alignment_name}, {taxa} taxa x {sites} sites")
    for line in (
        *(f"Warning: {warning['text']}" for warning in analysis.warnings),
        *(remark for remark in analysis.remarks if remark not in analysis.model_lines),
        *_model_in_short(analysis),
    ):
        progress.say(line)
    progress.say(
        f"Sampler: {settings.sampler}, {settings.proposal} on the {settings.base} base; "
        f"seed {analysis.settings.seed}; {analysis.posterior.patterns.path} kernel; "
        f"up to {format_bytes(memory_per_rank(analysis, world.size))} per rank"
    )
    progress.say(f"Layout: {layout.describe(teams, world.size)}")
    if warning := layout.warning(world.size - sum(teams)):
        progress.say(f"Warning: {warning}")


def _model_in_short(analysis: Analysis) -> list[str]:
    """Many partitions get a row for each model, and a line for each prior that they have."""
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


def remark_on_resuming(
    analysis: Analysis,
    checkpoint: Arrays,
    iterations: int | None,
    progress: Progress,
    *,
    has_new_goal: bool,
) -> None:
    record = read_record(checkpoint)
    if record.finished and iterations is None and not has_new_goal:
        progress.say("This run has already finished. To extend it, give --iterations.")
        return
    progress.say("Resuming from the checkpoint.")
    present = {"vector path": analysis.posterior.patterns.path, "hpcphylo": VERSION}
    for name, version in present.items():
        if record.versions[name] != version:
            progress.say(
                f"Warning: the run used {name} {record.versions[name]} and now uses {version}. It "
                "stays valid, but rounding may differ from an uninterrupted run."
            )
