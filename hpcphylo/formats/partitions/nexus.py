"""Partitions in NEXUS: charsets, grouped by a charpartition or by MrBayes's partition command."""

import re
from collections.abc import Callable, Sequence

from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser, chosen_scheme, set_key
from hpcphylo.formats.text.commands import QUOTED, Statement, unquote
from hpcphylo.formats.text.faults import shown

_DEFINITION = re.compile(rf"\s*(\*\s*)?({QUOTED}|[^=]*)([^=]*)=")
_PIECE = re.compile(rf"(?<![^\s,:])(?:{QUOTED})|\{{[^{{}}]*\}}|.", re.DOTALL)
_SELECTION = re.compile(rf"(?i)\bpa(?:r(?:t(?:i(?:t(?:i(?:on?)?)?)?)?)?)?\s*=\s*({QUOTED}|\S+)")
_FITTED_RATE = re.compile(r"\{[^{}]*\}\Z")  # IQ-TREE appends it to a subset
WHOLE = "default"  # MrBayes's name for the undivided alignment

# From a charpartition's labels, its name and its line: which labels are models, and any warnings.
LabelJudge = Callable[[list[str], str, int], tuple[list[bool], list[str]]]


class NexusSets:
    """The charsets and partitionings of a file, as its statements are taken in one by one."""

    def __init__(
        self,
        site_count: int,
        divisions: Sequence[tuple[str, str]] = (),
        judge: LabelJudge = lambda labels, *_: ([False] * len(labels), []),
    ) -> None:
        """`divisions` are the names and ranges of a mixed matrix's datatypes."""
        self._judge = judge
        self._divisions = divisions or [("all", "1-.")]
        self._parser = SiteSetParser(site_count)
        self._alignment_files: set[str] = set()
        self._warnings: dict[str, list[str]] = {}
        self._numbered = [WHOLE]
        self.charsets: dict[str, SiteSet] = {}
        self.schemes: dict[str, list[SiteSet]] = {}
        self.selected: str | None = None

    def take(self, statement: Statement) -> None:
        if statement.keyword == "charset":
            self._take_charset(statement)
        elif statement.keyword in ("charpartition", "partition"):
            self._take_scheme(statement)
        elif (name := selection(statement)) is not None:
            numbers = {str(number): each for number, each in enumerate(self._numbered, 1)}
            self.selected = numbers.get(name, name)

    def sites(self, name: str, line: int, text: str) -> SiteSet:
        return self._parser.parse(name, line, text, self.charsets)

    def whole(self) -> list[SiteSet]:
        """The default partitioning: one set, or one for each range of a mixed datatype."""
        return [self.sites(name, 1, ranges) for name, ranges in self._divisions]

    def scheme(self, path: str, wanted: str | None) -> tuple[list[SiteSet], list[str]]:
        """The sets of the `wanted` partitioning, or else of the file's own choice, and warnings."""
        if not self.schemes and wanted is None:
            return list(self.charsets.values()), []
        wanted = self.selected if wanted is None else wanted
        if wanted is not None and set_key(wanted) in {WHOLE} - set(map(set_key, self.schemes)):
            return self.whole(), []
        name = chosen_scheme(path, self.schemes, wanted)
        return self.schemes[name], self._warnings[name]

    def _take_charset(self, statement: Statement) -> None:
        _, name, body = definition(statement)
        # IQ-TREE lets a charset begin with an alignment file and a data type.
        file_name, _, body = body.rpartition(":")
        self._alignment_files |= {file_name.strip()} - {""}
        if len(self._alignment_files) > 1:
            raise statement.fault(
                "the charsets refer to several alignment files. Put those in a folder, and give "
                "that as the alignment."
            )
        body = re.sub(r"(?i)\A\s*(?:DNA|AA|BIN|MORPH)\s*,", "", body)
        charset = self.sites(name, statement.line, body)
        earlier = self.charsets.get(set_key(name))
        if earlier and earlier.ranges != charset.ranges:
            charset.faults.append(
                f"line {statement.line}: duplicate charset name {shown(name)}, first used on line "
                f"{earlier.line}. Rename one of them."
            )
        self.charsets[set_key(name)] = charset

    def _take_scheme(self, statement: Statement) -> None:
        is_default, title, body = definition(statement)
        if statement.keyword == "partition":
            body = _without_count(statement, body)
            self._numbered.append(title)
        subsets = _split_subsets(body)
        # A label that repeats its charset's name, or numbers it, is no evidence either way.
        labels = [
            "" if set_key(label) == set_key(text) or re.fullmatch("[0-9]{1,5}", label) else label
            for label, text in subsets
        ]
        are_models, self._warnings[title] = self._judge(labels, title, statement.line)
        scheme: list[SiteSet] = []
        for (label, text), is_model in zip(subsets, are_models, strict=True):
            sites = _FITTED_RATE.sub("", text)
            charset = self.charsets.get(set_key(sites))
            name = label
            if not label or is_model or (charset and label.isdigit()):
                name = charset.name if charset else f"part{len(scheme) + 1}"
            subset = self.sites(name, charset.line if charset else statement.line, sites)
            subset.model, subset.model_line = label if is_model else None, statement.line
            subset.has_values = sites != text
            scheme.append(subset)
        self.schemes[title] = scheme
        self.selected = title if is_default else self.selected


def selection(statement: Statement) -> str | None:
    """The partitioning that a MrBayes `set partition` names, or None for another command."""
    if (statement.block, statement.keyword) != ("mrbayes", "set"):
        return None
    found = _SELECTION.search(statement.text)
    return unquote(found[1]) if found else None


def definition(statement: Statement) -> tuple[bool, str, str]:
    """The parts of `* name = text`: whether `*` marks it as the default, the name and the text."""
    head = _DEFINITION.match(statement.text) if "=" in statement.text else None
    if head is None or not head[2].strip():
        raise statement.fault(f"a name or '=' is missing. Write: {statement.keyword} name = ...;")
    if re.search(r"(?i)\(\s*vector", head[0]):
        raise statement.fault("the vector notation is not read. Write ranges.")
    name = head[2].strip()
    if name == unquote(name):
        name = name.partition("(")[0].strip() if name.endswith(")") and " (" in name else name
    return bool(head[1]), unquote(name), statement.text[head.end() :]


def _without_count(statement: Statement, body: str) -> str:
    """The subsets of MrBayes's `2: first, second`, once their count is checked."""
    count, _, subsets = body.partition(":")
    found = len(_split_subsets(subsets))
    if count.strip().lstrip("0") != str(found):
        raise statement.fault(
            f"the partition declares {shown(count.strip())} subsets but lists {found}. Write it "
            "like: partition genes = 2: first, second;",
        )
    return subsets


def _split_subsets(body: str) -> list[tuple[str, str]]:
    """The pairs `label: sites`. A comma in quotes or in a model's {parameters} divides nothing."""
    subsets = []
    label = ""
    pieces: list[str] = []
    for piece in [*_PIECE.findall(body), ","]:
        if piece == ":":
            label, pieces = "".join(pieces).strip(), []
        elif piece == ",":
            if (text := "".join(pieces).strip()) or label:
                subsets.append((unquote(label), text))
            label, pieces = "", []
        else:
            pieces.append(piece)
    return subsets
