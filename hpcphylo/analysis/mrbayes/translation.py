"""A MrBayes block's analysis as our settings. Whatever the user's own options say wins."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.mrbayes import replaced
from hpcphylo.analysis.mrbayes.block import OWN, Block, Division
from hpcphylo.analysis.mrbayes.clades import clades_of, open_ranges, require_present_tips
from hpcphylo.analysis.mrbayes.options import Option
from hpcphylo.analysis.mrbayes.substitution import (
    LINK_NAMES,
    has_equal_frequencies,
    model_of,
    prior_of,
)
from hpcphylo.analysis.mrbayes.tree import (
    Distribution,
    dated_priors,
    is_clock,
    priors_within,
    tree_faults,
    tree_prior_of,
)
from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.alignments.differences import columns_of, row_blocks
from hpcphylo.formats.partitions.nexus import WHOLE
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.formats.text.faults import listed_names, refusal
from hpcphylo.model.links import EQUAL_RATES, linked_kind
from hpcphylo.model.model import specify
from hpcphylo.model.parameters import Parameter
from hpcphylo.model.priors import Prior
from hpcphylo.model.sites.alphabets import DNA
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.parts import tree_prior_named, tree_priors_with
from hpcphylo.settings import Default, ModelSettings, Settings


class Translation:
    """Works out `settings` and `partitions`, or raises with all that the block asks and we lack.

    Each of the given `partitions` has one of `divisions`. `asked` are the user's own settings.
    Without `keeps_divisions`, those have divided the sites otherwise than the block does.
    """

    def __init__(
        self,
        block: Block,
        divisions: Sequence[Division],
        partitions: Sequence[Partition],
        alignment: Alignment,
        kept_taxa: NDArray[np.bool_],
        asked: Settings,
        *,
        keeps_divisions: bool,
    ) -> None:
        self._keeps_divisions = keeps_divisions
        self._block, self._divisions, self._cells = block, divisions, alignment.cells
        self._alphabets = [alignment.alphabet_of(partition.sites) for partition in partitions]
        self._asked = asked
        self._aged: list[str] = []  # the clades that got an age, in lower case
        self._adopted: set[str] = set()  # the parameters whose priors or values are the block's
        self._parameters: Sequence[Parameter] = ()  # of the substitution models
        self._on_time_scale: list[str] = []  # warnings about the unit of time
        self._given = {*asked.fix, *asked.priors}
        self._faults = [fault for _, fault in block.faults]
        self.partitions = list(partitions)
        self.settings = replace(asked, prior_only=asked.prior_only or block.prior_only)
        self._choose_models()
        self._choose_tree(kept_taxa)
        if not self._faults:
            self._choose_links_and_priors()
        if self._faults:
            raise block_refusal(self._faults)

    @property
    def warnings(self) -> list[str]:
        warnings = [*self._on_time_scale]
        if lost := self._lost():
            warnings.append(replaced.warning_of(lost))
        pairs = zip(self._divisions, self._alphabets, strict=True)
        of_characters = [division for division, alphabet in pairs if alphabet == "standard"]
        warnings += replaced.ignored_commands(self._block, self._asked, self._aged, of_characters)
        if any((partition.model or "").startswith("vt") for partition in self.partitions):
            warnings.append("VT is IQ-TREE's version of that matrix, which differs from MrBayes's.")
        if mixed := self._fixed_beside_free():
            warnings.append(
                f"The frequencies of {listed_names(mixed)} are fixed, as the block says. MrBayes "
                "3.2.7 would link them with the free ones, unless told 'unlink statefreq=(all)'."
            )
        return warnings

    @property
    def readings(self) -> list[str]:
        """Warnings where the block is applied as written, and MrBayes would read it otherwise."""
        return [
            f"In topologypr, {text} was read as all constraints to the last. MrBayes 3.2.7 would "
            "enforce only the first of them."
            for text in (() if self._asked.clades else open_ranges(self._block))
        ]

    def _lost(self) -> list[replaced.Setting]:
        asked, block = self._asked, self._block
        having = defaultdict(list)
        for parameter in self._parameters:
            for index in parameter.partitions:
                having[index].append(parameter)
        lost: list[replaced.Setting] = []
        for index, partition in enumerate(self.partitions):
            model = parse_model(partition.model or self.settings.model)
            division, alphabet = self._divisions[index], self._alphabets[index]
            lost += replaced.lost_of_sites(division, alphabet, model, having[index], asked)
        lost += replaced.lost_of_rates(self._divisions, asked)
        lost += replaced.lost_of_tree(block, self.settings, self._adopted)
        if asked.ordered is not None:
            lost += [("ctype", each) for each in block.followed if each.keyword == "ctype"]
        if block.scheme_name != WHOLE and not self._keeps_divisions:
            lost += [("set partition", s) for s in block.followed if s.keyword == "set"][-1:]
        return sorted(lost, key=lambda setting: setting[1].line)

    def _fixed_beside_free(self) -> list[str]:
        """The partitions whose fixed frequencies MrBayes would link with free ones."""
        pairs = [
            (d.links.get("statefreq", 0) if alphabet == "dna" else OWN, d.options["statefreqpr"])
            for d, alphabet in zip(self._divisions, self._alphabets, strict=True)
        ]
        free = {link for link, prior in pairs if prior.word != "fixed"} - {OWN}
        return [
            partition.name
            for partition, (link, prior) in zip(self.partitions, pairs, strict=True)
            if prior.word == "fixed" and link in free
        ]

    @contextmanager
    def _collecting(self) -> Iterator[None]:
        """Keeps an error for later, so that all of the block's faults are reported together."""
        try:
            yield
        except InputError as error:
            self._faults.append(str(error))

    def _choose_models(self) -> None:
        asked = parse_model(self._asked.model).alphabet.name
        is_asked = not isinstance(self._asked.model, Default)
        if is_asked and len(set(self._alphabets)) == 1:
            return
        for index, alphabet in enumerate(self._alphabets):
            if is_asked and alphabet == asked:
                continue
            with self._collecting():
                model = self.partitions[index].model or model_of(self._divisions[index], alphabet)
                self.partitions[index] = replace(self.partitions[index], model=model)
        models = {partition.model for partition in self.partitions}
        if len(models) == 1 and (only := models.pop()):
            self.settings = replace(self.settings, model=only)

    def _choose_tree(self, kept_taxa: NDArray[np.bool_]) -> None:
        """Chooses the kind of tree and the clades, and then the tree prior if the kinds agree."""
        asked, own = self._asked, "clock" if is_clock(self._block) else "unrooted"
        is_dated = dates_the_tips(asked) or asked.clock is not None
        tree = tree_prior_named(asked.tree_prior).tree if asked.tree_prior else own
        if not isinstance(asked.tree, Default):
            tree = asked.tree
        elif is_dated:
            tree = "clock"
        self.settings = replace(self.settings, tree=tree)
        clock = tree == own == "clock"
        self._faults += map(str, tree_faults(self._block, clock, own_clock=bool(asked.clock)))
        aged = clock and self._divisions[0].options["nodeagepr"].word != "unconstrained"
        with self._collecting():
            if not asked.clades:
                found = clades_of(self._block, kept_taxa, rooted=tree == "clock", aged=aged)
                self.settings = replace(self.settings, clades=found)
                self._aged = [clade["name"].lower() for clade in found if clade["age"]]
        with self._collecting():
            if aged and not dates_the_tips(asked):
                require_present_tips(self._block)
        if tree != own:
            return
        needs_dates = asked.tree_prior not in (None, *tree_priors_with("undated"))
        is_dated = is_dated or bool(self._aged) or needs_dates
        if is_dated and asked.tree_prior:
            self._adopt(priors_within(self._block, asked.tree_prior))
        # With a tree prior of the user's, what cannot be translated is named in a warning instead.
        with suppress(InputError) if asked.tree_prior else self._collecting():
            if is_dated or (clock and "clock_rate" in self._given):
                tree_prior, priors = "constant", dated_priors(self._block, self._given)
            else:
                tree_prior, priors = tree_prior_of(self._block, self._given)
            if asked.tree_prior in (None, tree_prior):
                self.settings = replace(self.settings, tree_prior=tree_prior)
                self._adopt(self._on_scale_of_time(priors) if tree_prior == "constant" else priors)

    def _on_scale_of_time(self, priors: dict[str, Distribution]) -> dict[str, Distribution]:
        """The priors that suit dated tips. MrBayes's defaults count time in substitutions."""
        options = self._block.options
        default_rate = "clock_rate" in priors and not options["clockratepr"].statement
        if not dates_the_tips(self._asked):
            if default_rate and (self._aged or self._asked.clades):
                self._on_time_scale.append(
                    "The block has no clockratepr, so, as in MrBayes, clock_rate is fixed at 1 and "
                    "ages count substitutions per site. For ages in time, give a prior such as "
                    "--prior clock_rate=lognormal:-5,2."
                )
            return priors
        if default_rate:
            self._on_time_scale.append(
                "The block has no clockratepr, and MrBayes's default, fixed(1), is not applied to "
                "dated tips: clock_rate is estimated, and any popsizepr is in their unit of time."
            )
        sources = {"clock_rate": options["clockratepr"], "pop_size": options["popsizepr"]}
        return {name: prior for name, prior in priors.items() if sources[name].statement}

    def _choose_links_and_priors(self) -> None:
        bare = ModelSettings(model=self.settings.model)
        unlinked = specify(bare, self.partitions).parameters
        chosen, links = set(map(linked_kind, self._asked.link)), list(self._asked.link)
        for kind in LINK_NAMES:
            if kind not in chosen:
                with self._collecting():
                    links += self._links(kind, [p for p in unlinked if p.kind == kind])
        with self._collecting():
            if len(self.partitions) > 1 and EQUAL_RATES not in chosen | self._given:
                links += self._choose_multipliers()
        if self._faults:
            return
        self.settings = replace(self.settings, link=tuple(links))
        self._parameters = specify(replace(bare, link=links), self.partitions).parameters
        for kind in LINK_NAMES:
            if kind not in self._given:
                with self._collecting():
                    self._choose_priors([p for p in self._parameters if p.kind == kind])

    def _is_of_the_block(self, parameter: Parameter) -> bool:
        """Whether the block can give it a prior. Only --model frees amino acid frequencies."""
        return parameter.kind != "freqs" or self._alphabets[parameter.partitions[0]] == "dna"

    def _option(self, parameter: Parameter) -> Option:
        division = self._divisions[parameter.partitions[0]]
        option = division.options[LINK_NAMES[parameter.kind] + "pr"]
        if parameter.kind == "freqs" and has_equal_frequencies(option):
            return Division().options[option.name]  # the user's own model has freed them
        return option

    def _links(self, kind: str, having: Sequence[Parameter]) -> list[str]:
        """The --link options for one kind of parameter: MrBayes links those whose priors agree."""
        groups: dict[object, list[str]] = defaultdict(list)
        for parameter in having:
            (index,) = parameter.partitions
            division = self._divisions[index]
            link = division.links.get(LINK_NAMES[kind], 0)
            categories = division.options["ngammacat"].word if kind == "alpha" else ""
            prior = prior_of(self._option(parameter)) if self._is_of_the_block(parameter) else None
            alike = (link, prior, categories, parameter.labels, self._alphabets[index])
            groups[index if link == OWN else alike].append(self.partitions[index].name)
        return [
            kind if len(groups) == 1 else f"{kind}={','.join(names)}"
            for names in groups.values()
            if len(names) > 1
        ]

    def _choose_multipliers(self) -> list[str]:
        """Returns the link that makes all rates equal, if they are."""
        options = [division.options["ratepr"] for division in self._divisions]
        free = [option for option in options if option.word != "fixed"]
        if len(free) < 2:
            return [EQUAL_RATES]
        concentrations = free[0].numbers if free[0].word == "dirichlet" else (1.0,) * len(options)
        alike = all(option == free[0] for option in options) and len(concentrations) == len(options)
        if not alike or free[0].word not in ("variable", "dirichlet") or min(concentrations) <= 0:
            raise free[-1].unsupported("prset applyto=(all) ratepr=variable")
        links = {division.links.get("ratemultiplier", 0) for division in self._divisions}
        if len(links) > 1 or OWN in links:
            raise free[0].unsupported("ratepr=variable without unlinking ratemultiplier")
        if set(concentrations) != {1}:
            self._adopt({EQUAL_RATES: ("dirichlet", concentrations)})
        return []

    def _choose_priors(self, parameters: Sequence[Parameter]) -> None:
        """Adopts the block's priors on all parameters of one kind, unless they are our defaults."""
        priors = {}
        for parameter in filter(self._is_of_the_block, parameters):
            option = self._option(parameter)
            prior = prior_of(option)
            if prior[0] == "empirical":
                prior = "fixed", self._frequencies(parameter)
            is_default = option.statement is None and parameter.kind != "kappa"
            if is_default or Prior(*prior) == parameter.prior or parameter.name in self._given:
                continue
            _require_possible(option, parameter, prior)
            priors[parameter.name] = prior
        if len(priors) == len(parameters) and len(set(priors.values())) == 1:
            priors = {parameters[0].kind: priors[parameters[0].name]}
        self._adopt(priors)

    def _frequencies(self, parameter: Parameter) -> tuple[float, ...]:
        """The empirical frequencies. MrBayes shares each cell, even a gap, among its bases."""
        sites = np.concatenate([self.partitions[index].sites for index in parameter.partitions])
        blocks = row_blocks(columns_of(self._cells, np.sort(sites)))
        counts = sum(np.bincount(DNA.sets(block).ravel(), minlength=16)[1:] for block in blocks)
        holds = np.arange(1, 16)[:, None] >> np.arange(4) & 1
        shares = counts @ (holds / holds.sum(axis=1, keepdims=True)) + 1e-9  # never 0
        return tuple((shares / shares.sum()).tolist())

    def _adopt(self, priors: dict[str, Distribution]) -> None:
        priors = {name: prior for name, prior in priors.items() if name not in self._given}
        self._adopted |= priors.keys()
        fix = {name: _text(prior) for name, prior in priors.items() if prior[0] == "fixed"}
        free = {name: _text(prior) for name, prior in priors.items() if name not in fix}
        own = self.settings
        self.settings = replace(own, fix={**fix, **own.fix}, priors={**free, **own.priors})


def dates_the_tips(asked: Settings) -> bool:
    return asked.dates is not None or asked.ages is not None


def block_refusal(faults: Sequence[str]) -> InputError:
    """One error for all of a block's faults, each of which already names its file and line."""
    distinct = list(dict.fromkeys(faults))
    return refusal("the MrBayes block", *distinct) if distinct[1:] else InputError(distinct[0])


def _text(prior: Distribution) -> str:
    numbers = ",".join(f"{number:.12g}" for number in prior[1])
    return numbers if prior[0] == "fixed" else f"{prior[0]}:{numbers}"


def _require_possible(option: Option, parameter: Parameter, prior: Distribution) -> None:
    """Tries the prior on the parameter now, so that an impossible one is refused with its line."""
    try:
        (parameter.fixed_at if prior[0] == "fixed" else parameter.with_prior)(_text(prior))
    except InputError as error:
        if option.statement is None:
            raise
        raise option.statement.fault(f"{option.name} cannot be taken as {error}") from None
