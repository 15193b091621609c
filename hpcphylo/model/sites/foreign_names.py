"""Other programs' model names in partition files, as ours, and how to tell them from gene names."""

import re
from collections.abc import Sequence
from contextlib import suppress

from hpcphylo.errors import InputError, printable
from hpcphylo.formats.partitions.site_sets import SiteSet
from hpcphylo.formats.text.faults import listed, listed_lines, listed_names, shown
from hpcphylo.model.sites.substitution import DEFAULT_MODELS, models_by_alphabet, parse_model

_DATA_TYPES = {
    **dict.fromkeys(("", "DNA", "NT"), "dna"),
    **dict.fromkeys(("AA", "PROT", "PROTEIN"), "protein"),
    **dict.fromkeys(("BIN", "MULTI", "MORPH"), "standard"),
}
_SELECTIONS = re.compile(r"(?i)AUTOF?|MFP?(?:\+MERGE)?|TEST(?:NEW)?(?:ONLY)?(?:MERGE)?")
# Models that no gene is named after. Those that we lack are then refused, not taken for names.
_FOREIGN = re.compile(
    r"(?i)F84|UNREST|NONREV|STRSYM|ORDERED|GTR(?:20?|CATI?)|PROT(?:GAMMA|CAT)\w+|LG4[MX]|JTT\w+"
    r"|Q\.[a-z]+|mt(?:ART|ZOA|MET|VER|INV)|HIV[bw]|DCMut|PMB|[\w./]+\+(?:[IF]|[GR]\d*|ASC)\b.*|.*\{.*",
    re.DOTALL,
)
# Models that are also genes: tropomyosins, timeless, HIV's rev. The rest are more often models.
_OFTEN_GENES = re.compile(r"(?i)TPM[123]|TIM[123E]?|REV|MK[0-9]+|JC2")
_GENES = re.compile(_OFTEN_GENES.pattern + "|TR?N|SYM|VT|LG|WAG")
_VALUES = re.compile(r"\{[^{}]*\}")
# RAxML-NG's +B is a rate multiplier, which every partition has here.
_SUFFIXES = {"FU": "F", "X": "F", "IU": "I", "IC": "I", "B": "", "BU": ""}


def judge_labels(labels: list[str], title: str, line: int) -> tuple[list[bool], list[str]]:
    """Which labels of a charpartition are models, and warnings about the doubtful ones.

    IQ-TREE puts a model where standard NEXUS puts a name. The clear labels settle the rest.
    """
    fits = [_could_be_model(label) for label in labels]
    doubtful = [
        label for label, fit in zip(labels, fits, strict=True) if fit and _GENES.fullmatch(label)
    ]
    if sum(fits) == len(doubtful) and title.lower() != "mymodels":  # the title that IQ-TREE writes
        look_like_models = (
            re.search("(?i)model|scheme|best", title)
            or len(set(doubtful)) < len(doubtful)
            or not all(map(_OFTEN_GENES.fullmatch, doubtful))
        )
        if sum(map(bool, labels)) > len(doubtful) or not look_like_models:
            fits = [False] * len(labels)
    warnings, names = [], doubtful
    if any(fits):
        names = [label for label, fit in zip(labels, fits, strict=True) if label and not fit]
    if names:
        warnings.append(
            f"On line {line}, the labels {listed_names(names)} were read as names of partitions, "
            "which take --model. For a model, check the spelling or add a suffix such as +F or +FQ."
        )
    if doubtful and any(fits):
        warnings.append(
            f"On line {line}, the labels {listed_names(list(dict.fromkeys(doubtful)))} were read "
            "as models. For a gene, give its charset the same name."
        )
    return fits, warnings


def adopt_models(site_sets: Sequence[SiteSet], default: str) -> list[str]:
    """Rewrites each set's model in our terms, or gives the set a fault. Returns warnings."""
    with_values: list[int] = []
    selections: dict[str, None] = {}
    for site_set in site_sets:
        typed, line = site_set.model or "", site_set.model_line or site_set.line
        if "{" in typed or site_set.has_values:
            with_values.append(line)
        if _SELECTIONS.fullmatch(typed):
            selections[f"{shown(typed)} (line {line})"] = None
        try:
            site_set.model = _ours(typed, default)
        except InputError as error:
            cause = str(error) if len(typed) < 200 else f"{shown(typed)} is no model."
            site_set.faults.append(f"line {line}: {shown(site_set.name)}: {printable(cause)}")
    warnings = []
    if with_values:
        warnings.append(
            f"The values in braces ({listed_lines(with_values)}) are another program's estimates: "
            "they are estimated afresh. To hold one, use --fix."
        )
    if selections:
        warnings.append(
            f"No model is selected for {listed(list(selections))}: --model, {default}, is used. "
            "`hpcphylo models` compares models."
        )
    return warnings


def _ours(typed: str, default: str) -> str | None:
    """Our name for another program's model, or None if --model is to be used."""
    if _SELECTIONS.fullmatch(typed):
        return None
    head, *suffixes = "".join(_VALUES.sub("", typed).split()).split("+")
    suffixes = [kept for suffix in suffixes if (kept := _SUFFIXES.get(suffix.upper(), suffix))]
    # Classic RAxML asks for estimated or counted frequencies by a last letter: DNAX, WAGF.
    stem = head[:-1] if head[-1:].upper() in ("F", "X") and not _parses(head) else ""
    if stem and (stem.upper() in _DATA_TYPES or _parses(stem)):
        head, suffixes = stem, [*suffixes, "F"]
    if head.upper() in _DATA_TYPES:
        if not suffixes:
            return None
        asked, alphabet = models_by_alphabet(default), _DATA_TYPES[head.upper()]
        default = asked.get(alphabet, DEFAULT_MODELS[alphabet]) if head else [*asked.values()][0]
        head, *own = parse_model(default).name.split("+")
        given = {suffix[0].upper() for suffix in suffixes}
        suffixes += [suffix for suffix in own if suffix[0] not in given]
    model = "+".join([head, *suffixes])
    parse_model(model)
    return model


def _parses(text: str) -> bool:
    with suppress(InputError):
        return bool(parse_model(text))
    return False


def _could_be_model(label: str) -> bool:
    head = re.split(r"[+*{]", label)[0]
    return bool(
        head.upper() == "DNA"
        or (head.replace("_", "").isalnum() and _parses(head))  # any other could name a file
        or _SELECTIONS.fullmatch(label)
        or _FOREIGN.fullmatch(label[:200])
    )
