"""The table of one analysis on several numbers of ranks."""

from benchmarks import table
from benchmarks.bench import same_chain_files
from benchmarks.whole_run import WholeRun


def report(runs: dict[int, WholeRun]) -> None:
    fewest = runs[min(runs)]
    phases = list(fewest.timing["phases"])
    table.begin(
        *("ranks", "wall s", "busy s", "critical path s", *phases),
        *("speed-up of the path", "of the wall", "MB of a rank", "same chain files"),
    )
    for ranks, run in runs.items():
        table.row(
            *(ranks, run.wall, run.cpu(), run.path(), *map(run.path, phases)),
            *(fewest.path() / run.path(), fewest.wall / run.wall, run.megabytes),
            same_chain_files(fewest.folder, run.folder),
        )
