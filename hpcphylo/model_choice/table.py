"""The ranking that `hpcphylo models` prints: a row for each candidate, the best first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpcphylo.summary.wording import printable

# Two candidates are told apart by a log Bayes factor of so many standard errors, and of at least
# the second figure, below which the evidence is hardly worth a mention (Kass & Raftery 1995).
SURE_ERRORS, LEAST_EVIDENCE = 3, 1


@dataclass(frozen=True)
class Row:
    """`log_bayes_factor` is against the best. Without an estimate there is a `reason`.

    `converged` and `missing` are the run's verdict, as in its summary.
    """

    model: str
    tree: str
    seed: int
    log_marginal_likelihood: float | None = None
    se: float | None = None
    log_bayes_factor: float | None = None
    log_bayes_factor_se: float | None = None
    reason: str | None = None
    converged: bool = False
    missing: tuple[str, ...] = ()
    clock: str | None = None
    tree_prior: str = ""
    scheme: str | None = None
    tied: bool = False  # it cannot be told from the best, or is the best and has such a rival

    def is_within(self, margin: float) -> bool:
        """Whether the best may be ahead of it by less than this."""
        if self.log_bayes_factor is None or self.log_bayes_factor_se is None:
            return False
        return -self.log_bayes_factor <= margin + SURE_ERRORS * self.log_bayes_factor_se


def with_bayes_factors(rows: Sequence[Row]) -> list[Row]:
    """The rows in the same order, each against the best of them."""
    best = min(rows, key=_rank)
    compared = [
        row
        if row.reason
        else replace(
            row,
            log_bayes_factor=_log_z(row) - _log_z(best),
            log_bayes_factor_se=0.0 if row is best else math.hypot(best.se or 0, row.se or 0),
        )
        for row in rows
    ]
    ties = [row.is_within(0) or _log_z(best) - _log_z(row) < LEAST_EVIDENCE for row in compared]
    return [
        replace(row, tied=tie and sum(ties) > 1) for row, tie in zip(compared, ties, strict=True)
    ]


def ranked(rows: Sequence[Row]) -> list[Row]:
    return sorted(with_bayes_factors(rows), key=_rank)


def _log_z(row: Row) -> float:
    return -math.inf if row.log_marginal_likelihood is None else row.log_marginal_likelihood


def _rank(row: Row) -> tuple[float, str, str, str, str, str]:
    return -_log_z(row), row.model, row.tree, row.clock or "", row.tree_prior, row.scheme or ""


def format_ranking(rows: Sequence[Row]) -> str:
    columns = {"model": [row.model for row in rows], "tree": [row.tree for row in rows]}
    for name in ("clock", "tree_prior", "scheme"):
        values = [printable(getattr(row, name) or "-") for row in rows]
        if len(set(zip(columns["tree"], values, strict=True))) > len(set(columns["tree"])):
            columns[name.replace("_", " ")] = values
    widths = [
        max(least, 2 + max(map(len, (name, *values))))
        for least, (name, values) in zip((12, 10, 0, 0, 0), columns.items(), strict=False)
    ]
    labels = list(zip(*columns.values(), strict=True))
    headings = f"{'log Z':>13}{'se':>7}{'log Bayes factor':>19}{'se':>7}"
    lines = [f"{''.join(map(str.ljust, columns, widths))}{headings}  verdict"]
    for row, label in zip(rows, labels, strict=True):
        figures = f"no estimate: {row.reason}"
        if not row.reason:
            figures = f"{row.log_marginal_likelihood:>13.2f}{row.se:>7.2f}"
            figures += f"{row.log_bayes_factor:>19.2f}{row.log_bayes_factor_se:>7.2f}"
        verdict = "converged" if row.converged else f"not converged: {row.missing[0]}"
        start = "".join(map(str.ljust, label, widths))
        lines.append(f"{start}{figures:<{len(headings)}}  {printable(verdict)}")
    lines.append(f"Natural logs; Bayes factors are against the first row. Seed {rows[0].seed}.")
    if tied := [" ".join(label) for row, label in zip(rows, labels, strict=True) if row.tied]:
        lines.append(
            f"These cannot be told apart, since their log Bayes factors are under {LEAST_EVIDENCE} "
            f"or within {SURE_ERRORS} standard errors: {'; '.join(tied)}."
        )
    if not all(row.converged for row in rows):
        lines.append(
            "A run that has not converged may lack a peak, and so part of its Z.\n"
            "Confirm a close ranking with --precision 0.02, or more --iterations."
        )
    return "\n".join(lines)
