"""Ranks models by marginal likelihood, with the candidates spread over the ranks."""

import math
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.preparation import prepare
from hpcphylo.arrays import Section
from hpcphylo.errors import InputError, Stopped
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.model.links import linked_kind
from hpcphylo.model.model import TREE_PRIORS, specify
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.world import ending_all_on_failure, world
from hpcphylo.runs import session
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.run import Timing
from hpcphylo.settings import Settings
from hpcphylo.store.checkpoint import NAME, open_checkpoint
from hpcphylo.summary.report.wording import printable

ITERATIONS = 1000


@dataclass(frozen=True)
class Candidate:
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


def rank_models(
    path: Path,
    settings: Settings,
    *,
    models: Sequence[str],
    trees: Sequence[str],
    folder: Path | None,
    checkpoint_every: float,
    max_time: float | None,
    quiet: bool,
) -> list[Candidate]:
    """Collective. Runs that `folder` already holds are continued or reused."""
    everyone, timing = world(), Timing.from_now(checkpoint_every, max_time)
    with ending_all_on_failure(everyone):
        analyses = everyone.on_root(lambda: _plan(path, settings, models, trees, folder))
        for warning in analyses[0].alignment.warnings:
            Progress(silent=quiet or everyone.rank > 0).say(f"Warning: {warning}")
        # The dearest first, dealt out back and forth, so that teams finish at about the same time.
        analyses.sort(key=_cost, reverse=True)
        teams = min(everyone.size, len(analyses))
        deal = cycle([*range(teams), *reversed(range(teams))])
        mine = [analysis for analysis in analyses if next(deal) == everyone.rank % teams]
        team = everyone.split(everyone.rank % teams)
        progress = Progress(silent=quiet or team.rank > 0)
        found = everyone.on_each(lambda: _measure_all(mine, folder, team, timing, progress))
        team.close()
        parts = everyone.gather_everywhere(found if team.rank == 0 else [])
    return _ranked([candidate for part in parts for candidate in part])


def _measure_all(
    analyses: Sequence[Analysis],
    folder: Path | None,
    team: Group,
    timing: Timing,
    progress: Progress,
) -> list[Candidate]:
    found = []
    for analysis in analyses:
        progress.say(f"Running {analysis.settings.model}, {analysis.settings.tree}")
        try:
            found.append(_measure(analysis, folder, team, timing))
        except Stopped:
            kept = "Repeat the command to continue." if folder else "With -o, runs are kept."
            raise Stopped(f"stopped before all models were ranked. {kept}") from None
    return found


def _plan(
    path: Path, settings: Settings, models: Sequence[str], trees: Sequence[str], folder: Path | None
) -> list[Analysis]:
    """Each candidate takes those of the user's --fix, --prior and --tree-prior that it has."""
    alignment = read_alignment(path)
    candidates = list(dict.fromkeys(parse_model(model).name for model in models))
    if len({parse_model(model).alphabet.name for model in candidates}) > 1:
        raise InputError("--models must all be of one alphabet; other data keep their default.")
    if len({(m.variable_only, m.informative_only) for m in map(parse_model, candidates)}) > 1:
        raise InputError(
            "models with and without +ASC are of different data, so their marginal likelihoods "
            "cannot be compared. Give --models all with it, or all without."
        )
    if settings.dates or settings.ages or settings.clock or settings.clades or settings.tree_prior:
        known = prepare(alignment, replace(settings, model=models[0])).settings
        if known.clock:
            trees = ["clock"]
            settings = replace(settings, clock=known.clock, tree_prior=known.tree_prior)
    if settings.tree_prior and TREE_PRIORS[settings.tree_prior].tree not in trees:
        raise InputError(f"the {settings.tree_prior} prior is not for --tree {trees[0]}.")
    settings = replace(settings, iterations=settings.iterations or ITERATIONS)
    analyses, used = [], set()
    for model in candidates:
        plain = replace(settings, model=model, tree_prior=None, epochs=None)
        partitions = prepare(alignment, plain).partitions
        alphabet = parse_model(model).alphabet.name
        if any(p.model and parse_model(p.model).alphabet.name == alphabet for p in partitions):
            raise InputError(
                "the partition file names its own models; remove them to compare others."
            )
        for tree in trees:
            fits = settings.tree_prior and TREE_PRIORS[settings.tree_prior].tree == tree
            bare = Settings(
                model=model,
                tree=tree,
                tree_prior=settings.tree_prior if fits else None,
                clock=settings.clock,
            )
            names = {n for p in specify(bare, partitions).parameters for n in (p.name, p.kind)}
            used |= names
            own = replace(
                settings,
                model=model,
                tree=tree,
                tree_prior=bare.tree_prior,
                link=[text for text in settings.link if linked_kind(text) in names],
                fix={name: value for name, value in settings.fix.items() if name in names},
                priors={name: value for name, value in settings.priors.items() if name in names},
            )
            analyses.append(Analysis.plan(alignment, path.name, own))
    if unused := {*settings.fix, *settings.priors, *map(linked_kind, settings.link)} - used:
        raise InputError(f"none of these models has a parameter {', '.join(sorted(unused))}.")
    earlier = [_earlier(analysis, folder) for analysis in analyses if folder]
    # One seed for all, and the same one when the command is repeated.
    seeds = {analysis.settings.seed for analysis in earlier if analysis}
    if settings.seed is not None:
        seeds.add(settings.seed)
    if len(seeds) > 1:
        raise InputError(f"{folder} holds runs with another seed. Choose another folder.")
    seed = seeds.pop() if seeds else analyses[0].settings.seed
    return [
        replace(analysis, settings=replace(analysis.settings, seed=seed)) for analysis in analyses
    ]


def _cost(analysis: Analysis) -> int:
    model = parse_model(analysis.settings.model)
    return model.categories * (2 + len(model.parameters))


def _measure(analysis: Analysis, folder: Path | None, team: Group, timing: Timing) -> Candidate:
    settings = analysis.settings
    with ExitStack() as stack:
        root = folder or team.on_root(
            lambda: Path(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        place = _place(analysis, root)
        if team.on_root((place / NAME).exists):
            result = session.take_up(place, settings.iterations, team, timing, quiet=True)
        else:
            result = session.start(lambda: analysis, place, team, timing, force=False, quiet=True)
    summary = result.summary
    evidence = summary["log_marginal_likelihood"] or {"estimate": None, "se": None}
    return Candidate(
        settings.model,
        settings.tree,
        summary["run"]["seed"],
        evidence["estimate"],
        evidence["se"],
        reason=summary["no_evidence_reason"],
        converged=summary["converged"],
        missing=tuple(summary["missing"]),
    )


def _place(analysis: Analysis, folder: Path) -> Path:
    return folder / f"{analysis.settings.model}.{analysis.settings.tree}"


def _earlier(analysis: Analysis, folder: Path) -> Analysis | None:
    place = _place(analysis, folder)
    if not (place / NAME).exists():
        return None
    with open_checkpoint(place) as checkpoint:
        earlier = Analysis.from_arrays(Section(checkpoint, "study"))
    then, now = earlier.arrays(), analysis.arrays()
    same_data = earlier.alignment.taxa == analysis.alignment.taxa and all(
        np.array_equal(then[name], now[name]) for name in ("alignment", "partition_of_site")
    )
    if not same_data or earlier.model_lines != analysis.model_lines:
        raise InputError(f"{place} holds a run on other data or priors. Choose another folder.")
    return earlier


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    def order(candidate: Candidate) -> tuple[float, str, str]:
        estimate = candidate.log_marginal_likelihood
        return math.inf if estimate is None else -estimate, candidate.model, candidate.tree

    candidates.sort(key=order)
    best = candidates[0]
    return [
        candidate
        if candidate.reason
        else replace(
            candidate,
            log_bayes_factor=order(best)[0] - order(candidate)[0],
            log_bayes_factor_se=math.hypot(best.se or 0, candidate.se or 0)
            * (candidate is not best),
        )
        for candidate in candidates
    ]


def format_ranking(candidates: Sequence[Candidate]) -> str:
    headings = f"{'log Z':>13}{'se':>7}{'log Bayes factor':>19}{'se':>7}"
    lines = [f"{'model':<12}{'tree':<10}{headings}  verdict"]
    for row in candidates:
        figures = f"no estimate: {row.reason}"
        if not row.reason:
            figures = f"{row.log_marginal_likelihood:>13.2f}{row.se:>7.2f}"
            figures += f"{row.log_bayes_factor:>19.2f}{row.log_bayes_factor_se:>7.2f}"
        verdict = "converged" if row.converged else f"not converged: {row.missing[0]}"
        lines.append(
            f"{row.model:<12}{row.tree:<10}{figures:<{len(headings)}}  {printable(verdict)}"
        )
    lines.append(
        f"Natural logs; Bayes factors are against the first row. Seed {candidates[0].seed}."
    )
    if not all(row.converged for row in candidates):
        lines.append(
            "A run too short to converge has a log Z only if its chains agree within their "
            "errors.\nConfirm a close ranking with more --iterations."
        )
    return "\n".join(lines)
