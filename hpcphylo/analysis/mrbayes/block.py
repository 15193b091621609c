"""Following a MrBayes block's commands, to the state in which MrBayes would start its chain."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.mrbayes.options import (
    DEFAULTS,
    Option,
    calibrations_of,
    number_range,
    options_of,
)
from hpcphylo.errors import InputError, printable
from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.division import sites_in
from hpcphylo.formats.partitions.nexus import WHOLE, NexusSets, definition, selection
from hpcphylo.formats.partitions.site_sets import SiteSet
from hpcphylo.formats.text.faults import MAX_LISTED_FAULTS, refusal, shown
from hpcphylo.formats.text.statements import MRBAYES_COMMANDS, Statement, written_out
from hpcphylo.formats.text.taxon_sets import TaxonSets
from hpcphylo.model.sites.foreign_names import judge_labels
from hpcphylo.suggest import suggestion

OWN = -1  # in place of a link's number, for a parameter that is unlinked
_OF_THE_MODEL = ("lset", "prset", "link", "unlink")
_WITH_INVARIABLE = ("propinv", "invgamma")
_CHAINS = ("mcmc", "ss")
_DATA_SWITCH = re.compile(r"(?i)\bda(?:ta?)?\s*=\s*([yn])")
_FURTHER_REPORTS = re.compile(r"(?i)\b(?:an|si|po)[a-z]*\s*=\s*y")  # ancstates, siterates, possel
_MOVE_TURNED_OFF = re.compile(r"(?i)\$\s*pr[a-z]*\s*=\s*0*\.?0*(?![0-9.])")


@dataclass
class Division:
    """A partition, in MrBayes's word. Those with equal `links` and priors share that parameter."""

    options: dict[str, Option] = field(default_factory=lambda: dict(DEFAULTS))
    links: dict[str, int] = field(default_factory=dict)
    standard_rates: Option = DEFAULTS["rates"]  # standard characters have no invariable sites
    link_commands: dict[str, Statement] = field(default_factory=dict, compare=False)

    def options_for(self, alphabet: str) -> dict[str, Option]:
        """The options as MrBayes applies them to this kind of data."""
        return self.options | ({"rates": self.standard_rates} if alphabet == "standard" else {})


@dataclass(frozen=True)
class Constraint:
    name: str
    statement: Statement
    members: NDArray[np.bool_]
    kind: str  # "hard", "negative" or "partial"


class Block:
    """All MrBayes blocks of a file, up to the first `mcmc` or `ss`. Faults are kept, not raised."""

    def __init__(self, statements: Sequence[Statement], alignment: Alignment) -> None:
        taxa, sites = alignment.taxa, alignment.cells.shape[1]
        self._sets = NexusSets(sites, alignment.divisions, judge_labels)
        self._taxon_sets = TaxonSets(taxa)
        self._link_count = 0
        self.scheme_name = WHOLE
        self.scheme: list[SiteSet] = self._sets.whole()
        self.divisions = [Division() for _ in self.scheme]
        self.ordered = np.zeros(sites, bool)
        self.excluded, self.deleted = np.zeros(sites, bool), np.zeros(len(taxa), bool)
        self.outgroup = np.zeros(len(taxa), bool)
        self.constraints: dict[str, Constraint] = {}
        self.calibrations: dict[str, Option] = {}
        self.taxa = taxa
        self.prior_only = False
        self.followed: list[Statement] = []
        self.skipped: list[Statement] = []  # commands that leave the posterior alone
        self.unreported: list[Statement] = []  # requests for results that we do not give
        self.undone: list[Statement] = []  # commands that a later `set partition` undoes
        self.late: list[Statement] = []  # commands after the first `mcmc` or `ss`
        self.faults: list[tuple[Statement, str]] = []
        self._take_all(statements)

    @property
    def options(self) -> dict[str, Option]:
        """The first division's options. Those of the tree must be the same in all the others."""
        return self.divisions[0].options

    def _take_all(self, statements: Sequence[Statement]) -> None:
        actions: dict[str, Callable[[Statement], None]] = {
            **dict.fromkeys(("charset", "partition"), self._sets.take),
            **dict.fromkeys(("lset", "prset"), self._set_options),
            **dict.fromkeys(("link", "unlink"), self._link),
            **dict.fromkeys(("exclude", "include"), self._exclude),
            **dict.fromkeys(("delete", "restore", "outgroup"), self._mark_taxa),
            "ctype": self._order,
            "taxset": self._define_taxset,
            "constraint": self._define_constraint,
            "calibrate": self._calibrate,
            "set": self._select,
        }
        ended = False
        for statement in statements:
            keyword = statement.keyword
            if statement.block != "mrbayes" and keyword not in ("charset", "taxset"):
                continue
            is_active = selection(statement) is not None if keyword == "set" else keyword in actions
            try:
                if ended:
                    again = is_active or keyword in (*_CHAINS, "execute")
                    (self.late if again else self.skipped).append(statement)
                elif is_active:
                    actions[keyword](statement)
                    self.followed.append(statement)
                else:
                    self._skip(statement)
            except InputError as error:
                if statement.block == "mrbayes":  # MrBayes reads no other
                    self.faults.append((statement, str(error)))
                if len(self.faults) > MAX_LISTED_FAULTS:
                    return
            ended = ended or keyword in (*_CHAINS, "quit")

    def _skip(self, statement: Statement) -> None:
        keyword, known = statement.keyword, MRBAYES_COMMANDS.split()
        if keyword == "execute":
            raise statement.fault(
                "execute is followed only once, and only from a file without a matrix. Copy the "
                "other file's commands into this block."
            )
        if keyword not in known:
            raise statement.fault(
                f"{shown(keyword or statement.text.strip())} is not one command of MrBayes. "
                f"{suggestion(keyword[:60], known)}"
            )
        if keyword in (*_CHAINS, "mcmcp", "ssp"):
            for answer in _DATA_SWITCH.findall(statement.text):
                self.prior_only = answer in "nN"
        asks_for_more = keyword == "report" and _FURTHER_REPORTS.search(statement.text)
        (self.unreported if asks_for_more else self.skipped).append(statement)

    @property
    def moves_turned_off(self) -> list[Statement]:
        """The `propset` commands that turn a move off, which holds a parameter as if fixed."""
        return [
            s for s in self.skipped if s.keyword == "propset" and _MOVE_TURNED_OFF.search(s.text)
        ]

    def _select(self, statement: Statement) -> None:
        """Follows `set partition`, which in MrBayes also puts the model back to its defaults."""
        self._sets.take(statement)
        try:
            self.scheme, _ = self._sets.scheme(statement.path, self._sets.selected)
        except InputError as error:
            cause = str(error).removeprefix(f"{printable(statement.path)}: ")
            raise statement.fault(cause) from None
        self.scheme_name = self._sets.selected or WHOLE
        self.divisions = [Division() for _ in self.scheme]
        self.undone += [each for each in self.followed if each.keyword in _OF_THE_MODEL]
        self.followed = [each for each in self.followed if each.keyword not in _OF_THE_MODEL]

    def _set_options(self, statement: Statement) -> None:
        chosen = self.divisions
        for option in options_of(statement):
            if option.name == "applyto":
                chosen = self._listed(statement, option)
            else:
                for division in chosen:
                    division.options[option.name] = option
                    if option.name == "rates" and option.word not in _WITH_INVARIABLE:
                        division.standard_rates = option

    def _link(self, statement: Statement) -> None:
        for option in options_of(statement):
            self._link_count += 1
            link = self._link_count if statement.keyword == "link" else OWN
            for division in self._listed(statement, option):
                division.links[option.name] = link
                division.link_commands[option.name] = statement

    def _listed(self, statement: Statement, option: Option) -> list[Division]:
        count = len(self.divisions)
        chosen: dict[int, None] = {}
        for item in dict.fromkeys(option.arguments or (option.word,)):
            if written_out(item, ["all"]) == "all":
                item = "1-."
            if not (listed := number_range(item, count)) or listed[0] < 0 or listed[-1] >= count:
                raise statement.fault(
                    f"{option.name} lists {shown(item)}, and the partition in force has the "
                    f"divisions 1-{count}. Correct it, or put 'set partition = name;' above."
                )
            chosen |= dict.fromkeys(listed)
        return [self.divisions[index] for index in chosen]

    def _sites(self, statement: Statement, text: str) -> NDArray[np.int64]:
        site_set = self._sets.sites(statement.keyword, statement.line, text)
        sites, faults = sites_in(site_set, len(self.excluded))
        if faults:
            raise refusal(statement.path, faults[0])
        return sites

    def _exclude(self, statement: Statement) -> None:
        self.excluded[self._sites(statement, statement.text)] = statement.keyword == "exclude"

    def _order(self, statement: Statement) -> None:
        typed, _, sites = statement.text.partition(":")
        word = written_out(typed.strip().lower(), ("ordered", "unordered", "irreversible"))
        if word not in ("ordered", "unordered"):
            raise statement.fault(
                f"ctype {shown(word)} is not supported. The nearest is 'ctype ordered: 1-5;'."
            )
        self.ordered[self._sites(statement, sites)] = word == "ordered"

    def _mark_taxa(self, statement: Statement) -> None:
        members = self._taxon_sets.members(statement, statement.text)
        if statement.keyword == "outgroup":
            self.outgroup = members
        else:
            self.deleted[members] = statement.keyword == "delete"

    def _define_taxset(self, statement: Statement) -> None:
        _, name, body = definition(statement)
        self._taxon_sets.define(name, self._taxon_sets.members(statement, body))

    def _define_constraint(self, statement: Statement) -> None:
        _, head, body = definition(statement)
        name, *kind = head.split() or [""]
        members = self._taxon_sets.members(statement, body.replace(":", " "))
        initials = {word[0].lower() for word in kind}
        named = "partial" if "p" in initials else "negative" if "n" in initials else "hard"
        self.constraints[name.lower()] = Constraint(name, statement, members, named)

    def _calibrate(self, statement: Statement) -> None:
        for option in calibrations_of(statement):
            if option.name not in self.constraints:
                self._taxon_sets.members(statement, f'"{option.name}"')  # to refuse a misspelling
            self.calibrations[option.name] = option
            if option.word == "unconstrained":
                del self.calibrations[option.name]
