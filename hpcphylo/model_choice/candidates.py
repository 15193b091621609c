"""Plans an analysis for each combination of the models, trees, clocks, priors and schemes given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from urllib.parse import quote

import numpy as np

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.preparation import Prepared, prepare
from hpcphylo.arrays import Section
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import row_keys
from hpcphylo.formats.alignments.read import read_alignment
from hpcphylo.model.links import linked_kind
from hpcphylo.model.model import specify
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.parts import tree_prior_named
from hpcphylo.settings import ModelSettings, Settings
from hpcphylo.store.checkpoint import NAME, open_checkpoint

ITERATIONS = 1000
# What --scheme means by these names, unless the file of partitions has a scheme so named.
_PLAIN_SCHEMES = {"none": None, "codon": "codon"}


@dataclass(frozen=True)
class Choices:
    """The values to compare. None stands for a default."""

    models: Sequence[str]
    trees: Sequence[str] = ("unrooted", "clock")
    clocks: Sequence[str | None] = (None,)
    tree_priors: Sequence[str | None] = (None,)
    schemes: Sequence[str | None] = (None,)
    to_convergence: bool = False  # or else for a fixed number of iterations


@dataclass(frozen=True)
class Candidate:
    analysis: Analysis
    scheme: str | None
    name: str  # of its folder

    @property
    def cost(self) -> int:
        model = parse_model(self.analysis.settings.model)
        return model.categories * (2 + len(model.parameters))


def plan_candidates(
    path: Path, settings: Settings, choices: Choices, folder: Path | None
) -> list[Candidate]:
    """Each takes those of --fix, --prior and --link that suit it. Runs in `folder` must match."""
    alignment, models = read_alignment(path), _comparable(choices.models)
    if not (settings.iterations or choices.to_convergence):
        settings = replace(settings, iterations=ITERATIONS)
    candidates, used = [], set[str]()
    for scheme, model in product(dict.fromkeys(choices.schemes), models):
        divided, plain = _divided(alignment, replace(settings, model=model), scheme)
        alphabet = parse_model(model).alphabet.name
        if any(
            p.model and parse_model(p.model).alphabet.name == alphabet for p in plain.partitions
        ):
            raise InputError(
                "the partition file names its own models; remove them to compare others."
            )
        for tree, clock, prior in dict.fromkeys(_trees(alignment, divided, choices)):
            bare = ModelSettings(model=model, tree=tree, tree_prior=prior, clock=clock)
            parameters = specify(bare, plain.partitions).parameters
            names = {name for each in parameters for name in (each.name, each.kind)}
            used |= names
            own = replace(
                divided,
                tree=tree,
                clock=clock,
                tree_prior=prior,
                epochs=_epochs(settings, prior, choices),
                link=[text for text in settings.link if linked_kind(text) in names],
                fix={name: value for name, value in settings.fix.items() if name in names},
                priors={name: value for name, value in settings.priors.items() if name in names},
            )
            varied = (
                (clock, choices.clocks),
                (prior, choices.tree_priors),
                (scheme, choices.schemes),
            )
            words = [quote(word, safe="") for word, given in varied if word and len(given) > 1]
            analysis = Analysis.plan(alignment, path.name, own)
            candidates.append(Candidate(analysis, scheme, ".".join([model, tree, *words])))
    if unused := {*settings.fix, *settings.priors, *map(linked_kind, settings.link)} - used:
        raise InputError(f"none of these models has a parameter {', '.join(sorted(unused))}.")
    if len({tuple(row_keys(each.analysis.alignment.cells)) for each in candidates}) > 1:
        raise InputError(
            "the schemes hold different sites, so their marginal likelihoods cannot be compared. "
            "Leave the odd sites out of all with --exclude-sites."
        )
    return _with_one_seed(candidates, settings.seed, folder)


def _comparable(names: Sequence[str]) -> list[str]:
    models = list(map(parse_model, names))
    if len({model.alphabet.name for model in models}) > 1:
        raise InputError("--models must all be of one alphabet; other data keep their default.")
    if len({(model.variable_only, model.informative_only) for model in models}) > 1:
        raise InputError(
            "models with and without +ASC are of different data, so their marginal likelihoods "
            "cannot be compared. Give --models all with it, or all without."
        )
    return list(dict.fromkeys(model.name for model in models))


def _divided(
    alignment: Alignment, settings: Settings, scheme: str | None
) -> tuple[Settings, Prepared]:
    """The settings under a scheme, and the data as they divide them."""

    def of(divided: Settings) -> tuple[Settings, Prepared]:
        return divided, prepare(alignment, _bare(divided))

    try:
        return of(replace(settings, scheme=scheme))
    except InputError:
        if scheme not in _PLAIN_SCHEMES:
            raise
        return of(replace(settings, partitions=_PLAIN_SCHEMES[scheme]))


def _bare(settings: Settings) -> Settings:
    """Without what may suit only some of the candidates."""
    return replace(settings, epochs=None, fix={}, priors={})


def _trees(
    alignment: Alignment, settings: Settings, choices: Choices
) -> Iterator[tuple[str, str | None, str | None]]:
    """The kind of tree, the clock and the tree prior of each candidate, perhaps with repeats."""
    kinds = {tree_prior_named(prior).tree for prior in choices.tree_priors if prior}
    for clock, prior in product(choices.clocks, choices.tree_priors):
        if settings.dates or settings.ages or settings.clades or clock or prior:
            asked = replace(_bare(settings), clock=clock, tree_prior=prior)
            if prior and len(choices.trees) > 1 and not (settings.dates or settings.ages or clock):
                asked = replace(asked, tree=tree_prior_named(prior).tree)
            if (known := prepare(alignment, asked).settings).clock:
                yield "clock", known.clock, known.tree_prior
                continue
        if prior and tree_prior_named(prior).tree not in choices.trees:
            raise InputError(f"the {prior} prior is not for --tree {choices.trees[0]}.")
        for tree in choices.trees:
            if prior and tree_prior_named(prior).tree == tree:
                yield tree, None, prior
            elif tree not in kinds:
                yield tree, None, None


def _epochs(settings: Settings, prior: str | None, choices: Choices) -> int | None:
    """--epochs goes to the priors that take it. If none does, each is to refuse it."""
    takers = [each for each in choices.tree_priors if each and tree_prior_named(each).epochs]
    return settings.epochs if prior in takers or not takers else None


def _with_one_seed(
    candidates: list[Candidate], given: int | None, folder: Path | None
) -> list[Candidate]:
    """One seed for all, and the same one when the command is repeated."""
    seeds = set() if given is None else {given}
    for each in candidates:
        if folder and (folder / each.name / NAME).exists():
            seeds.add(_earlier_seed(each.analysis, folder / each.name))
    if len(seeds) > 1:
        raise InputError(f"{folder} holds runs with another seed. Choose another folder.")
    seed = seeds.pop() if seeds else candidates[0].analysis.settings.seed
    return [
        replace(c, analysis=replace(c.analysis, settings=replace(c.analysis.settings, seed=seed)))
        for c in candidates
    ]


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
    if earlier.settings.precision != analysis.settings.precision:
        raise InputError(f"{place} holds a run with another --precision. Choose another folder.")
    return earlier.settings.seed
