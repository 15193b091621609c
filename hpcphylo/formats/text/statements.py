"""What a NEXUS file says beside its matrix and trees: sets, models and other programs' commands."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.commands import looks_like_nexus, nexus_commands, unquote
from hpcphylo.formats.text.faults import refusal
from hpcphylo.formats.text.source import Source, load

MRBAYES_COMMANDS = """about acknowledgments calibrate charset charstat citations comparetree
constraint ctype databreaks delete disclaimer exclude execute help include link log lset manual
mcmc mcmcp outgroup pairs partition plot propset prset quit report restore set showbeagle
showmatrix showmcmctrees showmodel showmoves showparams showusertrees speciespartition ss ssp
startvals sump sumss sumt taxastat taxset unlink version"""
_AMONG_THE_DATA = ("set", "partition", "eliminate", "options")
_DATA_BLOCKS = ("data", "characters", "unaligned", "taxa", "trees")


@dataclass(frozen=True, slots=True)
class Statement:
    """A command and its place. In a MrBayes block, an abbreviated `keyword` is written out."""

    path: str
    line: int
    block: str
    keyword: str
    text: str

    def fault(self, cause: str) -> InputError:
        return refusal(self.path, f"line {self.line}: {cause}")


def written_out(typed: str, known: Iterable[str]) -> str:
    """MrBayes takes any beginning that fits one word only. Anything else stays as typed."""
    fitting = [word for word in known if word.startswith(typed)]
    return fitting[0] if typed and len(fitting) == 1 else typed


def statements_of(source: Source) -> list[Statement]:
    statements: list[Statement] = []
    mrbayes_commands = MRBAYES_COMMANDS.split()
    line, counted = 1, 0
    for command in nexus_commands(source):
        keyword = command.keyword
        if keyword in ("begin", "end", "endblock") or not (keyword or command.text.strip()):
            continue
        if command.block in _DATA_BLOCKS and not keyword.endswith(_AMONG_THE_DATA):
            continue
        line += source.text.count("\n", counted, command.offset)
        counted = command.offset
        if command.block == "mrbayes":
            keyword = written_out(keyword, mrbayes_commands)
        statements.append(Statement(source.path, line, command.block, keyword, command.text))
        if len(statements) > limits.MAX_COMMANDS:
            raise statements[-1].fault(
                f"the file passes the limit of {limits.MAX_COMMANDS:,} commands. Use fewer."
            )
    return statements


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
