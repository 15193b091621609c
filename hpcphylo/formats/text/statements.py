"""What a NEXUS file says beside its matrix and trees: sets, models and other programs' commands."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hpcphylo.formats.text import limits
from hpcphylo.formats.text.commands import Statement, looks_like_nexus, nexus_commands, unquote
from hpcphylo.formats.text.source import Source, load

MRBAYES_COMMANDS = """about acknowledgments calibrate charset charstat citations comparetree
constraint ctype databreaks delete disclaimer exclude execute help include link log lset manual
mcmc mcmcp outgroup pairs partition plot propset prset quit report restore set showbeagle
showmatrix showmcmctrees showmodel showmoves showparams showusertrees speciespartition ss ssp
startvals sump sumss sumt taxastat taxset unlink version"""
_AMONG_THE_DATA = ("set", "partition", "eliminate", "options")
_DATA_BLOCKS = ("data", "characters", "unaligned", "taxa", "trees")
_COMMANDS = MRBAYES_COMMANDS.split()
_SHARED_WITH_OTHERS = ("charset", "taxset", "partition")  # a file of these alone is no analysis
_LINK_TO_BLOCK = re.compile(r"(?i)\s*(?:taxa|characters|trees)\s*=")  # Mesquite's, not MrBayes's
_SHORTEST_OUTSIDE = 3  # letters of an abbreviation; shorter words there are likelier prose


def written_out(typed: str, known: Iterable[str]) -> str:
    """The one known word that begins with `typed`, as MrBayes abbreviates, or else `typed`."""
    fitting = [word for word in known if word.startswith(typed)]
    return fitting[0] if typed and len(fitting) == 1 else typed


def statements_of(source: Source) -> list[Statement]:
    """The commands that say how to analyse the data, without those that hold data or trees.

    Those that MrBayes would run get the block `mrbayes` and their full keyword, wherever they are.
    """
    statements: list[Statement] = []
    for command in nexus_commands(source):
        keyword, block = command.keyword, command.block
        if keyword in ("begin", "end", "endblock") or not (keyword or command.text.strip()):
            continue
        if _is_run_by_mrbayes(command):
            keyword, block = written_out(keyword, _COMMANDS), "mrbayes"
        elif block in _DATA_BLOCKS and not keyword.endswith(_AMONG_THE_DATA):
            continue
        statements.append(replace(command, block=block, keyword=keyword))
        if len(statements) > limits.MAX_COMMANDS:
            raise command.fault(
                f"the file passes the limit of {limits.MAX_COMMANDS:,} commands. Use fewer."
            )
    if any(statement.block == "mrbayes" for statement in statements):
        for index, each in enumerate(statements):
            if each.block in ("", *_DATA_BLOCKS) and each.keyword in _SHARED_WITH_OTHERS:
                statements[index] = replace(each, block="mrbayes")
    return statements


def _is_run_by_mrbayes(command: Statement) -> bool:
    """MrBayes skips other programs' blocks, but obeys commands between blocks and in the data."""
    if command.block == "mrbayes":
        return True
    if command.block not in ("", *_DATA_BLOCKS) or not command.finished:
        return False
    keyword = command.keyword
    if len(keyword) >= _SHORTEST_OUTSIDE and not command.block:
        keyword = written_out(keyword, _COMMANDS)
    if keyword == "link" and _LINK_TO_BLOCK.match(command.text):
        return False
    return keyword in _COMMANDS and keyword not in _SHARED_WITH_OTHERS


def executed(statements: list[Statement]) -> tuple[Source, list[Statement]] | None:
    """The NEXUS file that the first `execute` names, and the statements with its own in place.

    The file is only read, and an `execute` within it is not followed.
    """
    for index, statement in enumerate(statements):
        if (statement.block, statement.keyword) == ("mrbayes", "execute"):
            name = unquote(statement.text.strip())
            path = Path(statement.path).parent / name
            try:
                source = load(path) if name.isprintable() and path.is_file() else None
            except OSError:
                source = None
            if source is None or not looks_like_nexus(source.text):
                return None
            return source, [*statements[:index], *statements_of(source), *statements[index + 1 :]]
    return None
