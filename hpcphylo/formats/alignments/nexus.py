"""NEXUS alignments: finding the matrix, and what the commands around it say."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alignment import Alphabet
from hpcphylo.formats.alignments.alphabets import ambiguity_code, are_digits, byte_counts
from hpcphylo.formats.alignments.blocks import further_alignments
from hpcphylo.formats.alignments.characters import states_of
from hpcphylo.formats.alignments.draft import Characters, Draft, declared_count
from hpcphylo.formats.alignments.nexus_matrix import (
    MatrixShape,
    fits,
    matrix_rows,
    names_with_spaces,
)
from hpcphylo.formats.alignments.nexus_types import (
    DATATYPES,
    CharacterTypes,
    divisions_of,
    mixture_of,
    site_alphabets,
)
from hpcphylo.formats.text.commands import Statement, nexus_commands, unquote
from hpcphylo.formats.text.faults import listed_names, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.text.statements import executed, statements_of

_MATRIX_BLOCKS = ("data", "characters", "unaligned")
_LOST = re.compile(r"(?i)\n[^\S\n]*(dimensions|format|matrix)\b")  # after a missing `;`
_BRACKETED_STATES = re.compile(r"\[([0-9A-V](?: ?[0-9A-V]){1,31})\]")  # TNT's polymorphisms
_EQUATION = re.compile(r"(\S)\s*=\s*(?:[({]([^(){}]*)[)}]|(\S))")


@dataclass
class _Block:
    """The commands of a data or characters block, and the taxa declared in or above it."""

    labels: tuple[str, ...]
    commands: dict[str, Statement] = field(default_factory=dict)

    def settings(self, keyword: str) -> dict[str, str]:
        return self.commands[keyword].settings() if keyword in self.commands else {}

    def mixture(self) -> list[tuple[str, str]]:
        is_mixed = self.settings("format").get("datatype", "").lower().startswith("mixed")
        return mixture_of(self.commands["format"].text) if is_mixed else []

    def datatypes(self) -> list[str]:
        """The declared datatypes, by our names where we have one. Empty if none is declared."""
        settings = self.settings("format")
        typed = [datatype for datatype, _ in self.mixture()] or [settings.get("datatype", "")]
        symbols = set(settings.get("symbols", "").upper()) - {" ", "-"}
        if typed == ["standard"] and symbols in (set("ACGT"), set("ACGU")):
            return ["dna"]
        known = (DATATYPES.get(each.lower(), each.lower()) for each in typed if each)
        return list(dict.fromkeys(known))

    def is_on(self, flag: str) -> bool:
        return self.settings("format").get(flag, "no").lower() not in ("no", "false")

    def dimension(self, key: str, unit: Literal["taxa", "sites"]) -> int | None:
        if (value := self.settings("dimensions").get(key)) is None:
            return None
        command = self.commands["dimensions"]
        if not re.fullmatch("[0-9]+", value):
            raise command.fault(f"{key} is {shown(value)}. Write a whole number.")
        return declared_count(command.path, command.line, value, unit)

    def equations(self) -> dict[str, str]:
        """The symbols that `equate` defines, each with the states that it stands for."""
        found = _EQUATION.findall(self.settings("format").get("equate", ""))
        return {symbol: re.sub(r"[\s,]", "", several or one) for symbol, several, one in found}


def parse_nexus(source: Source, header: re.Match[str]) -> Draft:
    blocks, statements = _survey(source), statements_of(source)
    if not blocks and (inner := executed(statements)):
        source, statements = inner
        blocks = _survey(source)
    if not blocks:
        raise _no_matrix(source, statements)
    usable = [block for block in blocks if set(block.datatypes()) <= set(DATATYPES)]
    if not usable:
        datatype = next(each for each in blocks[0].datatypes() if each not in DATATYPES)
        command = blocks[0].commands["format"]
        raise command.fault(
            f"the matrix holds data of another kind (datatype {shown(datatype)}), not sequences "
            "or standard characters. Give dna, protein or, for discrete states, standard."
        )
    candidates = [block for block in usable if block.datatypes() != ["standard"]] or usable
    draft = _read_block(source, candidates[0])
    if len(candidates) > 1:
        draft.warnings.append(further_alignments(candidates[1].commands["matrix"].line))
    if len(candidates) < len(blocks):
        draft.warnings.append(
            "A matrix of data other than sequences was skipped. To join standard characters to "
            "sequences, save each matrix in a file of its own, and give their folder."
        )
    draft.statements = statements
    count = len(draft.rows[0].cells()) if draft.characters and draft.rows else 0
    if draft.characters and count and draft.declared_sites in (None, count):
        title = candidates[0].commands.get("title") if len(blocks) > 1 else None
        types = CharacterTypes(statements, count, title.text if title else None)
        draft.characters.ordered = types.ordered if types.ordered.any() else None
        draft.statements = [each for each in statements if each not in types.applied]
        draft.warnings += types.warnings
    return draft


def _no_matrix(source: Source, statements: list[Statement]) -> InputError:
    for statement in statements:
        if statement.keyword == "matrix":
            return statement.fault(
                f"the matrix is in a block called {shown(statement.block)}. If it holds "
                "sequences, open the block with 'begin data;'."
            )
        if statement.keyword == "execute":
            return statement.fault(
                f"there is no character matrix here, nor a NEXUS file "
                f"{shown(statement.text.strip())} in this file's folder. Correct the name."
            )
    return source.fault(
        "this NEXUS file has no character matrix, so no sequences. Give the file with the "
        "DATA or CHARACTERS block."
    )


def _survey(source: Source) -> list[_Block]:
    """The blocks that have a matrix. Some programs put it in the taxa block."""
    blocks = [_Block(())]
    labels: tuple[str, ...] = ()
    titled: dict[str, tuple[str, ...]] = {}
    title = ""
    for command in nexus_commands(source):
        keyword = command.keyword
        if command.block == "taxa":
            if keyword == "title":
                title = unquote(command.text.strip()).lower()
            elif keyword == "taxlabels":
                labels = titled[title] = blocks[-1].labels = tuple(map(unquote, command.words()))
            elif keyword == "begin":
                blocks.append(_Block(()))
            else:
                blocks[-1].commands[keyword] = command
        elif command.block in _MATRIX_BLOCKS:
            if keyword == "begin":
                blocks.append(_Block(labels))
            elif keyword == "taxlabels":
                blocks[-1].labels = tuple(map(unquote, command.words()))
            elif keyword == "link":
                linked = command.settings().get("taxa", "").lower()
                blocks[-1].labels = titled.get(linked, blocks[-1].labels)
            elif not keyword.endswith(("matrix", "labels")) and (
                lost := _LOST.search(command.text)
            ):
                raise command.fault(
                    f"no ';' comes before {shown(lost[1])}. Add it, or remove the stray text."
                )
            else:
                blocks[-1].commands[keyword] = command
    return [block for block in blocks if "matrix" in block.commands]


def _read_block(source: Source, block: _Block) -> Draft:
    settings, datatypes = block.settings("format"), block.datatypes()
    declared = DATATYPES[datatypes[0]] if len(datatypes) == 1 else None
    characters = None
    letter_of: Callable[[str], str | None] = partial(ambiguity_code, declared or "dna")
    if len(datatypes) > 1 or _is_standard(block):
        states = states_of(settings.get("symbols"), respect_case="respectcase" in settings)
        characters = Characters(states, block.equations())
        letter_of = characters.letter_of
    stated_taxa = block.dimension("ntax", "taxa")
    shape = MatrixShape(
        taxa=stated_taxa or len(block.labels) or None,
        sites=block.dimension("nchar", "sites"),
        letter_of=letter_of,
        labels=block.labels,
        interleaved=block.is_on("interleave") or block.is_on("interleaved"),
        labelled="nolabels" not in settings and settings.get("labels", "").lower() != "no",
        transposed=block.is_on("transpose"),
    )
    matrix = block.commands["matrix"]
    if (shape.transposed or not shape.labelled) and not block.labels:
        raise matrix.fault("the matrix names no taxa. Add a TAXLABELS command.")
    rows = matrix_rows(matrix.text, matrix.line, shape)
    draft = Draft("NEXUS", rows, shape.sites, declared, characters=characters)
    draft.divisions = divisions_of(block.mixture())
    _adopt_symbols(draft, block, "standard" if characters else declared or "dna")
    if characters and len(datatypes) > 1:
        command = block.commands["format"]
        if shape.sites is None:
            raise command.fault("a mixed datatype needs nchar. Add it to DIMENSIONS.")
        if shape.sites <= len(matrix.text):  # or else the matrix is refused for its length
            characters.site_alphabets = site_alphabets(command, shape.sites)
    if not fits(rows, shape):
        _explain_misfit(source, matrix, shape, draft)
    # A matrix that states no count of its own may leave out taxa, as Mesquite's do.
    if not stated_taxa and matrix.finished and len(draft.rows) < len(block.labels):
        index = NameIndex([row.name for row in draft.rows], ignore_case=True)
        absent = [label for label in block.labels if index.find(label) is None]
        draft.warnings.append(f"The matrix has no row for {listed_names(absent)}: left out.")
    elif shape.taxa not in (None, len(draft.rows)):
        advice = "Correct ntax or the matrix." if matrix.finished else "Is the file cut short?"
        draft.faults.append(
            f"line {matrix.line}: {shape.taxa} taxa are declared, but the matrix has "
            f"{len(draft.rows)} rows. {advice}"
        )
    elif block.labels:
        _adopt_labels(draft, block.labels)
    return draft


def _explain_misfit(source: Source, matrix: Statement, shape: MatrixShape, draft: Draft) -> None:
    """Looks for the two usual causes of rows that do not fit: TNT's brackets, and spaced names."""
    if draft.characters:
        text = list(matrix.text)  # in which a comment has left blanks of its own length
        for found in _BRACKETED_STATES.finditer(source.text[matrix.offset :][: len(text)]):
            text[found.start() : found.end()] = f"{{{found[1]}}}"
        if fits(rows := matrix_rows("".join(text), matrix.line, shape), shape):
            draft.rows = rows
            draft.warnings.append(
                "States in square brackets were read as polymorphisms, as in TNT, not as comments."
            )
            return
    has_names = shape.labelled and not shape.transposed
    if has_names and (names := names_with_spaces(matrix.text, matrix.line, shape)):
        others = f" and {len(names) - 1} more have" if len(names) > 1 else " has"
        raise source.fault(
            f"line {names[0][0]}: the taxon name {shown(names[0][1])}{others} unquoted spaces, and "
            "in NEXUS a name ends at the first space. Put such names in single quotes, or join "
            "their words with underscores."
        )


def _is_standard(block: _Block) -> bool:
    """Whether the matrix holds standard characters. Without a datatype, its cells must tell."""
    if datatypes := block.datatypes():
        return datatypes == ["standard"]
    lines = map(str.split, block.commands["matrix"].text[:100_000].split("\n"))
    after_names = "".join("".join(words[1:] or words) for words in lines)
    return are_digits(byte_counts(after_names.upper().encode()))


def _adopt_symbols(draft: Draft, block: _Block, alphabet: Alphabet) -> None:
    """Takes over the file's own letters for ambiguity, missing data, gaps and matches."""
    equations = {} if alphabet == "standard" else block.equations()
    symbols = {s: code for s, own in equations.items() if (code := ambiguity_code(alphabet, own))}
    for key, ours in (("missing", "?"), ("gap", "-"), ("matchchar", ".")):
        symbols[block.settings("format").get(key, "")] = ours
    draft.symbols = {
        symbol.upper(): ours
        for symbol, ours in symbols.items()
        # missing=N changes nothing: N and ? are both unknown, and N is what the user typed.
        if len(symbol) == 1 and "!" <= symbol <= "~" and (symbol.upper(), alphabet) != ("N", "dna")
    }
    if "." in draft.symbols.values():
        draft.dots = "match"


def _adopt_labels(draft: Draft, labels: tuple[str, ...]) -> None:
    """Gives numbered rows their declared names, and warns of names that TAXLABELS lacks."""
    index = NameIndex(labels, ignore_case=True)
    numbered = {str(number): label for number, label in enumerate(labels, 1)}
    undeclared = [row for row in draft.rows if index.find(row.name) is None]
    if len(undeclared) == len(draft.rows) and all(row.name in numbered for row in undeclared):
        for row in undeclared:
            row.name = numbered[row.name]
    elif undeclared:
        draft.warnings.append(
            f"TAXLABELS does not list {listed_names([row.name for row in undeclared])}. The names "
            "in the matrix were used."
        )
