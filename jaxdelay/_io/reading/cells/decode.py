"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from jaxdelay._errors import InputError, TooLarge

MAX_BYTES = 50_000_000

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder; name the files in it") from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {reason}; check the path") from error
    return _within_limit(content, path)


def decompressed(content: bytes, source: str) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return _within_limit(gzip.open(io.BytesIO(content)).read(MAX_BYTES + 1), source)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file; download it again") from error


def decode(content: bytes, source: str) -> tuple[str, list[str]]:
    """The text, with line feeds for line ends, and a note if its encoding is a guess."""
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{source} is a zip archive or an old workbook; save the table as CSV")
    notes = []
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{source} is damaged {encoding} text; save it as UTF-8") from error
        # Digits and separators are the same in every legacy code page; only labels can differ.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        notes.append("not UTF-8, so read as Windows-1252; save as UTF-8 if names look wrong")
    head = text[:2000]
    if sum(map(head.count, "\x01\x02\x03\x04\x05\x06\x07\x08")) > 0.01 * len(head):
        raise InputError(f"{source} is not text, FITS or Parquet; save the table as CSV")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes


def _encoding(content: bytes) -> str:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return encoding
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        high_bytes = content[start:400:2]
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8"


def _within_limit(content: bytes, source: str) -> bytes:
    if len(content) > MAX_BYTES:
        raise TooLarge(
            f"{source} is over the limit of {MAX_BYTES // 10**6} MB; "
            "give one lens per file, without unused columns"
        )
    return content
