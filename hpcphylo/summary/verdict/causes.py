"""Why a run has not converged. Each cause is a sentence, or None if there is no sign of it."""

import math
from collections import Counter

import numpy as np

from hpcphylo.convergence.limits import Limits
from hpcphylo.convergence.monitor import partition_of
from hpcphylo.summary.parameter_table import varying_ess
from hpcphylo.summary.summary_json import Entry, Summary
from hpcphylo.summary.wording import abridged, named

# With more samples than this per effective sample, the fault is slow mixing and not a short run.
_SLOW = 25
# Chains this far apart, after this many samples, are more likely stuck than short.
_STUCK_SPLIT_DIFFERENCE = 0.3
_ENOUGH_TO_BE_STUCK = 500
# A branch with fewer substitutions than this in the whole alignment is all but absent.
_FEW_SUBSTITUTIONS = 2
_SURE = 0.9
_MARGIN = 1.25


def iterations_needed(summary: Summary) -> int | None:
    """A rough total of iterations for convergence; None if the figures ask for no more."""
    names = ("worst_split_difference", "worst_split_error", "worst_rhat", "lowest_ess")
    figures = np.array([summary["convergence"][name] for name in names], float)  # None is NaN
    shortfall, samples = Limits(**summary["limits"]).shortfall(*figures), summary["samples"]
    if not shortfall > 1:
        return None
    total = (samples["discarded"] + _MARGIN * shortfall * samples["per_chain"]) * samples["every"]
    step = 10 ** max(int(math.log10(total)) - 1, 0)
    return math.ceil(total / step) * step


def separate_peaks(summary: Summary) -> str | None:
    """Each chain is steady, and they are steady at different places."""
    difference = summary["convergence"]["unexplained_split_difference"] or 0
    if (
        summary["samples"]["per_chain"] < _ENOUGH_TO_BE_STUCK
        or difference < _STUCK_SPLIT_DIFFERENCE
    ):
        return None
    worst = max(summary["splits"], key=lambda split: (_range(split), -len(split["taxa"])))
    return (
        f"The chains sit on different peaks: they differ by {difference:.2f}, far beyond their own "
        f"errors, on splits such as {named(worst['taxa'])}. More samples may not help; "
        "run again with --warm-up 4 and more --chains."
    )


def uncrossed_peaks(summary: Summary) -> str | None:
    """Walkers stay where they are, so their numbers on each peak say nothing of its weight."""
    if not (taxa := summary["uncrossed_split"]):
        return None
    if summary["samples"]["per_chain"] < _ENOUGH_TO_BE_STUCK * summary["run"]["walkers"] ** 0.5:
        return None
    return (
        f"Walkers hardly pass between the peaks with and without {named(taxa)}, so their weights "
        "are unknown. More samples may not help; run again with --warm-up 4."
    )


def slow_splits(summary: Summary) -> str | None:
    limits, total = summary["limits"], _total_samples(summary)
    slow = [
        split
        for split in summary["splits"]
        if (error := split["se"])
        and (error > limits["split_error"] or _range(split) > limits["split_difference"])
        and error**2 * total > _SLOW * split["probability"] * (1 - split["probability"])
    ]
    if not slow:
        return None
    worst = max(slow, key=lambda split: split["se"])
    found = (
        f"Splits are slow to mix ({len(slow):,} of them), above all {named(worst['taxa'])}, with "
        f"probability {worst['probability']:.2f} and error {worst['se']:.3f}."
    )
    if rogue := _rogue(summary, slow):
        return f"{found} {rogue} is a rogue: it wanders between places. Consider leaving it out."
    if worst["length_mean"] * summary["run"]["sites"] < _FEW_SUBSTITUTIONS:
        return (
            f"{found} Its branch holds hardly a substitution, so this is a near-polytomy that the "
            "data cannot resolve. Leaving out near-identical sequences helps."
        )
    return f"{found} The chains rarely pass between its resolutions; try --warm-up 4."


def slow_parameters(summary: Summary) -> str | None:
    least = min(summary["limits"]["ess"], _total_samples(summary) / _SLOW)
    sizes = varying_ess(summary["parameters"])
    if not (names := [name for name, size in sizes.items() if size < least]):
        return None
    found = f"Parameters are slow to mix: {abridged(names)} (ESS from {sizes[names[0]]:.0f})."
    kinds = {name.rpartition(".")[2] for name in names}
    if kinds >= {"alpha", "pinv"}:
        return f"{found} +I and +G explain the same slow sites; a model with +G alone mixes better."
    if any(map(partition_of, names)):
        return (
            f"{found} Small partitions say little about parameters of their own: share them with "
            "--link, merge partitions, or choose a simpler --model."
        )
    if kinds <= {"log_likelihood", "tree_length", "tree_height"}:
        return f"{found} These follow the tree; a longer --warm-up gives it better proposals."
    return f"{found} Try a simpler --model, a tighter --prior or a longer --warm-up."


def _rogue(summary: Summary, slow: list[Entry]) -> str | None:
    """A rogue taxon, if most slow splits are certain except for which side it takes."""
    bits = {name: 1 << tip for tip, name in enumerate(summary["taxa"])}
    everyone, probabilities = sum(bits.values()), {}
    for split in summary["splits"]:
        side = sum(map(bits.__getitem__, split["taxa"]))
        probabilities[side] = split["probability"]
        if not summary["rooted"]:
            probabilities[everyone ^ side] = split["probability"]
    blamed: Counter[str] = Counter()
    for split in slow:
        side, own = sum(map(bits.__getitem__, split["taxa"])), split["probability"]
        for name, bit in bits.items():
            other = probabilities.get(side ^ bit, 0)
            if max(own, other) < _SURE <= own + other <= 2 - _SURE:
                blamed[name] += 1
    name, count = max(blamed.items(), key=lambda item: item[1], default=(None, 0))
    return name if count >= max(2, len(slow) / 2) else None


def _total_samples(summary: Summary) -> int:
    return summary["samples"]["per_chain"] * len(summary["samples"]["chains"])


def _range(split: Entry) -> float:
    return max(split["by_chain"]) - min(split["by_chain"])
