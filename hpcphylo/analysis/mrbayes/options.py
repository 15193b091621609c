"""The `name=value` options of lset, prset, link and unlink, with MrBayes's defaults."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from hpcphylo.formats.text.commands import QUOTED, unquote
from hpcphylo.formats.text.faults import shown
from hpcphylo.formats.text.statements import Statement, written_out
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
_OPTION = re.compile(r"\s*(\w+)\s*=\s*(?:([\w.+-]+)\s*(?::\s*(\w+)\s*)?)?(?:\(([^()]*)\))?")
_CALIBRATION = re.compile(rf"\s*({QUOTED}|[^\s=]+)\s*=\s*(\w+)\s*(?:\(([^()]*)\))?")
_AGE_LAWS = """unconstrained fixed uniform offsetexponential truncatednormal lognormal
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
        """Empty unless every argument is a number."""
        try:
            numbers = tuple(map(float, self.arguments))
        except ValueError:
            return ()
        return numbers if all(map(math.isfinite, numbers)) else ()


def options_of(statement: Statement) -> Iterator[Option]:
    text, known = statement.text.lower().rstrip(), _NAMES[statement.keyword].split()
    position = 0
    while position < len(text):
        found = _OPTION.match(text, position)
        if found is None or (found[2] is None and found[4] is None):
            raise statement.fault(
                f"{statement.keyword} has {shown(text[position:].strip())} where name=value "
                "belongs. Correct it, or add a missing ';'."
            )
        name = written_out(found[1], known)
        if name not in known:
            raise statement.fault(
                f"{statement.keyword} has no option {shown(name)}. {suggestion(name[:60], known)}"
            )
        yield _option(name, found, statement)
        position = found.end()


def calibrations_of(statement: Statement) -> Iterator[Option]:
    """Each is named after its taxon or constraint."""
    text, position = statement.text.lower().rstrip(), 0
    while position < len(text):
        if not (found := _CALIBRATION.match(text, position)):
            raise statement.fault(
                f"calibrate has {shown(text[position:].strip())} where name=law(numbers) belongs. "
                "Correct it, or add a missing ';'."
            )
        arguments = tuple(each.strip() for each in (found[3] or "").split(",") if each.strip())
        word = written_out(found[2], _AGE_LAWS.split())
        yield Option(unquote(found[1]), word, "", arguments, statement)
        position = found.end()


def _option(name: str, found: re.Match[str], statement: Statement | None) -> Option:
    word = written_out(found[2] or "", _MEANINGS.get(name, ("", ""))[1].split())
    detail = written_out(found[3] or "", _BRANCH_PRIORS.get(word, "").split())
    words = _ARGUMENT_WORDS.get(name, "").split()
    typed = [each.strip() for each in (found[4] or "").split(",")]
    arguments = [written_out(each, words) for each in typed if each]
    return Option(name, word, detail, tuple(arguments), statement)


def _default(name: str) -> Option:
    found = _OPTION.fullmatch(f"{name}={_MEANINGS[name][0]}")
    assert found is not None
    return _option(name, found, None)


DEFAULTS = {name: _default(name) for name in _MEANINGS}
