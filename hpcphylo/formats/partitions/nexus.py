"""Partitions in NEXUS: charsets, grouped by a charpartition or by MrBayes's partition command."""

import re

from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser, set_key
from hpcphylo.formats.text.commands import QUOTED, Command, nexus_commands, unquote
from hpcphylo.formats.text.faults import listed_names, refusal, shown
from hpcphylo.formats.text.source import Source

_DEFINITION = re.compile(rf"\s*(\*\s*)?({QUOTED}|[^=]*)([^=]*)=")
_PIECE = re.compile(rf"(?<![^\s,:])(?:{QUOTED})|\{{[^{{}}]*\}}|.", re.DOTALL)
# IQ-TREE puts a model where standard NEXUS puts the subset's name.
_MODEL = re.compile(
    r"(?:JC(?:69)?|F8[14]|K2P|K80|HKY(?:85)?|TN(?:93|e)?|TrN(?:ef)?|K3Pu?|K81(?:uf?)?|TPM[123](?:uf?)?"
    r"|TIM[123]?(?:ef?)?|TVM(?:ef?)?|SYM|GTR|UNREST|DNA|LG|WAG|JTT)(?:[+*{].*)?|.+\+(?:[IFG]|[GR]\d+)",
    re.IGNORECASE | re.DOTALL,
)


def parse_nexus_partitions(source: Source, site_count: int) -> list[SiteSet]:
    parser = SiteSetParser(site_count)
    charsets: dict[str, SiteSet] = {}
    schemes: dict[str, list[SiteSet]] = {}
    chosen = None
    alignment_files = set()
    line, counted = 1, 0
    for command in nexus_commands(source):
        line += source.text.count("\n", counted, command.offset)
        counted = command.offset
        if command.keyword == "set" and command.block == "mrbayes":
            chosen = command.settings().get("partition", chosen)
        elif command.keyword == "charset":
            _, name, body = _definition(source, command)
            # IQ-TREE lets a charset begin with an alignment file and a data type.
            file_name, _, body = body.rpartition(":")
            alignment_files.add(file_name.strip())
            body = re.sub(r"(?i)\A\s*DNA\s*,", "", body)
            charset = parser.parse(name, line, body, charsets)
            earlier = charsets.get(set_key(name))
            if earlier and earlier.ranges != charset.ranges:
                charset.faults.append(
                    f"line {line}: duplicate charset name {shown(name)}, first used on line "
                    f"{earlier.line}. Rename one of them."
                )
            charsets[set_key(name)] = charset
        elif command.keyword in ("charpartition", "partition"):
            is_default, name, body = _definition(source, command)
            if command.keyword == "partition":
                body = _without_count(source, command, body)
            schemes[name] = [
                _subset(parser, label, text, charsets, line, number)
                for number, (label, text) in enumerate(_split_subsets(body), 1)
            ]
            chosen = name if is_default else chosen
    if len(alignment_files - {""}) > 1:
        raise refusal(
            source.path,
            "the charsets refer to several alignment files. Join those into one alignment, and "
            "number the sites along it.",
        )
    return _chosen_scheme(source, schemes, chosen) if schemes else list(charsets.values())


def _definition(source: Source, command: Command) -> tuple[bool, str, str]:
    """Whether `*` marks it as the default, its name, and the text after `=`."""
    head = _DEFINITION.match(command.text) if "=" in command.text else None
    if head is None or not head[2].strip():
        raise source.fault_at(
            command.offset, f"a name or '=' is missing. Write: {command.keyword} name = ...;"
        )
    if re.search(r"(?i)\(\s*vector", head[0]):
        raise source.fault_at(command.offset, "the vector notation is not read. Write ranges.")
    name = head[2].strip()
    if name == unquote(name):
        name = name.partition("(")[0].strip() if name.endswith(")") and " (" in name else name
    return bool(head[1]), unquote(name), command.text[head.end() :]


def _without_count(source: Source, command: Command, body: str) -> str:
    count, _, subsets = body.partition(":")
    found = len(_split_subsets(subsets))
    if count.strip().lstrip("0") != str(found):
        raise source.fault_at(
            command.offset,
            f"the partition declares {shown(count.strip())} subsets but lists {found}. Write it "
            "like: partition genes = 2: first, second;",
        )
    return subsets


def _split_subsets(body: str) -> list[tuple[str, str]]:
    """Each `label: sites`. A comma inside quotes or a model's {parameters} divides nothing."""
    subsets = []
    label = ""
    pieces: list[str] = []
    for piece in [*_PIECE.findall(body), ","]:
        if piece == ":":
            label, pieces = "".join(pieces).strip(), []
        elif piece == ",":
            if pieces and pieces[-1].startswith("{"):
                pieces.pop()  # IQ-TREE appends the subset's fitted rate
            if (text := "".join(pieces).strip()) or label:
                subsets.append((unquote(label), text))
            label, pieces = "", []
        else:
            pieces.append(piece)
    return subsets


def _subset(
    parser: SiteSetParser,
    label: str,
    text: str,
    charsets: dict[str, SiteSet],
    line: int,
    number: int,
) -> SiteSet:
    charset = charsets.get(set_key(text))
    is_model = _MODEL.fullmatch(label) is not None and set_key(label) != set_key(text)
    if label and not is_model and not (charset and label.isdigit()):
        name = label
    else:
        name = charset.name if charset else f"part{number}"
    subset = parser.parse(name, charset.line if charset else line, text, charsets)
    subset.model = label if is_model else None
    return subset


def _chosen_scheme(
    source: Source, schemes: dict[str, list[SiteSet]], chosen: str | None
) -> list[SiteSet]:
    for number, (name, scheme) in enumerate(schemes.items(), 2):  # MrBayes's 1 is its default
        if chosen is not None and set_key(chosen) in (set_key(name), str(number)):
            return scheme
    first, *others = schemes.values()
    if chosen is None and all(
        [subset.ranges for subset in other] == [subset.ranges for subset in first]
        for other in others
    ):
        return max(schemes.values(), key=lambda scheme: sum(bool(s.model) for s in scheme))
    problem = "does not say which to use" if chosen is None else f"selects {shown(chosen)}"
    raise refusal(
        source.path,
        f"the file defines the partitionings {listed_names(list(schemes))} but {problem}. Keep "
        "one, or mark it: 'charpartition * name = ...;' or, for MrBayes, 'set partition = name;'.",
    )
