"""From a path to clean text: the only place that opens, unpacks and decodes an input file."""

import codecs
import importlib
import io
import os
import re
import zlib
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from hpcphylo.errors import InputError
from hpcphylo.formats.text import limits
from hpcphylo.formats.text.faults import refusal, shown

PathLike = str | os.PathLike[str]

HEAD_SIZE = 2**16  # a format must show itself within this many characters

_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\x00": "lzma"}
_MAX_COMPRESSION_LAYERS = 2  # a browser may gzip a download that was gzipped already
_READ_BYTES = 2**22
_VISIBLE = bytes(range(ord("!"), ord("~") + 1))
_SAVE_AS_TEXT = "Save it as plain text"
_FOREIGN_FILES = {
    b"{\\rtf": f"an RTF document. {_SAVE_AS_TEXT}",
    b"\xd0\xcf\x11\xe0": f"a Word or Excel document. {_SAVE_AS_TEXT}",
    b"PK\x03\x04": f"a Word or Excel document, or a zip archive. {_SAVE_AS_TEXT}, or unpack it",
    b"%PDF-": "a PDF document. Use the text file that it was made from",
    b"\x89HDF": "an HDF5 file, such as a checkpoint. Give a text file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it with unzstd",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the real file with 'git lfs pull'",
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
# Joined files keep their byte-order marks, and web pages put in no-break and zero-width spaces.
_INVISIBLE_MARKS = {"\ufeff": "", "\u200b": "", "\xa0": " "}


@dataclass(frozen=True)
class Source:
    """A file's text, with `\\n` line ends, and any doubt about how it was decoded."""

    path: str
    text: str
    warnings: tuple[str, ...] = ()

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def fault(self, *faults: str) -> InputError:
        return refusal(self.path, *faults)

    def fault_at(self, offset: int, fault: str) -> InputError:
        return self.fault(f"line {self.line_at(offset)}: {fault}")


def load(path: PathLike) -> Source:
    """The file's text. Errors below give only their cause, and get the path here."""
    try:
        with Path(path).open("rb") as stream:
            _require_size(os.fstat(stream.fileno()).st_size)  # a pipe tells its size only when read
            return Source(os.fspath(path), *_decode(_read_within_limit(stream)))
    except FileNotFoundError:
        cause = "no such file. Check the name and the folder."
    except IsADirectoryError:
        cause = "this is a folder. Give the name of a file."
    except OSError as error:
        cause = f"cannot be read ({error.strerror}). Check the path."
    except InputError as error:
        cause = str(error)
    raise refusal(os.fspath(path), cause)


def _decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    for _ in range(_MAX_COMPRESSION_LAYERS):
        data = _unpack(data)
    for signature, explanation in _FOREIGN_FILES.items():
        if data.startswith(signature):
            raise InputError(f"this is {explanation}.")
    text, warnings = _to_text(data)
    if _is_binary(text):
        raise InputError("this is a binary or damaged file, not text. Export it as plain text.")
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    for line_end in _LINE_ENDS:
        if line_end[0] in text:
            text = text.replace(line_end, "\n")
    for mark, plain in _INVISIBLE_MARKS.items():
        text = text.replace(mark, plain)
    if not text or text.isspace():
        raise InputError("the file is empty. Check the step that wrote it.")
    return text, warnings


def _is_binary(text: str) -> bool:
    """Whether control characters are common. Old text files have the odd one in a comment."""
    head = text[:2000].rstrip("\x00\x1a")
    controls = len(re.findall("[\x00-\x08\x0e-\x1f]", head))
    return controls > max(2, len(head) // 50) or (bool(text) and not head)


def _read_within_limit(stream: io.BufferedIOBase) -> bytes:
    """The stream's bytes. Limits are tested as it is read, so an archive cannot fill the memory."""
    data = io.BytesIO()  # it hands over its bytes without a copy
    visible = line_feeds = returns = 0
    while piece := stream.read(_READ_BYTES):
        data.write(piece)
        _require_size(data.tell())
        rest = piece.translate(None, _VISIBLE)
        visible += len(piece) - len(rest)
        line_feeds, returns = line_feeds + rest.count(b"\n"), returns + rest.count(b"\r")
        if data.tell() - visible > limits.MAX_BLANKS + limits.MAX_BLANKS_PER_CHARACTER * visible:
            raise InputError(
                f"the file is nearly all blank: it passes the limit of {limits.MAX_BLANKS:,} "
                f"blanks and line ends, and {limits.MAX_BLANKS_PER_CHARACTER} more for each "
                "visible character. Remove them, or check the step that wrote it."
            )
        if max(line_feeds, returns) > limits.MAX_LINES:
            raise InputError(
                f"the file passes the limit of {limits.MAX_LINES:,} lines. Use longer lines."
            )
    return data.getvalue()


def _require_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"the file holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes. Split it."
        )


def _unpack(data: bytes) -> bytes:
    signature = re.sub(rb"\ABZh[1-8]", b"BZh9", data[:8])  # bzip2 states its block size there
    name = next((name for mark, name in _COMPRESSORS.items() if signature.startswith(mark)), None)
    if name is None:
        return data
    try:
        module = importlib.import_module(name)
    except ImportError:
        raise InputError(f"this Python has no {name} module. Unpack the file.") from None
    try:
        with module.open(io.BytesIO(data)) as stream:
            return _read_within_limit(stream)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise InputError(
            "the compressed file is damaged or cut short. Copy or download it again."
        ) from None


def _to_text(data: bytes) -> tuple[str, tuple[str, ...]]:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding), ()
        except UnicodeDecodeError:
            raise InputError(
                f"this is a binary file or damaged {encoding.upper()}. Save it as UTF-8 text."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8"), ()
    except UnicodeDecodeError:
        return _from_code_page(data)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII text shows its width by where its zero bytes fall.
    head = data[:4096]
    zeros = tuple(2 * head[lane::4].count(0) > len(head[lane::4]) for lane in range(4))
    layouts: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return layouts.get(zeros)


def _from_code_page(data: bytes) -> tuple[str, tuple[str, ...]]:
    """The text and a warning, for a file that is not UTF-8 and so has a guessed code page.

    What is valid UTF-8 stays so, because files get joined from several sources.
    """
    escaped = data.decode("utf-8", errors="surrogateescape")
    odd_runs = list(islice(_ESCAPED_BYTES.finditer(escaped), 1000))
    sample = "".join(run[0] for run in odd_runs).encode(errors="surrogateescape")
    as_windows, as_mac = sample.decode("cp1252", errors="replace"), sample.decode("mac_roman")
    from_old_mac = b"\r" in data and b"\n" not in data
    encoding, name = "cp1252", "Windows-1252"
    if (from_old_mac or "\ufffd" in as_windows) and _familiar(as_mac) > _familiar(as_windows):
        encoding, name = "mac_roman", "Mac Roman"
    text = _ESCAPED_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode(encoding, errors="replace"),
        escaped,
    )
    at = odd_runs[0].start()
    word = re.split(r"[\s>]", text[max(0, at - 20) : at])[-1] + re.split(r"\s", text[at:][:20])[0]
    return text, (
        f"The file is not UTF-8 and was read as {name}, which gives {shown(word)}. "
        "If that is misspelt, save the file as UTF-8.",
    )


def _familiar(text: str) -> int:
    """Counts small accented letters and typographic marks, which a wrong code page seldom gives."""
    return len(re.findall("[à-öø-ÿ–‘’“”]", text))
