"""For `hpcphylo models`: ranks models by their marginal likelihoods.

Each candidate is a substitution model with an unrooted or a clock tree, and gets a short run of its
own. The runs are spread over the ranks.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.preparation import prepare
from hpcphylo.analysis.start import OF_THE_START
from hpcphylo.arrays import Section
from hpcphylo.errors import InputError, Stopped
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.model.links import linked_kind
from hpcphylo.model.model import specify
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.world import ending_all_on_failure, world
from hpcphylo.parts import tree_prior_named
from hpcphylo.runs import session
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.run import JobOptions
from hpcphylo.settings import ModelSettings, Settings
from hpcphylo.store.checkpoint import NAME, open_checkpoint
from hpcphylo.summary.wording import printable

ITERATIONS = 1000


@dataclass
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
    models: Sequence[str],
    trees: Sequence[str],
    folder: Path | None,
    job: JobOptions,
) -> list[Candidate]:
    """All ranks call this together. Runs that `folder` already holds are continued or reused."""
    everyone = world()
    with ending_all_on_failure(everyone):
        analyses = everyone.on_root(lambda: _plan(path, settings, models, trees, folder))
        warnings = (f"Warning: {warning['text']}" for warning in analyses[0].warnings)
        start = (remark for remark in analyses[0].remarks if remark.startswith(OF_THE_START))
        Progress(silent=job.quiet or everyone.rank > 0).say(*warnings, *start)
        # The slowest first, dealt out back and forth, so that teams finish at about the same time.
        analyses.sort(key=_cost, reverse=True)
        teams = min(everyone.size, len(analyses))
        deal = cycle([*range(teams), *reversed(range(teams))])
        mine = [analysis for analysis in analyses if next(deal) == everyone.rank % teams]
        team = everyone.split(everyone.rank % teams)
        found = everyone.on_each(lambda: [_measure(a, folder, team, job) for a in mine])
        team.close()
        parts = everyone.gather_everywhere(found if team.rank == 0 else [])
    return _ranked([candidate for part in parts for candidate in part])


def _plan(
    path: Path, settings: Settings, models: Sequence[str], trees: Sequence[str], folder: Path | None
) -> list[Analysis]:
    """An analysis for each candidate, with the --fix, --prior and --tree-prior that suit it."""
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
    if settings.tree_prior and tree_prior_named(settings.tree_prior).tree not in trees:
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
            fits = settings.tree_prior and tree_prior_named(settings.tree_prior).tree == tree
            prior = settings.tree_prior if fits else None
            bare = ModelSettings(model=model, tree=tree, tree_prior=prior, clock=settings.clock)
            names = {n for p in specify(bare, partitions).parameters for n in (p.name, p.kind)}
            used |= names
            own = replace(
                settings,
                model=model,
                tree=tree,
                tree_prior=prior,
                link=[text for text in settings.link if linked_kind(text) in names],
                fix={name: value for name, value in settings.fix.items() if name in names},
                priors={name: value for name, value in settings.priors.items() if name in names},
            )
            analyses.append(Analysis.plan(alignment, path.name, own))
    if unused := {*settings.fix, *settings.priors, *map(linked_kind, settings.link)} - used:
        raise InputError(f"none of these models has a parameter {', '.join(sorted(unused))}.")
    # One seed for all, and the same one when the command is repeated.
    seeds = set() if settings.seed is None else {settings.seed}
    for analysis in analyses:
        if folder and (_own_folder(analysis, folder) / NAME).exists():
            seeds.add(_earlier_seed(analysis, _own_folder(analysis, folder)))
    if len(seeds) > 1:
        raise InputError(f"{folder} holds runs with another seed. Choose another folder.")
    seed = seeds.pop() if seeds else analyses[0].settings.seed
    return [replace(each, settings=replace(each.settings, seed=seed)) for each in analyses]


def _cost(analysis: Analysis) -> int:
    model = parse_model(analysis.settings.model)
    return model.categories * (2 + len(model.parameters))


def _measure(analysis: Analysis, folder: Path | None, team: Group, job: JobOptions) -> Candidate:
    """Runs one candidate, or continues its run, in `folder` or else in a temporary one."""
    settings, silent = analysis.settings, copy(job)
    silent.quiet = True
    Progress(silent=job.quiet or team.rank > 0).say(f"Running {settings.model}, {settings.tree}")
    with ExitStack() as stack:
        root = folder or team.on_root(lambda: Path(stack.enter_context(TemporaryDirectory())))
        own = _own_folder(analysis, root)
        try:
            if team.on_root((own / NAME).exists):
                result = session.take_up(own, settings.iterations, team, silent)
            else:
                result = session.start(lambda: analysis, own, team, silent)
        except Stopped:
            kept = "Repeat the command to continue." if folder else "With -o, runs are kept."
            raise Stopped(f"stopped before all models were ranked. {kept}") from None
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


def _own_folder(analysis: Analysis, folder: Path) -> Path:
    return folder / f"{analysis.settings.model}.{analysis.settings.tree}"


def _earlier_seed(analysis: Analysis, place: Path) -> int:
    """The seed of the run that is already there, which must be of the same analysis."""
    with open_checkpoint(place) as checkpoint:
        earlier = Analysis.from_arrays(Section(checkpoint, "study"))
    then, now = earlier.arrays(), analysis.arrays()
    same_cells = all(np.array_equal(then[n], now[n]) for n in ("alignment", "partition_of_site"))
    same_taxa = earlier.alignment.taxa == analysis.alignment.taxa
    if not (same_cells and same_taxa and earlier.model_lines == analysis.model_lines):
        raise InputError(f"{place} holds a run on other data or priors. Choose another folder.")
    if str(earlier.settings.start) != str(analysis.settings.start):
        raise InputError(f"{place} holds a run with another --start. Choose another folder.")
    return earlier.settings.seed


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    """The best first, each with its Bayes factor against that one."""

    def log_z(row: Candidate) -> float:
        return -math.inf if row.log_marginal_likelihood is None else row.log_marginal_likelihood

    candidates.sort(key=lambda row: (-log_z(row), row.model, row.tree))
    best = candidates[0]
    for row in candidates:
        if not row.reason:
            row.log_bayes_factor = log_z(row) - log_z(best)
            row.log_bayes_factor_se = 0.0 if row is best else math.hypot(best.se or 0, row.se or 0)
    return candidates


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
