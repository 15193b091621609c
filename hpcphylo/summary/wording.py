"""Numbers, names and sentences in the form that the summary, terminal and report share."""

import math
import unicodedata

from hpcphylo.convergence.limits import USUAL_DEVIATION, USUAL_ESS
from hpcphylo.formats.tables.calendar import are_years
from hpcphylo.summary.summary_json import Entry, Summary

NO_VALUE = "-"
PROVISIONAL = "PROVISIONAL: a tree from warm-up, without support values"
STRONG_SUPPORT = 0.95
_MANY_SEEN_ONCE = 0.05


def printable(text: str) -> str:
    """Spell out the characters that could move a cursor or reorder a line."""
    if text.isprintable():
        return text
    return "".join(
        letter
        if letter.isprintable() or unicodedata.category(letter) == "Zs"
        else ascii(letter)[1:-1]
        for letter in text
    )


def fixed(value: float | None, decimals: int) -> str:
    return NO_VALUE if value is None else f"{value:.{decimals}f}"


def to_scale(value: float | None, scale: float) -> str:
    """The value rounded at the second digit of `scale`; a far smaller one keeps two digits."""
    if value is None:
        return NO_VALUE
    last = math.floor(math.log10(scale)) - 1
    first = math.floor(math.log10(abs(value))) if value else last
    if first < last:
        last = first - 1
    if value and not -8 <= first < 10:
        return f"{value:.{min(first - last, 15)}e}"
    return fixed(value, min(max(-last, 0), 20) if value or last > -12 else 0)


def support_label(probability: float) -> str:
    """Two decimals, except that rounding never lifts a clade to strong support."""
    if probability < STRONG_SUPPORT:
        probability = min(probability, STRONG_SUPPORT - 0.01)
    return f"{probability:.2f}"


def parameter_cells(name: str, entry: Entry) -> list[str]:
    """A parameter's row in a table, with the digits that the spread makes meaningful."""
    scale = entry["sd"] or abs(entry["mean"] or 1) / 100
    low, high = (to_scale(end, scale) for end in entry["hpd95"])
    return [
        name,
        to_scale(entry["mean"], scale),
        to_scale(entry["sd"], scale),
        f"{low} to {high}",
        fixed(entry["ess"], 0) if entry["sd"] else NO_VALUE,
        fixed(entry["rhat"], 3),
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def abridged(names: list[str], shown: int = 3, separator: str = ", ") -> str:
    if len(names) > shown + 1:
        names = [*names[:shown], f"{len(names) - shown:,} more"]
    return separator.join(names)


def named(taxa: list[str]) -> str:
    """A split, by the first few taxa on one side."""
    return f"({abridged(taxa, separator=' + ')})"


def kind_of_tree(summary: Summary) -> str:
    return "dated" if summary.get("dating") else "clock" if summary["rooted"] else "unrooted"


def samples_phrase(summary: Summary) -> str:
    samples = summary["samples"]
    if summary["run"]["sampler"] == "smc":
        worth = summary["run"]["smc_ess"]
        phrase = counted(samples["per_chain"], "resampled tree")
        return phrase if worth is None else f"{phrase}, worth {worth:,.0f} independent draws"
    phrase = (
        f"{counted(len(samples['chains']), 'chain')} of {counted(samples['per_chain'], 'sample')}"
    )
    if samples["discarded"]:
        phrase += f", after a burn-in of {samples['discarded']:,}"
    return phrase


def evidence_phrase(summary: Summary) -> str:
    evidence = summary["log_marginal_likelihood"]
    if evidence:
        error = f"standard error {fixed(evidence['se'], 3)}"
        method = ", by annealing" if summary["annealing"] else ""
        return f"{fixed(evidence['estimate'], 2)} ({error}{method})"
    reason = summary["no_evidence_reason"]
    return f"not estimated ({reason.rstrip('.')})" if reason else "not estimated"


def has_enough_finds(search: Entry) -> bool:
    return bool(search["fewest_finds"] >= search["wanted_finds"])


def search_sentence(summary: Summary) -> str:
    if not (search := summary["search"]):
        return "There is no record of a search for peaks."
    finds = f"{search['fewest_finds']} of {search['searches']}"
    if not has_enough_finds(search):
        return f"The searches do not vouch for the peaks: one major split was found by {finds}."
    if search.get("whole_peaks", True):
        return f"Every major split was found by at least {finds} independent searches."
    return (
        f"Every major split was found by at least {finds} searches. On so large a tree they vouch "
        "for each place by itself: a peak that differs in several places at once could be missed."
    )


def standard_sentence(summary: Summary) -> str:
    """Empty if the usual standard does not apply."""
    if summary["usual_standard"] is None:
        return ""
    figures = summary["convergence"]
    return usual_standard_sentence(
        summary["usual_standard"], figures["average_split_sd"], figures["lowest_ess"]
    )


def usual_standard_sentence(is_met: bool, deviation: float, ess: float) -> str:
    """Rounding never takes a figure across its limit."""
    return (
        f"The field's usual standard is {'met' if is_met else 'not met'}: average standard "
        f"deviation of split frequencies {math.ceil(round(deviation * 1e4, 9)) / 1e4:.4f} "
        f"(want {USUAL_DEVIATION} or less), lowest ESS {int(ess):,} (want {USUAL_ESS})."
    )


def what_to_rely_on(summary: Summary) -> str:
    """For a run that has not converged."""
    if summary["verdicts"]["parameters"]:
        return "The parameters have converged, but do not rely on the splits' probabilities yet."
    if summary["verdicts"]["topology"]:
        return "The topology has converged, but do not rely on the parameters yet."
    return "Do not rely on the figures below yet."


def credible_set_sentence(topologies: Entry) -> str:
    size, once = topologies["credible_set_size"], topologies["share_seen_once"]
    count = f"{size:,} topolog{'y' if size == 1 else 'ies'}"
    if once > _MANY_SEEN_ONCE:
        return (
            f"The 95% credible set is too large to sample fully: it has at least {count}, and "
            f"{once:.0%} of the samples are of a topology that was seen only once."
        )
    top = topologies["credible_set"][0]["probability"]
    return f"The 95% credible set has {count}; the most frequent has probability {top:.2f}."


def doubling_sentence(summary: Summary) -> str:
    """How fast the population grew at the latest date; empty if the model does not say."""
    dating = summary.get("dating") or {}
    if not (doubling := dating.get("doubling_time")):
        return ""
    chance = f"the probability of growth is {doubling['probability_of_growth']:.2f}"
    if doubling["median"] is None:
        return f"No doubling time: {chance}."
    latest = dating["latest_date"]
    scale, unit = 1.0, ""
    if latest is not None and are_years([(latest, latest)]):
        scale, unit = (365.25, " days") if doubling["median"] < 1 else (1, " years")
    median, low, high = (
        "never" if doubling[key] is None else f"{scale * doubling[key]:.3g}"
        for key in ("median", "lower95", "upper95")
    )
    return f"Doubling time: {median}{unit} (95%: {low} to {high}); {chance}."
