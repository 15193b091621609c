"""The table of site-model families, and the parser of names such as GTR+I+G8.

A name is a head, which one of the families knows, and suffixes, which all families share.
"""

import re
from dataclasses import replace
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.model.sites.morphology import MkModel
from hpcphylo.model.sites.nucleotides import NucleotideModel
from hpcphylo.model.sites.proteins import ProteinModel
from hpcphylo.model.sites.site_model import SiteModel
from hpcphylo.suggest import suggestion

# Protein comes last, because it takes any unknown head that names a file for a matrix.
FAMILIES: tuple[type[SiteModel], ...] = (NucleotideModel, MkModel, ProteinModel)
DEFAULT_MODELS = {family.datatype: family.default for family in FAMILIES}
MOST_RATE_CATEGORIES = 16


def parse_model(text: str) -> SiteModel:
    head, suffixes = _head_and_suffixes("".join(text.upper().split()))
    if any(suffix.startswith(("ASC_STAM", "ASC_FELS")) for suffix in suffixes):
        raise InputError(
            f"model {text!r}: write the model without +ASC, and give the counts of constant sites "
            "with --constant-sites A,C,G,T."
        )
    if "{" in text:
        raise InputError(f"model {text!r}: give parameter values with --fix, not in braces.")
    model = next(filter(None, (family.named(head, text) for family in FAMILIES)), None)
    if model is None:
        known = [n for each in sorted(FAMILIES, key=lambda f: f.datatype) for n in each.names]
        raise InputError(f"unknown model {text!r}. {suggestion(head, known)}")
    if len({suffix[:1].replace("R", "G") for suffix in suffixes}) < len(suffixes):
        raise InputError(f"model {text!r} has more than one suffix of a kind.")
    for suffix in suffixes:
        model = model.with_own_suffix(suffix, text) or _with_suffix(model, suffix, text)
    if model.invariable and model.variable_only:
        raise InputError(f"model {text!r}: +ASC says that no site is constant, so +I cannot apply.")
    return model


def models_by_alphabet(text: str) -> dict[str, str]:
    """The models of a `--model` such as `GTR+G,Mk+ASC`, by the names of their alphabets."""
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


def _head_and_suffixes(typed: str) -> tuple[str, list[str]]:
    """The parts of a name, with another program's head such as GTRGAMMA spelled out."""
    # IQ-TREE 2.2 writes +I+I+R3 for +I+R3.
    head, *suffixes = re.sub(r"\+I(?=\+I\+[RG])", "", typed).split("+")
    for family in FAMILIES:
        if alias := re.fullmatch(family.alias, head):
            implied = [group for group, found in alias.groupdict().items() if found]
            return alias["name"], [s for s in implied if s not in ("name", *suffixes)] + suffixes
    return head, suffixes


def _with_suffix(model: SiteModel, suffix: str, text: str) -> SiteModel:
    if suffix in ("I", "IO"):
        return replace(model, invariable=True)
    if suffix in ("F", "FO", "FC", "FQ", "FE"):
        return replace(model, free_frequencies=suffix not in ("FQ", "FE"))
    if suffix in ("ASC", "ASC_LEWIS"):
        return replace(model, variable_only=True)
    if not (rates := re.fullmatch(r"G(?:AMMA)?([0-9]{0,6})M?|R([0-9]{0,6})", suffix)):
        raise InputError(
            f"model {text!r}: unknown suffix +{suffix}. Use +I, +G, +Gn, +Rn, +F or +ASC."
        )
    if not 2 <= (categories := int(rates[1] or rates[2] or 4)) <= MOST_RATE_CATEGORIES:
        raise InputError(
            f"model {text!r}: +{suffix[0]} takes 2 to {MOST_RATE_CATEGORIES} rate categories."
        )
    return replace(model, rate_categories=categories, free_rates=suffix[0] == "R")
