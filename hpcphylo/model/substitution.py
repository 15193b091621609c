"""Substitution models by the names that IQ-TREE and RAxML users type."""

import re
from dataclasses import dataclass

from hpcphylo.errors import InputError
from hpcphylo.suggest import suggestion

MOST_GAMMA_CATEGORIES = 16

# Each family's exchange parameters, and whether its base frequencies are free.
_FAMILIES = {
    "JC": ((), False),
    "F81": ((), True),
    "K2P": (("kappa",), False),
    "HKY": (("kappa",), True),
    "TNe": (("kappa_AG", "kappa_CT"), False),
    "TN93": (("kappa_AG", "kappa_CT"), True),
    "SYM": (("rates",), False),
    "GTR": (("rates",), True),
}
_ALIASES = {"JC69": "JC", "K80": "K2P", "HKY85": "HKY", "TN": "TN93", "TRN": "TN93"}
_ALIASES |= {"TN93EF": "TNe", "TRNEF": "TNe", "REV": "GTR"} | {f.upper(): f for f in _FAMILIES}
_PROTEIN_MODELS = {"LG", "WAG", "JTT", "DAYHOFF", "BLOSUM62", "MTREV", "CPREV", "VT", "POISSON"}
_RAXML_SUFFIXES = {"GTRGAMMA": "GTR+G", "GTRGAMMAI": "GTR+I+G"}


@dataclass(frozen=True)
class Substitution:
    exchange: tuple[str, ...]
    free_frequencies: bool
    invariable: bool
    gamma_categories: int

    @property
    def name(self) -> str:
        shape = (self.exchange, self.free_frequencies)
        family = next(name for name, family in _FAMILIES.items() if family == shape)
        gamma = f"+G{self.gamma_categories}" if self.gamma_categories > 1 else ""
        return family + "+I" * self.invariable + gamma

    @property
    def categories(self) -> int:
        return self.gamma_categories + self.invariable

    @property
    def parameters(self) -> tuple[str, ...]:
        return (
            self.exchange
            + ("freqs",) * self.free_frequencies
            + ("alpha",) * (self.gamma_categories > 1)
            + ("pinv",) * self.invariable
        )


def parse_model(text: str) -> Substitution:
    typed = "".join(text.upper().split())
    head, *suffixes = _RAXML_SUFFIXES.get(typed, typed).split("+")
    if head in _PROTEIN_MODELS:
        raise InputError(f"{text} is a protein model; only nucleotide models are offered.")
    if "{" in typed:
        raise InputError(f"model {text!r}: give parameter values with --fix, not in braces.")
    if head not in _ALIASES:
        raise InputError(f"unknown model {text!r}. {suggestion(head, _FAMILIES)}")
    exchange, free_frequencies = _FAMILIES[_ALIASES[head]]
    if len({suffix[:1] for suffix in suffixes}) < len(suffixes):
        raise InputError(f"model {text!r} has more than one suffix of a kind.")
    invariable, categories = False, 1
    for suffix in suffixes:
        if suffix in ("I", "IO"):
            invariable = True
        elif suffix in ("F", "FO", "FC", "FQ", "FE"):
            free_frequencies = suffix not in ("FQ", "FE")
        elif gamma := re.fullmatch(r"G(?:AMMA)?([0-9]{0,6})M?", suffix):
            categories = int(gamma[1] or 4)
            if not 2 <= categories <= MOST_GAMMA_CATEGORIES:
                raise InputError(
                    f"model {text!r}: +G takes 2 to {MOST_GAMMA_CATEGORIES} rate categories."
                )
        else:
            raise InputError(f"model {text!r}: unknown suffix +{suffix}. Use +I, +G, +Gn or +F.")
    return Substitution(exchange, free_frequencies, invariable, categories)
