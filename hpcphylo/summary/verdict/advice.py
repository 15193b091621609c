"""The `advice` and `notes` of a summary: what to try next, and what to bear in mind."""

import shlex
from pathlib import Path

from hpcphylo.summary.summary_json import Summary
from hpcphylo.summary.trees.layout import TreeLayout
from hpcphylo.summary.verdict import causes
from hpcphylo.summary.verdict.independence import search_objections

# A summary names no directory: it may be moved, and one seed gives one summary anywhere.
RESUME_COMMAND = "hpcphylo resume DIR"
LET_IT_RUN = f"Let the run go on; if it has stopped, continue it: {RESUME_COMMAND}"
MISSED_PEAK = "annealed particles found a peak that the chains lack"
# This precision, about the field's usual standard, is suggested if a run must grow so many times.
_COARSE_PRECISION = 0.02
_MUCH_LONGER = 3
_MISLEADING = 1.5  # times the true ESS


def resume_command(folder: Path | str) -> str:
    path = f"./{folder}" if str(folder).startswith("-") else str(folder)
    return RESUME_COMMAND.replace("DIR", shlex.quote(path))


def advice(summary: Summary) -> list[str]:
    if summary["converged"]:
        return []
    if any(phrase.startswith(MISSED_PEAK) for phrase in summary["missing"]):
        return ["More samples will not find that peak. Run again with --warm-up 4 and a new seed."]
    if stopped_on_parameters(summary) and summary["finished"]:
        return [f"For the tree too, go on: {RESUME_COMMAND} --until all"]
    if search_objections(summary["search"]) and summary["finished"]:  # else it will search again
        again = ["Peaks are hard to find here, and more samples will not help: use --warm-up 4."]
        return again + (_steps(summary) if len(summary["missing"]) > 1 else [])
    return _steps(summary)


def stopped_on_parameters(summary: Summary) -> bool:
    return summary["run"]["until"] == "parameters" and summary["verdicts"]["parameters"]


def _steps(summary: Summary) -> list[str]:
    run = summary["run"]
    guided = "--base guided, " if run["base"] != "guided" else ""
    if run["sampler"] == "smc":
        return [f"Run again with {guided}more --particles, or with the default sampler."]

    peaks = causes.separate_peaks(summary)
    slow = (causes.slow_splits, causes.uncrossed_peaks, causes.slow_parameters)
    steps = [peaks] if peaks else [found for cause in slow if (found := cause(summary))]
    needed = None if peaks else causes.iterations_needed(summary)
    if not summary["finished"]:
        steps.append(LET_IT_RUN)
    elif needed and not steps:
        steps.append(f"The run is too short. Try: {RESUME_COMMAND} --iterations {needed}")
    else:
        steps.append(f"Sample for longer: {RESUME_COMMAND} --iterations {needed or 'N'}")
    done = summary["samples"]["per_chain"] * summary["samples"]["every"]
    if (needed or 0) > _MUCH_LONGER * done and run["precision"] < _COARSE_PRECISION:
        steps.append(
            f"If split probabilities to within {_COARSE_PRECISION} will do, a run with "
            f"--precision {_COARSE_PRECISION} ends much sooner."
        )
    if run["chains"] < 2:
        steps.insert(0, "Run again with --chains 2 or more.")
    if run["base"] != "guided":
        steps.append("Run again with --base guided: the prior base mixes slowly on real data.")
    if not run["tree_moves"]:
        steps.append("Run again without --no-tree-moves.")
    return steps


def notes(summary: Summary, layout: TreeLayout) -> list[str]:
    found = []
    if summary["provisional"]:
        found.append(
            "The run has no samples yet. This is the consensus of the best trees that warm-up has "
            "met. It has no support values, and its branches and their lengths may still change."
        )
    elif not summary["finished"]:
        found.append("The run has not finished: these are its samples so far.")
    if (inflation := summary["convergence"]["log_ess_inflation"] or 1) > _MISLEADING:
        found.append(
            f"Tracer takes each log for one sequence, and will show up to {inflation:.1f} times "
            "the true ESS, since the walkers take turns in it. Go by the figures here."
        )
    if summary["outgroup"] and summary["rooted"]:
        found.append("A clock tree has its own root, so the outgroup was not used.")
    elif summary["outgroup"] and not layout.outgroup_is_a_split:
        found.append(
            "No branch of the consensus separates the outgroup from the other taxa. "
            "It is drawn from the branch that comes closest."
        )
    return found
