"""The one place that turns users' files into text, however they were saved."""

import codecs
import locale
import re
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from rtspindle.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook, a document or a zip archive. Save it as CSV or plain text, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file. Save it as CSV or plain text",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"{\\rtf": "rich text. Save it as plain text",
    b"%PDF": "a PDF. Export the data as CSV or plain text",
    b"MATLAB ": "a MATLAB file. Export the data as CSV",
}
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,80}encoding=[\"']([\w-]{1,30})[\"']")
_STRAY_BYTES = {0xDC00 + byte: byte for byte in range(128, 256)}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e]")


def open_binary(path: str | Path) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and Path(path).is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.") from None
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the path and its permissions.") from None


def read_text(path: str | Path, limit_bytes: int) -> str:
    """A file's text, with plain newlines and no byte-order mark."""
    name = Path(path).name
    with open_binary(path) as file:
        raw = file.read(limit_bytes + 1)
    if len(raw) > limit_bytes:
        raise InputError(
            f"{name} is larger than {limit_bytes / 2**20:.3g} MiB, the limit for a file of its kind. "
            "Check that it is the right file."
        )
    for signature, advice in _OTHER_FORMATS.items():
        if raw.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    text = _decode_file(raw).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Check that it is the right file.")
    return _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode(raw: bytes, fallback: str = "cp1252") -> str:
    """UTF-8 where it is valid, since legacy text almost never is by chance."""
    text = raw.decode("utf-8", errors="replace")
    broken = text.count("\ufffd") - raw.count("\ufffd".encode())
    if not broken:
        return text
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * broken:
        # UTF-8 that was edited in a legacy program.
        return raw.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)
    try:
        return raw.decode(fallback)
    except (ValueError, LookupError):
        return raw.decode("latin-1")


def _decode_file(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    head = raw[:400]
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return raw.decode(encoding, errors="replace")
    declared = _DECLARED_ENCODING.match(head)
    return decode(raw.removeprefix(codecs.BOM_UTF8), declared[1].decode() if declared else _code_page())


def _code_page() -> str:
    """A file does not name its code page. On Windows, it is likeliest to be this computer's."""
    local = locale.getencoding()
    return local if re.fullmatch(r"cp\d{3,4}", local) else "cp1252"


def printable(text: str, most: int = 80) -> str:
    """A file's text, made safe and short enough to stand in a label or a message."""
    shown = _CONTROL.sub(" ", text[: most + 1]).strip()
    return shown if len(text) <= most else f"{shown[:most]}..."


def listing(names: Iterable[str], most: int = 100) -> str:
    shown = [printable(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"
