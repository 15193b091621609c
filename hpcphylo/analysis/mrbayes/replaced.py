"""The commands and settings of a block that would shape MrBayes's results, and do not shape ours.

Some commands have no effect whatever the model. A setting is judged by the analysis that came
about, not by the options that led to it, so no mix of options can drop one in silence. It counts as
lost unless a rule here shows that it holds.
"""

from collections.abc import Collection, Iterator, Sequence

from hpcphylo.analysis.mrbayes.block import OWN, Block, Division
from hpcphylo.analysis.mrbayes.clades import in_force
from hpcphylo.analysis.mrbayes.options import Option
from hpcphylo.analysis.mrbayes.substitution import (
    CODINGS,
    LINK_NAMES,
    NST_MODELS,
    RATES,
    has_equal_frequencies,
    matrix_name,
)
from hpcphylo.analysis.mrbayes.tree import is_clock
from hpcphylo.formats.partitions.nexus import WHOLE
from hpcphylo.formats.text.faults import listed, shown
from hpcphylo.formats.text.statements import Statement
from hpcphylo.formats.text.unapplied import with_lines
from hpcphylo.model.links import EQUAL_RATES, linked_kind
from hpcphylo.model.parameters import Parameter
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.model.sites.substitution import parse_model
from hpcphylo.settings import Settings

Setting = tuple[str, Statement]  # as MrBayes writes it, and the command that holds it

# The options that can shape the posterior. Some count only where another has one of certain values.
_OF_ALL_SITES = {
    "rates covarion parsmodel": "",
    "ngammacat": "rates=gamma,invgamma,adgamma",
    "nlnormcat": "rates=lnorm",
    "nmixtcat": "rates=kmixture",
    "shapepr": "rates=gamma,invgamma,adgamma,lnorm",
    "pinvarpr": "rates=propinv,invgamma",
    "ratecorrpr": "rates=adgamma",
    "covswitchpr": "covarion=yes",
}
_OF_AN_ALPHABET = {
    "dna": {
        "nucmodel nst": "",
        "tratiopr": "nst=2",
        "revmatpr": "nst=6,mixed",
        "revratepr": "nst=mixed",
        "statefreqpr": "",
        "code omegavar omegapr ny98omega1pr ny98omega3pr m3omegapr": "nucmodel=codon",
        "m10betapr m10gammapr codoncatfreqs": "nucmodel=codon",
    },
    "protein": {
        "aamodelpr": "",
        "aarevmatpr": "aamodelpr=gtr",
        "statefreqpr": "aamodelpr=gtr,equalin",  # any other matrix brings its own frequencies
    },
    "standard": {"coding symdirihyperpr": ""},
}
_OF_A_CLOCK_TREE = {
    "clockratepr clockvarpr treeagepr": "",
    "speciationpr extinctionpr": "brlenspr=birthdeath,fossilization",
    "fossilizationpr": "brlenspr=fossilization",
    "samplestrat sampleprob": "brlenspr=birthdeath,fossilization",
    "popsizepr growthpr ploidy": "brlenspr=coalescence,speciestreecoalescence",
    "popvarpr generatepr": "brlenspr=speciestreecoalescence",
    "cppratepr cppmultdevpr": "clockvarpr=cpp",
    "tk02varpr bmvarpr": "clockvarpr=tk02,bm",
    "igrvarpr ibrvarpr": "clockvarpr=igr,ibr",
    **{f"{clock}varpr": f"clockvarpr={clock}" for clock in ("iln", "wn", "mixed")},
}
_KIND_OF_PRIOR = {f"{name}pr": kind for kind, name in LINK_NAMES.items()}
_CLOCK_LINKS = ("speciation", "extinction", "fossil", "popsize", "growth")
_RELAXED_LINKS = ("cpp", "tk02", "bm", "igr", "ibr", "mixed")
# Commands after which MrBayes sets its model up afresh, and ctype, which waits for one of them.
_SET_UP = ("lset", "prset", "link", "unlink", "set", "exclude", "include", "delete", "ctype")


def ignored_commands(
    block: Block, asked: Settings, aged: Collection[str], of_characters: Sequence[Division]
) -> list[str]:
    """`aged` names the clades that got an age, and `of_characters` the morphological divisions."""
    is_undivided = block.scheme_name == WHOLE and asked.partitions is None and asked.scheme is None
    enforced = [] if asked.clades else [each.name for each in in_force(block)]
    reason = "--clades replaces" if asked.clades else "No topologypr names"
    unused_ages = [
        each.statement
        for name, each in block.calibrations.items()
        if each.statement
        and name not in aged
        and each.numbers != (0,)
        and (name in block.constraints or not each.statement.is_in(asked.dates, asked.ages))
    ]
    rates = [d.options["rates"] for d in of_characters if d.options["rates"] != d.standard_rates]
    unselected = [s for s in block.followed if s.keyword == "partition" and is_undivided]
    unenforced = [c.statement for c in block.constraints.values() if c.name not in enforced]
    commands_by_warning = {
        "Ancestral states and the rates or selection of single sites are not reported: {} is not "
        "applied.": block.unreported,
        "Moves cannot be turned off, so {} is not applied. If it was to hold a parameter at its "
        "starting value, use --fix.": block.moves_turned_off,
        "As in MrBayes, a later 'set partition' undoes {}. To keep the model, select the "
        "partition first.": block.undone,
        "Only the first analysis of the MrBayes block is run, so not applied: {}.": block.late,
        "No 'set partition' selects {}, so, as in MrBayes, the sites are not divided. To use it, "
        "add --scheme NAME.": unselected,
        reason + " {}, so it is not applied.": unenforced,
        "Some ages of {} are not applied. That takes a clock, nodeagepr=calibrated, and a "
        "topologypr that names the clade; --clades and --dates replace them.": unused_ages,
        "As in MrBayes, rates with invariable sites are not applied to standard characters: {}. "
        "Give those rates=gamma.": [each.statement for each in rates if each.statement],
    }
    warnings = [text.format(with_lines(own)) for text, own in commands_by_warning.items() if own]
    keywords = [each.keyword for each in block.followed if each.keyword in _SET_UP]
    if keywords[-1:] == ["ctype"] and block.ordered.any():
        warnings.append(
            "Characters are ordered as the block says. MrBayes 3.2.7 would ignore its last ctype, "
            "since no lset or prset follows it."
        )
    return warnings


def warning_of(lost: Sequence[Setting]) -> str:
    places = dict.fromkeys(f"{shown(text)[1:-1]} (line {where.line})" for text, where in lost)
    return (
        "The options replace these settings of the MrBayes block, or give a model that has no "
        f"place for them, so they are not applied: {listed(list(places), 60)}."
    )


def lost_of_sites(
    division: Division,
    alphabet: str,
    model: SiteModel,
    parameters: Sequence[Parameter],
    asked: Settings,
) -> Iterator[Setting]:
    """The lost settings of one partition, whose `model` has these `parameters`."""
    given = {*asked.fix, *asked.priors}
    under_block_prior = {p.kind for p in parameters if not {p.kind, p.name} & given}
    if alphabet == "protein":
        under_block_prior.discard("freqs")  # those of amino acids take no prior from a block
    relevant = _OF_ALL_SITES | _OF_AN_ALPHABET[alphabet]
    for option, statement in _in_use(division.options_for(alphabet), relevant):
        if not _holds_for_sites(option, model, under_block_prior):
            yield str(option), statement
    for kind in {p.kind for p in parameters} & set(map(linked_kind, asked.link)):
        if command := division.link_commands.get(LINK_NAMES.get(kind, "")):
            yield f"{command.keyword} {LINK_NAMES[kind]}", command


def lost_of_rates(divisions: Sequence[Division], asked: Settings) -> Iterator[Setting]:
    """The block's prior on the partitions' rates, if the options have replaced it."""
    made_equal = EQUAL_RATES in map(linked_kind, asked.link)
    given = EQUAL_RATES in {*asked.fix, *asked.priors}
    for division in divisions if len(divisions) > 1 else ():
        option = division.options["ratepr"]
        if option.statement and (given or (made_equal and option.word != "fixed")):
            yield str(option), option.statement


def lost_of_tree(block: Block, settings: Settings, adopted: Collection[str]) -> Iterator[Setting]:
    """The lost settings of the tree. `adopted` are the parameters that have the block's priors."""
    first = block.options
    relevant = {"brlenspr topologypr": ""}
    if is_clock(block) or settings.tree == "clock":
        relevant |= _OF_A_CLOCK_TREE
    for division in block.divisions:
        for option, statement in _in_use(division.options, relevant):
            if option != first.get(option.name) or not _holds_for_tree(option, settings, adopted):
                yield str(option), statement
    if is_clock(block) and len(block.divisions) > 1:
        relaxed = first["clockvarpr"].word != "strict"
        shared = (*_CLOCK_LINKS, *_RELAXED_LINKS * relaxed)  # by all partitions, in our models
        for division in block.divisions:
            for name, link in division.links.items():
                apart = link == OWN or link != block.divisions[0].links.get(name)
                if apart and name.startswith(shared):
                    command = division.link_commands[name]
                    yield f"{command.keyword} {name}", command


def _in_use(options: dict[str, Option], table: dict[str, str]) -> list[tuple[Option, Statement]]:
    """The options of the table that the block sets, and that have a part in its model."""
    used = []
    for names, condition in table.items():
        name, _, values = condition.partition("=")
        other = options.get(name)
        if not other or {other.word, other.detail, *other.arguments} & set(values.split(",")):
            used += [options[each] for each in names.split() if each in options]
    return [(option, option.statement) for option in used if option.statement]


def _holds_for_sites(option: Option, model: SiteModel, under_block_prior: set[str]) -> bool:
    word, has_gamma = option.word, model.rate_categories > 1 and not model.free_rates
    match option.name:
        case "nucmodel" | "covarion" | "parsmodel":
            return word in ("4by4", "no")
        case "nst" if word in NST_MODELS:
            return model.exchange == parse_model(NST_MODELS[word][0]).exchange
        case "rates":
            suffixes = "+I" * model.invariable + "+G" * has_gamma
            return not model.free_rates and suffixes == RATES.get(word)
        case "ngammacat":
            return has_gamma and word == str(model.rate_categories)
        case "aamodelpr":
            return model.matrix is not None and model.matrix.name.lower() == matrix_name(option)
        case "coding":
            suffixes = "+ASC" * model.variable_only + "_INF" * model.informative_only
            return suffixes == CODINGS.get(word)
        case "symdirihyperpr":
            return (word, option.arguments) == ("fixed", ("infinity",))
        case "statefreqpr" if has_equal_frequencies(option):
            return not (model.free_frequencies or model.matrix)
    return _KIND_OF_PRIOR.get(option.name) in under_block_prior


def _holds_for_tree(option: Option, settings: Settings, adopted: Collection[str]) -> bool:
    constant_size = settings.tree_prior in ("coalescent", "constant")
    match option.name:
        case "topologypr":  # constraints that are not applied have a warning of their own
            return option.word in ("uniform", "constraints")
        case "brlenspr" if option.detail == "coalescence":
            return constant_size
        case "brlenspr":
            return "branch_rate" in adopted or {"length_shape", "length_rate"} <= {*adopted}
        case "clockvarpr":
            strict = settings.tree == "clock" and settings.clock in (None, "strict")
            return strict and option.word == "strict"
        case "clockratepr":
            return "clock_rate" in adopted or "coalescent_rate" in adopted
        case "popsizepr" | "ploidy":
            return "pop_size" in adopted or "coalescent_rate" in adopted
        case "growthpr":
            return constant_size and (option.word, option.numbers) == ("fixed", (0,))
        case "extinctionpr":
            return "turnover" in adopted
        case "sampleprob":
            return "sampled_share" in adopted
        case "samplestrat":
            return option.word == "random" and settings.tree_prior == "birth-death"
    return False
