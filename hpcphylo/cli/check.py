"""What `hpcphylo check` reports about an analysis without running it, as JSON and as text."""

from pathlib import Path
from typing import Any

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.formats.alignments.alphabets import NOUNS
from hpcphylo.formats.alignments.read import describe, read_alignment
from hpcphylo.runs.cost import forecast_cost
from hpcphylo.runs.memory import format_bytes, machine_memory, memory_per_rank
from hpcphylo.runs.sampling.forecast import format_seconds
from hpcphylo.settings import Settings


def checked(path: Path, settings: Settings) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The data as a run would take them, after exclusions, and the remarks that it would print."""
    alignment = read_alignment(path)
    made = Analysis.plan(alignment, "", settings)
    model, remarks = made.posterior.model, made.remarks
    partitions = [
        {"name": partition.name, "sites": len(partition.sites), "model": substitution.name}
        for partition, substitution in zip(model.partitions, model.substitutions, strict=True)
    ]
    extra: dict[str, Any] = {"format": alignment.format, "warnings": made.warnings}
    extra |= {"memory_bytes": memory_per_rank(made, 1), "useful_ranks": made.useful_ranks}
    cost = forecast_cost(made)
    extra["seconds"] = cost and float(f"{cost.seconds:.2g}")
    if model.dating or model.has_clades:
        extra |= {name: getattr(made.settings, name) for name in ("dates", "ages", "clades")}
        remarks += tuple(line for line in model.describe() if not line.startswith("Model"))
    return describe(made.alignment) | extra | {"partitions": partitions}, remarks


def check_lines(name: str, found: dict[str, Any], remarks: tuple[str, ...]) -> list[str]:
    taxa, counts, memory = found["taxa"], found["counts"], found["memory_bytes"]
    width = max(len("partition"), *(len(each["name"]) for each in found["partitions"]))
    return [
        f"{name}: {found['format']}, {NOUNS.get(found['alphabet'], 'mixed data')}",
        f"{len(taxa)} taxa: {', '.join(taxa if len(taxa) <= 8 else (*taxa[:5], '...', taxa[-1]))}",
        f"{found['sites']} sites, {found['patterns']} distinct patterns",
        ", ".join(f"{state} {count}" for state, count in counts.items()),
        f"{1 - sum(counts.values()) / (len(taxa) * found['sites']):.1%} gaps or ambiguous",
        f"{'partition':<{width}}{'sites':>9}  model",
        *(f"{p['name']:<{width}}{p['sites']:>9}  {p['model']}" for p in found["partitions"]),
        *remarks,
        f"A run needs up to {format_bytes(memory)} of the {format_bytes(machine_memory())} here.",
        f"It can use up to {found['useful_ranks']} ranks well, each with at most that memory.",
        _time_line(found["seconds"]),
    ]


def _time_line(seconds: float | None) -> str:
    if seconds is None:
        return (
            "Its time cannot be forecast without --iterations, since this sampler may mix slowly."
        )
    return f"It may take about {format_seconds(seconds)} of CPU time here; hard data take longer."
