"""The `name=value` options of lset, prset, link and unlink, with MrBayes's defaults."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from hpcphylo.errors import InputError
from hpcphylo.formats.text.commands import QUOTED, Statement, numbers_in, unquote
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.statements import written_out
from hpcphylo.suggest import suggestion

_NUMBER_PRIORS = "uniform exponential fixed"
# Each option that can matter here: its default, and the words that its value may have.
_MEANINGS = {
    "nucmodel": ("4by4", "4by4 doublet codon protein"),
    "nst": ("1", "1 2 6 mixed"),
    "rates": ("equal", "equal gamma lnorm propinv invgamma adgamma kmixture"),
    "ngammacat": ("4", ""),
    "coding": ("variable", "all variable informative nosingletons noabsencesites nopresencesites"),
    "symdirihyperpr": ("fixed(infinity)", _NUMBER_PRIORS),
    "ploidy": ("diploid", "haploid diploid zlinked"),
    "covarion": ("no", "yes no"),
    "parsmodel": ("no", "yes no"),
    "tratiopr": ("beta(1,1)", "beta fixed"),
    "revmatpr": ("dirichlet(1,1,1,1,1,1)", "dirichlet fixed"),
    "aamodelpr": ("fixed(poisson)", "fixed mixed"),
    "statefreqpr": ("dirichlet(1,1,1,1)", "dirichlet fixed"),
    "shapepr": ("exponential(1)", _NUMBER_PRIORS),
    "pinvarpr": ("uniform(0,1)", "uniform fixed"),
    "ratepr": ("fixed", "fixed variable dirichlet"),
    "topologypr": ("uniform", "uniform constraints fixed speciestree"),
    "brlenspr": ("unconstrained:gammadir(1,0.1,1,1)", "unconstrained clock fixed"),
    "popsizepr": ("gamma(1,10)", "uniform lognormal normal gamma fixed"),
    "growthpr": ("fixed(0)", "uniform exponential normal fixed"),
    "nodeagepr": ("unconstrained", "unconstrained calibrated"),
    "clockratepr": ("fixed(1)", "fixed normal lognormal exponential gamma"),
    "clockvarpr": ("strict", "strict cpp tk02 igr bm ibr mixed iln wn"),
    "extinctionpr": ("beta(1,1)", "beta fixed"),
    "sampleprob": ("1", ""),
    "samplestrat": ("random", "random diversity cluster fossiltip"),
}
_ARGUMENT_WORDS = {
    "statefreqpr": "equal empirical",
    "symdirihyperpr": "infinity",
    "aamodelpr": """poisson jones dayhoff mtrev mtmam wag rtrev cprev vt blosum blossum lg equalin
gtr""",
}
_BRANCH_PRIORS = {
    "unconstrained": "uniform exponential twoexp gammadir invgamdir",
    "clock": "uniform birthdeath coalescence fossilization speciestreecoalescence",
}
_LINKABLE = """tratio revmat omega statefreq shape pinvar correlation ratemultiplier switchrates
topology brlens speciationrate extinctionrate fossilizationrate popsize growthrate aamodel cpprate
cppmultdev cppevents tk02var tk02branchrates igrvar igrbranchrates mixedvar mixedbrchrates
igrbranchlens ibrvar ibrbranchlens bmvar bmbranchrates"""
_NAMES = {
    "lset": """applyto nucmodel nst code ploidy rates ngammacat nlnormcat nmixtcat nbetacat omegavar
covarion coding parsmodel usegibbs gibbsfreq augment nummtengammacats nummtenbetacats""",
    "prset": """applyto tratiopr revmatpr revratepr aamodelpr aarevmatpr omegapr ny98omega1pr
ny98omega3pr m3omegapr m10betapr m10gammapr codoncatfreqs statefreqpr shapepr ratecorrpr pinvarpr
covswitchpr symdirihyperpr topologypr brlenspr treeagepr speciationpr extinctionpr fossilizationpr
samplestrat sampleprob popsizepr popvarpr growthpr nodeagepr clockratepr clockvarpr cppratepr
cppmultdevpr tk02varpr bmvarpr igrvarpr ibrvarpr ilnvarpr wnvarpr mixedvarpr ratepr generatepr
brownscalepr browncorrpr calwaitpr""",
    "link": _LINKABLE,
    "unlink": _LINKABLE,
}
_OPTION = re.compile(
    r"\s*(\w+)\s*=\s*(?=[\w.+-]|\([^()]*\))(?:([\w.+-]+)\s*(?::\s*(\w+)\s*)?)?(?:\(([^()]*)\))?"
)
_CALIBRATION = re.compile(rf"\s*({QUOTED}|[^\s=]+)\s*=\s*(\w+)\s*(?:\(([^()]*)\))?")
_MALFORMED = "{} has {{}} where name={} belongs. Correct it, or add a missing ';'."
_AGE_DISTRIBUTIONS = """unconstrained fixed uniform offsetexponential truncatednormal lognormal
offsetlognormal gamma offsetgamma"""


@dataclass(frozen=True)
class Option:
    """`name=word:detail(arguments)`, in lower case and written out. A default has no statement."""

    name: str
    word: str
    detail: str
    arguments: tuple[str, ...]
    statement: Statement | None = field(default=None, compare=False)

    def __str__(self) -> str:
        arguments = f"({','.join(self.arguments)})" if self.arguments else ""
        return f"{self.name}={self.word}{':' * bool(self.detail)}{self.detail}{arguments}"

    @property
    def numbers(self) -> tuple[float, ...]:
        return numbers_in(self.arguments)

    def unsupported(self, nearest: str, because: "Option | None" = None) -> InputError:
        """The error for an option that we lack. A default cites the line of `because`."""
        statement = self.statement or (because and because.statement)
        what = shown(str(self)) + ("" if self.statement else ", MrBayes's default,")
        cause = f"{what} is not supported. The nearest is {nearest}."
        return statement.fault(cause) if statement else InputError(cause)


def options_of(statement: Statement) -> Iterator[Option]:
    known = _NAMES[statement.keyword].split()
    for found in statement.scan(_OPTION, _MALFORMED.format(statement.keyword, "value")):
        name = written_out(found[1].lower(), known)
        if name not in known:
            raise statement.fault(
                f"{statement.keyword} has no option {shown(name)}. {suggestion(name[:60], known)}"
            )
        yield _option(name, found, statement)


def calibrations_of(statement: Statement) -> Iterator[Option]:
    """The items of a `calibrate` command, each as an option named after its taxon or constraint."""
    for found in statement.scan(_CALIBRATION, _MALFORMED.format("calibrate", "prior(numbers)")):
        word = written_out(found[2].lower(), _AGE_DISTRIBUTIONS.split())
        yield Option(unquote(found[1].lower()), word, "", _arguments(found[3], ""), statement)


def number_range(item: str, last: int) -> range | None:
    """What an argument such as `2`, `2-4` or `2-.` counts, from 0. None if it is no such thing."""
    if not (found := re.fullmatch(r"([0-9]{1,9})(?:\s*-\s*([0-9]{1,9}|\.))?", item)):
        return None
    return range(int(found[1]) - 1, last if found[2] == "." else int(found[2] or found[1]))


def _arguments(text: str | None, words: str) -> tuple[str, ...]:
    typed = (each.strip() for each in (text or "").lower().split(","))
    return tuple(written_out(each, words.split()) for each in typed if each)


def _option(name: str, found: re.Match[str], statement: Statement | None) -> Option:
    word = written_out((found[2] or "").lower(), _MEANINGS.get(name, ("", ""))[1].split())
    detail = written_out((found[3] or "").lower(), _BRANCH_PRIORS.get(word, "").split())
    arguments = _arguments(found[4], _ARGUMENT_WORDS.get(name, ""))
    return Option(name, word, detail, arguments, statement)


DEFAULTS = {
    name: _option(name, found, None)
    for name, (default, _) in _MEANINGS.items()
    for found in _OPTION.finditer(f"{name}={default}")
}
