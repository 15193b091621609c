"""NEXUS alignments: finding the matrix, and what the commands around it say."""

import re
from dataclasses import dataclass, field
from typing import Literal

from hpcphylo.errors import InputError
from hpcphylo.formats.alignments.alphabets import ambiguity_code
from hpcphylo.formats.alignments.blocks import further_alignments
from hpcphylo.formats.alignments.draft import Alphabet, Draft, declared_count
from hpcphylo.formats.alignments.nexus_matrix import MatrixShape, matrix_rows
from hpcphylo.formats.text.commands import Command, nexus_commands, unquote
from hpcphylo.formats.text.faults import listed_names, refusal, shown
from hpcphylo.formats.text.names import NameIndex
from hpcphylo.formats.text.source import Source
from hpcphylo.formats.text.statements import Statement, executed, statements_of

_MATRIX_BLOCKS = ("data", "characters", "unaligned")
_ALPHABETS: dict[str, Alphabet | None] = {
    "": None,
    "dna": "dna",
    "rna": "dna",
    "nucleotide": "dna",
    "nucleotides": "dna",
    "nuc": "dna",
    "protein": "protein",
    "prot": "protein",
    "aa": "protein",
}
_OTHER_DATA = {"standard": "morphological data", "continuous": "continuous data"}
_LOST = re.compile(r"(?i)\n[^\S\n]*(dimensions|format|matrix)\b")
_EQUATION = re.compile(r"(\S)\s*=\s*(?:[({]([^(){}]*)[)}]|(\S))")


@dataclass
class _Block:
    """The commands of a data or characters block, and the taxa declared in or above it."""

    labels: tuple[str, ...]
    commands: dict[str, Command] = field(default_factory=dict)

    def settings(self, keyword: str) -> dict[str, str]:
        return self.commands[keyword].settings() if keyword in self.commands else {}

    def datatype(self) -> str:
        settings = self.settings("format")
        datatype = settings.get("datatype", "").lower()
        if datatype.startswith("mixed"):
            kinds = set(re.findall(r"[(,]\s*([a-z]+)\s*:", self.commands["format"].text.lower()))
            return "dna" if kinds and kinds <= {"dna", "rna"} else "mixed"
        symbols = set(settings.get("symbols", "").upper()) - {" ", "-"}
        is_dna = datatype == "standard" and symbols in (set("ACGT"), set("ACGU"))
        return "dna" if is_dna else datatype


def parse_nexus(source: Source) -> Draft:
    blocks, statements = _survey(source), statements_of(source)
    if not blocks and (inner := executed(statements)):
        source, statements = inner
        blocks = _survey(source)
    if not blocks:
        raise _no_matrix(source, statements)
    warnings = []
    usable = [block for block in blocks if block.datatype() in _ALPHABETS]
    if not usable:
        datatype = blocks[0].datatype()
        raise source.fault_at(
            blocks[0].commands["format"].offset,
            f"the matrix holds {_OTHER_DATA.get(datatype, 'data of another kind')} (datatype "
            f"{shown(datatype)}), not sequences. Give an alignment of DNA or RNA alone.",
        )
    if len(usable) > 1:
        warnings.append(further_alignments(source.line_at(usable[1].commands["matrix"].offset)))
    if len(usable) < len(blocks):
        warnings.append("A matrix of data other than sequences was skipped.")
    draft = _read_block(source, usable[0])
    draft.warnings += warnings
    draft.statements = statements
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
    return refusal(
        source.path,
        "this NEXUS file has no character matrix, so no sequences. Give the file with the "
        "DATA or CHARACTERS block.",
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
                raise source.fault_at(
                    command.offset,
                    f"no ';' comes before {shown(lost[1])}. Add it, or remove the stray text.",
                )
            else:
                blocks[-1].commands[keyword] = command
    return [block for block in blocks if "matrix" in block.commands]


def _read_block(source: Source, block: _Block) -> Draft:
    settings = block.settings("format")
    declared_alphabet = _ALPHABETS[block.datatype()]
    stated_taxa = _dimension(source, block, "ntax", "taxa")
    shape = MatrixShape(
        taxa=stated_taxa or len(block.labels) or None,
        sites=_dimension(source, block, "nchar", "sites"),
        alphabet=declared_alphabet or "dna",
        labels=block.labels,
        interleaved=_is_on(settings, "interleave") or _is_on(settings, "interleaved"),
        labelled="nolabels" not in settings and settings.get("labels", "").lower() != "no",
        transposed=_is_on(settings, "transpose"),
    )
    matrix = block.commands["matrix"]
    line = source.line_at(matrix.offset)
    if (shape.transposed or not shape.labelled) and not block.labels:
        raise source.fault_at(matrix.offset, "the matrix names no taxa. Add a TAXLABELS command.")
    draft = Draft("NEXUS", matrix_rows(matrix.text, line, shape), shape.sites, declared_alphabet)
    _adopt_symbols(draft, settings, shape.alphabet)
    # A matrix that states no count of its own may leave out taxa, as Mesquite's do.
    if not stated_taxa and matrix.finished and len(draft.rows) < len(block.labels):
        index = NameIndex([row.name for row in draft.rows], ignore_case=True)
        absent = [label for label in block.labels if index.find(label) is None]
        draft.warnings.append(f"The matrix has no row for {listed_names(absent)}: left out.")
    elif shape.taxa not in (None, len(draft.rows)):
        advice = "Correct ntax or the matrix." if matrix.finished else "Is the file cut short?"
        draft.faults.append(
            f"line {line}: {shape.taxa} taxa are declared, but the matrix has {len(draft.rows)} "
            f"rows. {advice}"
        )
    elif block.labels:
        _adopt_labels(draft, block.labels)
    return draft


def _dimension(
    source: Source, block: _Block, key: str, unit: Literal["taxa", "sites"]
) -> int | None:
    value = block.settings("dimensions").get(key)
    if value is None:
        return None
    offset = block.commands["dimensions"].offset
    if not re.fullmatch("[0-9]+", value):
        raise source.fault_at(offset, f"{key} is {shown(value)}. Write a whole number.")
    return declared_count(source.path, source.line_at(offset), value, unit)


def _is_on(settings: dict[str, str], flag: str) -> bool:
    return settings.get(flag, "no").lower() not in ("no", "false")


def _adopt_symbols(draft: Draft, settings: dict[str, str], alphabet: Alphabet) -> None:
    symbols = {
        symbol: code
        for symbol, several, single in _EQUATION.findall(settings.get("equate", "").upper())
        if (code := ambiguity_code(re.sub(r"[\s,]", "", several or single), alphabet))
    }
    for key, ours in (("missing", "?"), ("gap", "-"), ("matchchar", ".")):
        symbols[settings.get(key, "")] = ours
    draft.symbols = {
        symbol.upper(): ours
        for symbol, ours in symbols.items()
        # missing=N changes nothing: N and ? are both unknown, and N is what the user typed.
        if len(symbol) == 1 and "!" <= symbol <= "~" and (symbol.upper(), alphabet) != ("N", "dna")
    }
    if "." in draft.symbols.values():
        draft.dots = "match"


def _adopt_labels(draft: Draft, labels: tuple[str, ...]) -> None:
    """A matrix may spell a declared taxon differently, or call it by its number."""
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
