"""Numbers and users' text as the terminal and the report show them."""

import html
import math
import unicodedata
from typing import Any

NO_VALUE = "-"
STRONG_SUPPORT = 0.95
PARAMETER_HEADINGS = ("parameter", "mean", "sd", "95% HPD", "ESS", "R-hat")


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


def as_markup(text: str) -> str:
    """Text that stays text in HTML and SVG, in an element or an attribute."""
    return html.escape(printable(text))


def fixed(value: float | None, decimals: int) -> str:
    return NO_VALUE if value is None else f"{value:.{decimals}f}"


def to_scale(value: float | None, scale: float) -> str:
    """To the second digit of `scale`, but with two digits of its own if it is smaller than that
    shows; with an exponent where there would be many zeros."""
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


def parameter_cells(name: str, entry: dict[str, Any]) -> list[str]:
    """A row under PARAMETER_HEADINGS, with the digits that the spread makes meaningful."""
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


def kind_of_tree(summary: dict[str, Any]) -> str:
    return "dated" if summary.get("dating") else "clock" if summary["rooted"] else "unrooted"


def samples_phrase(summary: dict[str, Any]) -> str:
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


def evidence_phrase(summary: dict[str, Any]) -> str:
    evidence = summary["log_marginal_likelihood"]
    if evidence:
        return f"{fixed(evidence['estimate'], 2)} (standard error {fixed(evidence['se'], 3)})"
    reason = summary["no_evidence_reason"]
    return f"not estimated ({reason.rstrip('.')})" if reason else "not estimated"


def round_step(at_most: float) -> float:
    """The largest 1, 2 or 5 times a power of ten that fits, for ticks and scale bars."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return power * next((factor for factor in (5, 2) if factor * power <= at_most), 1)
