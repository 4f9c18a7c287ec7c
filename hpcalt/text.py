"""Text as people save it, and as they are shown it."""

import codecs
import re
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.retrying import patiently

MAX_TEXT_BYTES = 2**26
UNDECODED = "\N{REPLACEMENT CHARACTER}"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    "netCDF or HDF5": (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "a zip archive or a spreadsheet": (b"PK\x03\x04",),
    "a spreadsheet": (b"\xd0\xcf\x11\xe0",),
    "compressed": (b"\x1f\x8b", b"\x1f\x9d", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"),
    "an archive": (b"7z\xbc\xaf", b"Rar!"),
    "a Parquet table": (b"PAR1",),
    "a MATLAB file": (b"MATLAB 5", b"MATLAB 7"),
    "a PDF": (b"%PDF-",),
    "GRIB": (b"GRIB",),
}
_WEB_PAGE = re.compile(r"(?is)\s*(<\?xml.*?>\s*|<!--.*?-->\s*)*<(!doctype html|html|head|body)\b")


def counted(count: int, noun: str) -> str:
    """Such as 1 rank, or 1,200 maps."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: object) -> str:
    """Text from a file or its name, made safe for one line of a terminal or a comment."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def binary_kind(start: bytes) -> str | None:
    """What a file is, in words, if its first bytes are those of a format that is not text."""
    return next((kind for kind, marks in _NOT_TEXT.items() if start.startswith(marks)), None)


def is_web_page(text: str) -> bool:
    return bool(_WEB_PAGE.match(text[:4096]))


def encoding_of(start: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, by a file's first bytes."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def read_text(path: Path, lenient: bool = False) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain line ends and no byte-order mark.

    A code page cannot be told from the bytes. If `lenient`, its letters become UNDECODED, which
    suits a reader to whom they do not matter in titles and comments.
    """
    data = patiently(path, lambda: _read_bytes(path))
    if kind := binary_kind(data):
        raise InputError(f"{path}: it is {kind}, where text is wanted; save it as text or CSV")
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: it is over the limit of 64 MiB for a text file; check the path")
    try:
        text = data.decode(encoding_of(data), "replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not Unicode; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
