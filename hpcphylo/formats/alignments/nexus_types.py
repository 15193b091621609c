"""What a NEXUS file says of the types of its characters: mixed datatypes, and TYPESET."""

import re
from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import ALPHABETS, Alphabet
from hpcphylo.formats.partitions.division import divide_sites, sites_in
from hpcphylo.formats.partitions.nexus import NexusSets
from hpcphylo.formats.partitions.site_sets import set_key
from hpcphylo.formats.text.commands import QUOTED, Statement, unquote
from hpcphylo.formats.text.faults import listed_names, refusal, shown

DATATYPES: dict[str, Alphabet] = {
    **dict.fromkeys(("dna", "rna", "nucleotide", "nucleotides", "nuc"), "dna"),
    **dict.fromkeys(("protein", "prot", "aa"), "protein"),
    "standard": "standard",
}
_MIXTURE = re.compile(r"(?i)\bmixed\s*\(([^()]*)")
_LABEL = re.compile(r"(?i)(?<![a-z])([a-z]+)\s*:")
_QUALIFIERS = re.compile(rf"\(((?:{QUOTED}|[^()'\"])*)\)(?=\s*=)")
_MATRIX_TITLE = re.compile(rf"(?i)\bcharacters\s*=\s*({QUOTED}|[^\s,]+)")
_DEFAULT_TYPE = re.compile(r"(?i)\bdeftype\s*=\s*(\w+)")
_FORM = "write the types like: typeset * name = ord: 1-5, unord: 6-9;"
_UNORDERED, _ORDERED = ("unord", "unordered"), ("ord", "ordered")


def mixture_of(text: str) -> list[tuple[str, str]]:
    """Each datatype of `mixed(dna:1-5,standard:6-9)`, with its ranges."""
    found = _MIXTURE.search(text)
    _, *parts = _LABEL.split(found[1].lower() if found else "")
    return list(zip(parts[::2], (ranges.strip(", \n\t") for ranges in parts[1::2]), strict=True))


def divisions_of(mixture: list[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    """The ranges of a mixed datatype, named after their alphabets: dna, standard, dna2."""
    seen: Counter[str] = Counter()
    named = []
    for datatype, ranges in mixture:
        alphabet = DATATYPES[datatype]
        seen[alphabet] += 1
        named.append((f"{alphabet}{seen[alphabet]}" if seen[alphabet] > 1 else alphabet, ranges))
    return tuple(named)


def site_alphabets(command: Statement, count: int) -> NDArray[np.uint8]:
    """For each of `count` sites, the index in ALPHABETS that a mixed FORMAT command gives it."""
    mixture, sets, places = mixture_of(command.text), NexusSets(count), np.empty(count, np.uint8)
    site_sets = [sets.sites(name, command.line, ranges) for name, ranges in divisions_of(mixture)]
    try:
        divisions = divide_sites(command.path, site_sets, np.zeros(count, bool))
    except InputError:
        raise command.fault(
            f"the ranges of the mixed datatype must give each of the sites 1-{count} one type. "
            "Write it like mixed(standard:1-20,dna:21-500)."
        ) from None
    for (datatype, _), division in zip(mixture, divisions, strict=True):
        places[division.sites] = ALPHABETS.index(DATATYPES[datatype])
    return places


class CharacterTypes:
    """Which characters are ordered, by DEFTYPE and by the TYPESET with a `*`, or the only one.

    `title` is that of the matrix, if the file has others that a TYPESET could mean.
    """

    def __init__(self, statements: list[Statement], count: int, title: str | None) -> None:
        self.ordered = np.zeros(count, bool)
        self.applied: set[Statement] = set()
        self.warnings: list[str] = []
        self._sets = NexusSets(count)
        typesets, defaults = [], []
        for statement in statements:
            if statement.keyword == "charset":
                with suppress(InputError):  # it matters only if it is used
                    self._sets.take(statement)
            elif statement.keyword == "options" and (word := _DEFAULT_TYPE.search(statement.text)):
                defaults.append((statement, word[1]))
            elif statement.keyword == "typeset" and _is_of(statement, title):
                typesets.append(statement)
        for statement, default in defaults[-1:]:
            self._give(statement, [(default, np.arange(count))])
        starred = [each for each in typesets if each.text.lstrip().startswith("*")]
        if starred or len(typesets) == 1:
            self._follow((starred or typesets)[-1])
        if len(typesets) == 1 and not starred and self.ordered.any():
            self.warnings.append(
                f"The TYPESET on line {typesets[0].line} has no '*', but is the only one, and was "
                "applied. To have no ordered character, add --ordered none."
            )

    def _follow(self, statement: Statement) -> None:
        qualifiers = _QUALIFIERS.search(statement.text[:1000])
        text = statement.text.replace(qualifiers[0], " ", 1) if qualifiers else statement.text
        name, equals, body = text.partition("=")
        if not equals:
            raise statement.fault(_FORM)
        if qualifiers and re.search(r"(?i)(?:\A|[\s,])vector\b", qualifiers[1]):
            words, having = body.lower().split(), defaultdict(list)
            if len(words) != len(self.ordered):
                raise statement.fault(
                    f"the TYPESET {shown(name.strip(' *'))} lists {len(words)} types for "
                    f"{len(self.ordered)} characters. Give each character one."
                )
            for site, word in enumerate(words):
                having[word].append(site)
            types = [(word, np.array(sites)) for word, sites in having.items()]
        else:
            types = [self._subset(statement, each) for each in re.split(r",(?=[^,:]*:)", body)]
        self._give(statement, types)

    def _subset(self, statement: Statement, text: str) -> tuple[str, NDArray[np.intp]]:
        name, _, ranges = text.rpartition(":")
        if not ranges.strip(", \t\n"):
            return _UNORDERED[0], np.arange(0)
        site_set = self._sets.sites("TYPESET", statement.line, ranges)
        sites, faults = sites_in(site_set, len(self.ordered))
        if faults or not name.strip():
            raise refusal(statement.path, faults[0]) if faults else statement.fault(_FORM)
        return unquote(name.strip()), sites

    def _give(self, statement: Statement, types: list[tuple[str, NDArray[np.intp]]]) -> None:
        for name, sites in types:
            self.ordered[sites] = name.lower() in _ORDERED
        self.applied.add(statement)
        if others := [name for name, _ in types if name.lower() not in _ORDERED + _UNORDERED]:
            self.warnings.append(
                f"The character types {listed_names(others)} (line {statement.line}) are not "
                "applied: those characters are unordered."
            )


def _is_of(typeset: Statement, title: str | None) -> bool:
    named = _MATRIX_TITLE.search(typeset.text[:1000])
    return title is None or not named or set_key(named[1]) == set_key(title)
