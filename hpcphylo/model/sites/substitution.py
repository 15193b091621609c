"""Substitution models by the names that IQ-TREE and RAxML users type."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.model.parameters import DEFAULTS, Parameter, free_rates, frequencies, tied_rates
from hpcphylo.model.sites.alphabets import DNA, PROTEIN, Alphabet, first_states
from hpcphylo.model.sites.matrices import PROTEIN_MATRICES, Matrix, published_matrix, read_matrix
from hpcphylo.suggest import suggestion

MOST_RATE_CATEGORIES = 16
DEFAULT_MODELS = {"dna": "K2P", "protein": "LG+G", "standard": "Mk+ASC+G"}
_MOST_FIXED_STATES = len(PROTEIN.states)

# A code gives AC, AG, AT, CG, CT and GT a digit each; pairs with the same digit share a rate.
# Its names with equal base frequencies, and with free ones. The first of each is the one we print.
NAMES = {
    "000000": ("JC JC69", "F81"),
    "010010": ("K2P K80", "HKY HKY85"),
    "010020": ("TNe TN93ef TrNef TNef", "TN93 TN TrN"),
    "012210": ("K3P K81 TPM1", "K3Pu K81u K81uf K3Puf TPM1u TPM1uf"),
    "010212": ("TPM2", "TPM2u TPM2uf"),
    "012012": ("TPM3", "TPM3u TPM3uf"),
    "012230": ("TIMe TIMef TIM1e TIM1ef", "TIM TIM1 TIM1uf"),
    "010232": ("TIM2e TIM2ef", "TIM2 TIM2uf"),
    "012032": ("TIM3e TIM3ef", "TIM3 TIM3uf"),
    "012314": ("TVMe TVMef", "TVM"),
    "012345": ("SYM", "GTR REV"),
}
# Codes whose rates are stated against the transversions', and the parameter of each later digit.
_RATIOS = {"000000": (), "010010": ("kappa",), "010020": ("kappa_AG", "kappa_CT")}
_FAMILIES = {
    name.upper(): (code, bool(free))
    for code, both in NAMES.items()
    for free, names in enumerate(both)
    for name in names.split()
}
_MATRICES = {name.upper(): name for name in PROTEIN_MATRICES}
_MATRICES |= {"JONES": "JTT", "BLOSUM": "Blosum62", "MTREV24": "mtREV"}
# RAxML's, such as GTRGAMMAI, PROTGAMMALG and WAGF.
_RAXML_NAME = re.compile(
    rf"(?P<ASC>ASC_)?(?:GTRGAMMA(?P<I>I)?X?|(?P<G>PROTGAMMA(?P<PI>I)?)?"
    rf"(?P<matrix>{'|'.join(_MATRICES)})(?P<F>[FX])?)"
)
# With IQ-TREE's JC2, and RAxML-NG's MULTI4_MK.
_MK = re.compile(r"MK(?:(?P<MB>MB)|(?P<V>V)|([0-9]{1,3}))?|JC(2)|MULTI([0-9]{1,3})_(?:MK|JC)")


@dataclass(frozen=True)
class Substitution:
    code: str  # 000000 beside a `matrix`, which leaves no exchange rate to estimate
    free_frequencies: bool
    invariable: bool = False
    rate_categories: int = 1
    free_rates: bool = False  # or a gamma's
    variable_only: bool = False
    matrix: Matrix | None = None
    standard: bool = False
    states: int = 0  # of every standard character, or 0 if each has its own
    as_mrbayes: bool = False  # in the states that it counts, and in its condition
    informative_only: bool = False

    @property
    def alphabet(self) -> Alphabet:
        """Of standard characters, the states that are simulated."""
        if self.standard:
            return first_states(self.states or 2)
        return PROTEIN if self.matrix else DNA

    @property
    def name(self) -> str:
        if self.standard:
            family = f"Mk{self.states or 'MB' * self.as_mrbayes}"
        elif self.matrix:
            family = self.matrix.name + "+F" * self.free_frequencies
        elif self.code in NAMES:
            family = NAMES[self.code][self.free_frequencies].split()[0]
        else:
            family = self.code + "+FQ" * (not self.free_frequencies)
        rates = f"+{'R' if self.free_rates else 'G'}{self.rate_categories}"
        family += "+ASC" * self.variable_only + "_INF" * self.informative_only
        family += "+I" * self.invariable
        return family + rates * (self.rate_categories > 1)

    @property
    def categories(self) -> int:
        return self.rate_categories + self.invariable

    @property
    def exchange(self) -> tuple[tuple[str, int] | None, ...]:
        """For each pair of bases, the parameter and the entry of it that is its rate; None is 1."""
        if self.code not in _RATIOS:
            return tuple(("rates", int(digit)) for digit in self.code)
        sources = (None, *((kind, 0) for kind in _RATIOS[self.code]))
        return tuple(sources[int(digit)] for digit in self.code)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """With their default priors."""
        if self.code in _RATIOS:
            found = [DEFAULTS[kind] for kind in _RATIOS[self.code]]
        else:
            found = [tied_rates(self.code)]
        if self.free_frequencies and self.matrix:
            found.append(frequencies(PROTEIN.states, self.matrix.frequencies))
        elif self.free_frequencies:
            found.append(DEFAULTS["freqs"])
        if self.rate_categories > 1:
            found += free_rates(self.rate_categories) if self.free_rates else [DEFAULTS["alpha"]]
        return (*found, *[DEFAULTS["pinv"]] * self.invariable)


def parse_model(text: str) -> Substitution:
    head, *suffixes = _spelled_out("".join(text.upper().split())).split("+")
    if any(suffix.startswith(("ASC_STAM", "ASC_FELS")) for suffix in suffixes):
        raise InputError(
            f"model {text!r}: write the model without +ASC, and give the counts of constant sites "
            "with --constant-sites A,C,G,T."
        )
    if "{" in text:
        raise InputError(f"model {text!r}: give parameter values with --fix, not in braces.")
    if re.search(r"\+I\+I\+[RG]", "+".join([head, *suffixes])):
        suffixes.remove("I")  # IQ-TREE 2.2 writes +I+I+R3 for +I+R3
    mk = _MK.fullmatch(head)
    suffixes += ["ASC"] * bool(mk and mk["V"] and "ASC" not in suffixes)
    code, free_frequencies, matrix = ("000000", False, None) if mk else _family(head, text)
    if len({suffix[:1].replace("R", "G") for suffix in suffixes}) < len(suffixes):
        raise InputError(f"model {text!r} has more than one suffix of a kind.")
    invariable, variable_only, categories, free = False, False, 1, False
    for suffix in suffixes:
        if suffix in ("I", "IO"):
            invariable = True
        elif suffix in ("F", "FO", "FC", "FQ", "FE"):
            free_frequencies = suffix not in ("FQ", "FE")
            if matrix and not free_frequencies:
                matrix = matrix.with_equal_frequencies()
        elif suffix in ("ASC", "ASC_LEWIS") or (suffix == "ASC_INF" and mk and mk["MB"]):
            variable_only = True
        elif rates := re.fullmatch(r"G(?:AMMA)?([0-9]{0,6})M?|R([0-9]{0,6})", suffix):
            categories, free = int(rates[1] or rates[2] or 4), suffix[0] == "R"
            if not 2 <= categories <= MOST_RATE_CATEGORIES:
                raise InputError(
                    f"model {text!r}: +{suffix[0]} takes 2 to {MOST_RATE_CATEGORIES} "
                    "rate categories."
                )
        else:
            raise InputError(
                f"model {text!r}: unknown suffix +{suffix}. Use +I, +G, +Gn, +Rn, +F or +ASC."
            )
    if invariable and variable_only:
        raise InputError(f"model {text!r}: +ASC says that no site is constant, so +I cannot apply.")
    found = Substitution(
        code, free_frequencies, invariable, categories, free, variable_only, matrix
    )
    return _of_characters(found, mk, "ASC_INF" in suffixes, text) if mk else found


def _of_characters(
    found: Substitution, head: re.Match[str], informative: bool, text: str
) -> Substitution:
    digits = next(filter(None, head.groups()[2:]), None)
    if digits and not 2 <= int(digits) <= _MOST_FIXED_STATES:
        raise InputError(
            f"model {text!r}: Mk takes 2 to {_MOST_FIXED_STATES} states, or no number."
        )
    if found.free_frequencies:
        raise InputError(f"model {text!r}: under Mk all states are equally frequent; leave out +F.")
    return replace(
        found,
        standard=True,
        states=int(digits or 0),
        as_mrbayes=bool(head["MB"]),
        informative_only=informative,
    )


def models_by_alphabet(text: str) -> dict[str, str]:
    """Of a `--model` that may list one for each alphabet, as in `GTR+G,Mk+ASC`."""
    path = text.partition("+")[0]
    is_one = "," not in text or "{" in text or (len(path) < 256 and Path(path).is_file())
    models = [text] if is_one else [each.strip() for each in text.split(",")]
    found = {parse_model(model).alphabet.name: model for model in models}
    if len(found) < len(models):
        raise InputError(
            f"--model {text} lists two models of one alphabet. Give partitions their own in a "
            "--partitions file, or compare models with `hpcphylo models`."
        )
    return found


def _spelled_out(typed: str) -> str:
    head, plus, rest = typed.partition("+")
    if not (parts := _RAXML_NAME.fullmatch(head)):
        return typed
    has = {"F": parts["F"], "ASC": parts["ASC"], "I": parts["I"] or parts["PI"]}
    has["G"] = parts["G"] or not parts["matrix"]
    return "+".join([parts["matrix"] or "GTR", *filter(has.get, has)]) + plus + rest


def _family(head: str, text: str) -> tuple[str, bool, Matrix | None]:
    if head in _FAMILIES:
        return *_FAMILIES[head], None
    if head in _MATRICES:
        return "000000", False, published_matrix(_MATRICES[head])
    if re.fullmatch("[0-9]{6}", head):
        digits = list(dict.fromkeys(head))
        return "".join(str(digits.index(digit)) for digit in head), True, None
    if head.isdigit():
        raise InputError(f"model {text!r}: a code has six digits, for AC, AG, AT, CG, CT and GT.")
    path = text.partition("+")[0].strip()
    if "/" in path or "." in path or (len(path) < 256 and Path(path).is_file()):
        return "000000", False, read_matrix(path)
    known = [names.split()[0] for both in NAMES.values() for names in both]
    raise InputError(
        f"unknown model {text!r}. {suggestion(head, [*known, *PROTEIN_MATRICES, 'Mk'])}"
    )
