"""A division's substitution model, and the priors of its parameters."""

from hpcphylo.analysis.mrbayes.block import Division
from hpcphylo.analysis.mrbayes.options import Option
from hpcphylo.model.sites.proteins import PROTEIN_MATRICES
from hpcphylo.model.sites.substitution import MOST_RATE_CATEGORIES

# Our parameter, and its name in MrBayes's `link`; with `pr` after it, that names its prior.
LINK_NAMES = {
    "kappa": "tratio",
    "rates": "revmat",
    "freqs": "statefreq",
    "alpha": "shape",
    "pinv": "pinvar",
}
NST_MODELS = {"1": ("F81", "JC"), "2": ("HKY", "K2P"), "6": ("GTR", "SYM")}
RATES = {"equal": "", "gamma": "+G", "propinv": "+I", "invgamma": "+I+G"}
CODINGS = {"all": "", "variable": "+ASC", "informative": "+ASC_INF"}
# MrBayes spells Blosum in two ways, so a beginning that they share is not written out.
_SPELLINGS = {"jones": "jtt"} | dict.fromkeys(
    ("b", "bl", "blo", "blos", "blosum", "blossum"), "blosum62"
)
# For each prior of MrBayes: our family, and how many arguments it takes.
_PRIORS = {
    "tratiopr": {"beta": ("betaprime", 2), "fixed": ("fixed", 1)},
    "revmatpr": {"dirichlet": ("dirichlet", 6), "fixed": ("fixed", 6)},
    "statefreqpr": {"dirichlet": ("dirichlet", 4), "fixed": ("fixed", 4)},
    "shapepr": {
        "uniform": ("uniform", 2),
        "exponential": ("exponential", 1),
        "fixed": ("fixed", 1),
    },
    "pinvarpr": {"uniform": ("uniform", 2), "fixed": ("fixed", 1)},
}


def model_of(division: Division, alphabet: str) -> str:
    options = division.options_for(alphabet)
    for name in ("covarion", "parsmodel"):
        if options[name].word != "no":
            raise options[name].unsupported("rates=gamma")
    rates, categories = options["rates"], options["ngammacat"]
    if rates.word not in RATES:
        raise rates.unsupported("rates=gamma, or free rates with --model GTR+R4")
    suffix = RATES[rates.word]
    if suffix.endswith("G"):
        if categories.word not in map(str, range(2, MOST_RATE_CATEGORIES + 1)):
            raise categories.unsupported(f"ngammacat from 2 to {MOST_RATE_CATEGORIES}")
        suffix += categories.word
    family = {"dna": _dna_family, "protein": _protein_matrix, "standard": _mk}[alphabet]
    return family(options) + suffix


def _mk(options: dict[str, Option]) -> str:
    coding, frequencies = options["coding"], options["symdirihyperpr"]
    if (frequencies.word, frequencies.arguments) != ("fixed", ("infinity",)):
        raise frequencies.unsupported("equal frequencies, symdirihyperpr=fixed(infinity)")
    if coding.word not in CODINGS:
        raise coding.unsupported("coding=all, variable or informative")
    return "MkMB" + CODINGS[coding.word]


def _dna_family(options: dict[str, Option]) -> str:
    if options["nucmodel"].word != "4by4":
        raise options["nucmodel"].unsupported("nucmodel=4by4, for genes with --partitions codon")
    if options["nst"].word not in NST_MODELS:
        raise options["nst"].unsupported("nst=6; `hpcphylo models` ranks its submodels")
    return NST_MODELS[options["nst"].word][has_equal_frequencies(options["statefreqpr"])]


def _protein_matrix(options: dict[str, Option]) -> str:
    prior = options["aamodelpr"]
    if (name := matrix_name(prior)) in map(str.lower, PROTEIN_MATRICES):
        return name
    raise prior.unsupported("one matrix, such as aamodelpr=fixed(wag) or --model LG+G")


def matrix_name(prior: Option) -> str:
    """Our name, in lower case, for the matrix that an aamodelpr fixes; empty if it fixes none."""
    if prior.word != "fixed" or len(prior.arguments) != 1:
        return ""
    return _SPELLINGS.get(prior.arguments[0], prior.arguments[0])


def has_equal_frequencies(option: Option) -> bool:
    return (option.word, option.arguments) == ("fixed", ("equal",))


def prior_of(option: Option) -> tuple[str, tuple[float, ...]]:
    """The option's prior: our distribution, `fixed` or `empirical`, and its arguments."""
    if (option.name, option.word, option.arguments) == ("statefreqpr", "fixed", ("empirical",)):
        return "empirical", ()
    if option.name == "statefreqpr" and has_equal_frequencies(option):
        return "fixed", (0.25,) * 4
    offered = _PRIORS[option.name]
    family, size = offered.get(option.word, ("", -1))
    numbers = option.numbers
    if family == "dirichlet" and len(numbers) == 1:
        numbers = (numbers[0] / size,) * size  # a single number is the sum of the concentrations
    if len(numbers) != size:
        forms = (f"{word} with {count} number(s)" for word, (_, count) in offered.items())
        raise option.unsupported(" or ".join(forms))
    if option.name == "statefreqpr" and family == "fixed" and sum(numbers) > 0:
        numbers = tuple(number / sum(numbers) for number in numbers)
    return family, numbers
