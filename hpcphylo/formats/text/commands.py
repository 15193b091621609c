"""The syntax that NEXUS and Newick share: quotes, [comments] and commands that end in `;`."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import refusal, shown
from hpcphylo.formats.text.source import HEAD_SIZE, Source

# Curly quotes are what a word processor makes of typed ones.
QUOTED = r"""'[^']*(?:''[^']*)*'|"[^"\n]*"|‘[^‘\n]*?’(?![^\s,:;()\[=])|“[^“”\n]*”"""
OPENING_QUOTES = "'\"‘“"

_QUOTED = re.compile(QUOTED)
_SPECIAL = re.compile(f"[\\[;{OPENING_QUOTES}]")
_BRACKET = re.compile(r"[\[\]]")
_WORD = re.compile(rf"{QUOTED}|[=,]|[^\s=,]+")
_KEYWORD = re.compile(r"\s*(?:#\s?nexus\s*)?([a-z_]*)", re.IGNORECASE)
_BLOCK_OPENING = re.compile(r"(?i)\sbegin\s+(data|characters|taxa|trees|sets|mrbayes)\Z")
NEXUS_HEADER = re.compile(r"(?im)^[^\S\n]*(?:#\s?nexus|begin\s+\w+\s*;)")


@dataclass(frozen=True, slots=True)
class Statement:
    """One command: the `text` between its keyword and its `;`, with blanks in place of comments.

    `offset` and `line` are where that text begins. `keyword` and `block` are in lower case.
    """

    text: str
    offset: int = field(compare=False)
    finished: bool = True  # whether the `;` is there
    path: str = ""
    line: int = 1
    block: str = ""
    keyword: str = ""

    def is_in(self, *files: object) -> bool:
        """Whether one of these values of options is the path of its file."""
        paths = [Path(file).resolve() for file in files if isinstance(file, str | PathLike)]
        return bool(paths) and Path(self.path).resolve() in paths

    def fault(self, cause: str) -> InputError:
        return refusal(self.path, f"line {self.line}: {cause}")

    def scan(self, pattern: re.Pattern[str], cause: str) -> Iterator[re.Match[str]]:
        """Matches that cover the whole text, or else the error `cause`, with the rest at `{}`."""
        text, position = self.text.rstrip(), 0
        while position < len(text):
            if not (found := pattern.match(text, position)):
                raise self.fault(cause.format(shown(text[position:].strip())))
            yield found
            position = found.end()

    def words(self) -> list[str]:
        """The words of the text. Quotes stay on, so that a quoted comma differs from a real one."""
        return _WORD.findall(self.text)

    def settings(self) -> dict[str, str]:
        """`key=value` pairs by lower-case key; a key on its own has the value ''."""
        words = self.words()
        settings = {}
        position = 0
        while position < len(words):
            has_value = position + 2 < len(words) and words[position + 1] == "="
            settings[words[position].lower()] = unquote(words[position + 2]) if has_value else ""
            position += 3 if has_value else 1
        return settings


def unquote(word: str) -> str:
    if word[:1] not in OPENING_QUOTES or not _QUOTED.fullmatch(word):
        return word
    return word[1:-1].replace("''", "'") if word[0] == "'" else word[1:-1]


def numbers_in(words: Iterable[str]) -> tuple[float, ...]:
    """The words as numbers, or nothing if any of them is not a finite number."""
    try:
        numbers = tuple(map(float, words))
    except ValueError:
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()


def looks_like_nexus(text: str) -> bool:
    return NEXUS_HEADER.search(text, 0, HEAD_SIZE) is not None


def split_commands(source: Source, start: int = 0) -> Iterator[Statement]:
    """The text from `start` on, cut at each `;` that is outside quotes and comments."""
    text = source.text
    pieces: list[str] = []
    copied = position = start
    while special := _SPECIAL.search(text, position):
        at = special.start()
        position = at + 1
        if text[at] == ";":
            yield Statement("".join([*pieces, text[copied:at]]), start)
            pieces = []
            start = copied = position
        elif text[at] == "[":
            position = _comment_end(source, at)
            blanks = "\n".join(" " * len(line) for line in text[at:position].split("\n"))
            pieces += text[copied:at], blanks
            copied = position
        elif at == start or text[at - 1].isspace() or text[at - 1] in "(),=:]*":
            # Elsewhere it is an apostrophe inside a word, as in O'Brien or 5'UTR.
            if quoted := _QUOTED.match(text, at):
                position = quoted.end()
            elif text[at] == "'":
                raise source.fault_at(at, "a quote (') is never closed. Close or remove it.")
    rest = "".join([*pieces, text[copied:]])
    if rest.strip():
        yield Statement(rest, start, finished=False)


def nexus_commands(source: Source) -> Iterator[Statement]:
    """Every command of a NEXUS file, with its keyword, block and line filled in."""
    block, line, counted = "", 1, 0
    for command in split_commands(source, _nexus_start(source.text)):
        head = _KEYWORD.match(command.text)
        assert head is not None  # every part of the pattern is optional
        keyword, body = head[1].lower(), command.text[head.end() :]
        if opening := _BLOCK_OPENING.search(command.text.rstrip()[-100:]):
            keyword, block = "begin", opening[1].lower()  # also after stray text or a lost ';'
        elif keyword == "begin":
            block = "".join(body.lower().split()[:1])
        offset = command.offset + head.end()
        line, counted = line + source.text.count("\n", counted, offset), offset
        yield Statement(body, offset, command.finished, source.path, line, block, keyword)
        if keyword in ("end", "endblock"):
            block = ""


def _nexus_start(text: str) -> int:
    """The offset of `#NEXUS`, below any title or mail header, or 0 if it is inside a comment."""
    marker = NEXUS_HEADER.search(text, 0, HEAD_SIZE)
    if marker is None or text.count("[", 0, marker.start()) > text.count("]", 0, marker.start()):
        return 0
    return marker.start()


def _comment_end(source: Source, start: int) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(source.text, start):
        depth += 1 if bracket[0] == "[" else -1
        if depth == 0:
            return bracket.end()
        if depth > limits.MAX_COMMENT_DEPTH:
            raise source.fault_at(
                start,
                f"comments are nested deeper than the limit of {limits.MAX_COMMENT_DEPTH:,}. "
                "Remove the surplus brackets.",
            )
    raise source.fault_at(start, "the comment that '[' opens here is never closed. Add ']'.")
