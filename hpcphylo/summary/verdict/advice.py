"""What a summary tells its reader to try, and what to bear in mind."""

from typing import Any

from hpcphylo.summary.trees.layout import TreeLayout
from hpcphylo.summary.verdict import causes

# A summary names no directory: it may be moved, and one seed gives one summary anywhere.
RESUME_COMMAND = "hpcphylo resume DIR"
# About the field's usual standard, and how much longer a run must be before it is suggested.
_COARSE_PRECISION = 0.02
_MUCH_LONGER = 3
_MANY_SEEN_ONCE = 0.05
_MISLEADING = 1.5  # times the true ESS


def advice(summary: dict[str, Any]) -> list[str]:
    if summary["converged"]:
        return []
    run = summary["run"]
    search = summary["search"]
    if search and search["fewest_finds"] < search["wanted_finds"]:
        again = ["Peaks are hard to find here, and more samples will not help: use --warm-up 4."]
        return again + (_steps(summary) if len(summary["missing"]) > 1 else [])
    if run["until"] == "parameters" and summary["verdicts"]["parameters"] and summary["finished"]:
        return [f"For the tree too, go on: {RESUME_COMMAND} --until all"]
    return _steps(summary)


def _steps(summary: dict[str, Any]) -> list[str]:
    run = summary["run"]
    guided = "--base guided, " if run["base"] != "guided" else ""
    if run["sampler"] == "smc":
        return [f"Run again with {guided}more --particles, or with the default sampler."]

    peaks = causes.separate_peaks(summary)
    slow = [
        causes.slow_splits(summary),
        causes.uncrossed_peaks(summary),
        causes.slow_parameters(summary),
    ]
    slow = [peaks] if peaks else slow
    steps = [cause for cause in slow if cause]
    needed = None if peaks else causes.iterations_needed(summary)
    if not summary["finished"]:
        steps.append(f"Let the run go on; if it has stopped, continue it: {RESUME_COMMAND}")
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


def what_to_rely_on(summary: dict[str, Any]) -> str:
    """For a run that has not converged."""
    if summary["verdicts"]["parameters"]:
        return "The parameters have converged, but do not rely on the splits' probabilities yet."
    if summary["verdicts"]["topology"]:
        return "The topology has converged, but do not rely on the parameters yet."
    return "Do not rely on the figures below yet."


def notes(summary: dict[str, Any], layout: TreeLayout) -> list[str]:
    found = []
    if not summary["finished"]:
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


def credible_set_sentence(topologies: dict[str, Any]) -> str:
    size = topologies["credible_set_size"]
    if topologies["share_seen_once"] > _MANY_SEEN_ONCE:
        return (
            f"The 95% credible set is too large to sample fully: it has at least {size:,} "
            f"topolog{'y' if size == 1 else 'ies'}, and {topologies['share_seen_once']:.0%} of "
            "the samples are of a topology that was seen only once."
        )
    return (
        f"The 95% credible set has {size:,} topolog{'y' if size == 1 else 'ies'}; the most "
        f"frequent has probability {topologies['credible_set'][0]['probability']:.2f}."
    )
