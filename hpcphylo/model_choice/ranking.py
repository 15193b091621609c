"""For `hpcphylo models`: ranks candidates by their marginal likelihoods.

Each gets a short run of its own, and a rough log Z. Only those that may be close to the best are
then measured more finely. The runs are spread over the ranks.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from hpcphylo.analysis.start import OF_THE_START
from hpcphylo.errors import Stopped
from hpcphylo.model.model import specify
from hpcphylo.model_choice.candidates import Candidate, Choices, plan_candidates
from hpcphylo.model_choice.table import Row, ranked, with_bayes_factors
from hpcphylo.parallel.group import Group
from hpcphylo.parallel.world import ending_all_on_failure, world
from hpcphylo.runs import session
from hpcphylo.runs.progress import Progress
from hpcphylo.runs.run import JobOptions
from hpcphylo.settings import Settings
from hpcphylo.store.checkpoint import NAME

ROUGH_ERROR = 3.0
# Each later round: the error of log Z that it aims at, for the candidates within a margin of the
# best. Beyond the first margin the evidence is very strong; the second asks only for their order.
REFINEMENTS = ((0.5, 5), (0.25, 0))
_GOAL = ("iterations", "log_z", "log_z_error")


def rank_models(
    path: Path, settings: Settings, choices: Choices, folder: Path | None, job: JobOptions
) -> list[Row]:
    """All ranks call this together. Runs that `folder` already holds are continued or reused."""
    everyone = world()
    with ending_all_on_failure(everyone), ExitStack() as stack:
        candidates = everyone.on_root(lambda: plan_candidates(path, settings, choices, folder))
        first = candidates[0].analysis
        warnings = (f"Warning: {warning['text']}" for warning in first.warnings)
        start = (remark for remark in first.remarks if remark.startswith(OF_THE_START))
        Progress(silent=job.quiet or everyone.rank > 0).say(*warnings, *start)
        candidates.sort(key=lambda each: each.cost, reverse=True)
        runs = _Runs(candidates, folder, everyone, job, stack)
        rows = runs.measure(range(len(candidates)), ROUGH_ERROR)
        for error, margin in REFINEMENTS:
            compared = with_bayes_factors(list(rows.values()))
            close = [n for n, row in enumerate(compared) if row.is_within(margin)]
            rough = [number for number in close if (rows[number].se or 0) > error]
            if len(close) > 1 and rough:
                rows |= runs.measure(rough, error)
    return ranked(list(rows.values()))


class _Runs:
    """The candidates' runs, each in a folder of its own. Its methods are collective."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        folder: Path | None,
        everyone: Group,
        job: JobOptions,
        stack: ExitStack,
    ) -> None:
        self._candidates, self._everyone, self._job = candidates, everyone, job
        self._is_kept = folder is not None
        self._root = folder or Path(stack.enter_context(TemporaryDirectory()))
        shared = everyone.broadcast(self._root)
        # A temporary folder is seen only on its own machine. Across machines each team keeps to
        # its own folder, and so to the runs that it began.
        self._is_shared = self._is_kept or all(everyone.gather_everywhere(shared.exists()))
        self._root = shared if self._is_shared else self._root

    def measure(self, numbers: Sequence[int], error: float) -> dict[int, Row]:
        """Brings the error of these candidates' log Z down to that. Returns their rows."""
        everyone = self._everyone
        dealt = numbers if self._is_shared else range(len(self._candidates))
        # The slowest first, dealt out back and forth, so that teams finish at about the same time.
        teams = min(everyone.size, len(dealt))
        deal = islice(cycle([*range(teams), *reversed(range(teams))]), len(dealt))
        mine = [n for n, to in zip(dealt, deal, strict=True) if to == everyone.rank % teams]
        team = everyone.split(everyone.rank % teams)
        found = everyone.on_each(
            lambda: {n: self._run(self._candidates[n], error, team) for n in mine if n in numbers}
        )
        team.close()
        parts = everyone.gather_everywhere(found if team.rank == 0 else {})
        return dict(sorted(entry for part in parts for entry in part.items()))

    def _run(self, candidate: Candidate, error: float, team: Group) -> Row:
        """Runs one candidate, or continues its run."""
        settings = replace(candidate.analysis.settings, log_z="always", log_z_error=error)
        own, silent = team.broadcast(self._root) / candidate.name, copy(self._job)
        silent.quiet = True
        doing = "Running" if error == ROUGH_ERROR else f"Refining log Z to {error:g} for"
        Progress(silent=self._job.quiet or team.rank > 0).say(
            f"{doing} {candidate.name.replace('.', ', ')}"
        )
        try:
            if team.on_root((own / NAME).exists):
                goal = {name: getattr(settings, name) for name in _GOAL}
                result = session.take_up(own, team, silent, **goal)
            else:
                analysis = replace(candidate.analysis, settings=settings)
                result = session.start(lambda: analysis, own, team, silent)
        except Stopped:
            kept = "Repeat the command to continue." if self._is_kept else "With -o, runs are kept."
            raise Stopped(f"stopped before all models were ranked. {kept}") from None
        summary = result.summary
        evidence = summary["log_marginal_likelihood"] or {"estimate": None, "se": None}
        return Row(
            settings.model,
            settings.tree,
            summary["run"]["seed"],
            evidence["estimate"],
            evidence["se"],
            reason=summary["no_evidence_reason"],
            converged=summary["converged"],
            missing=tuple(summary["missing"]),
            clock=settings.clock,
            tree_prior=specify(settings, candidate.analysis.partitions).tree_prior.name,
            scheme=candidate.scheme,
        )
