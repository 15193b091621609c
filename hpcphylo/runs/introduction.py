"""What a run says before it starts."""

from hpcphylo.arrays import Arrays
from hpcphylo.parallel.group import Group
from hpcphylo.runs.analysis import Analysis
from hpcphylo.runs.memory import format_bytes, memory_per_rank
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.results import read_record
from hpcphylo.version import VERSION


def introduce(analysis: Analysis, world: Group, progress: Progress) -> None:
    settings, layout = analysis.settings, analysis.layout(world.size)
    taxa, sites = analysis.alignment.cells.shape
    progress.say(f"hpcphylo {VERSION}: {analysis.alignment_name}, {taxa} taxa x {sites} sites")
    for line in (
        *(f"Warning: {text}" for text in analysis.alignment.warnings),
        *analysis.model_lines,
    ):
        progress.say(line)
    progress.say(
        f"Sampler: {settings.sampler}, {settings.proposal} on the {settings.base} base; "
        f"seed {analysis.seed}; {analysis.posterior.patterns.path} kernel; "
        f"up to {format_bytes(memory_per_rank(analysis, world.size))} per rank"
    )
    progress.say(f"Layout: {layout.describe()}")
    if warning := layout.warning():
        progress.say(f"Warning: {warning}")


def remark_on_resuming(
    analysis: Analysis, checkpoint: Arrays, iterations: int | None, progress: Progress
) -> None:
    record = read_record(checkpoint)
    if record.finished and iterations is None:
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
