"""Bytes to text, whatever the encoding and line ends."""

import codecs
from pathlib import Path

from sarproc.base.errors import DataError, no_such_file
from sarproc.base.files import read_content

LIMIT_BYTES = 256_000_000  # This is three weeks of state vectors, one a second.
_PROBE_BYTES = 400  # This is enough to see the zeros of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def require_file(path: Path) -> int:
    """Return the size of a file, and refuse one that is missing or empty."""
    if not path.exists():
        raise no_such_file(path)
    if not path.is_file():
        raise DataError(f"{path}: is not a regular file")
    if not path.stat().st_size:
        raise DataError(f"{path}: the file is empty")
    return path.stat().st_size


def read_bytes(path: Path, limit_bytes: int = LIMIT_BYTES) -> bytes:
    too_large = DataError(f"{path}: is larger than the limit of {limit_bytes:,} bytes for such a file")
    if require_file(path) > limit_bytes or len(data := read_content(path, limit_bytes + 1)) > limit_bytes:
        raise too_large
    return data


def read_text(path: Path, limit_bytes: int = LIMIT_BYTES, code_page: str | None = None) -> str:
    """Read UTF-8, -16 or -32, with line ends as \\n. Other bytes are read by `code_page`, or become U+FFFD."""
    require_file(path)
    head = read_content(path, _PROBE_BYTES)
    encoding = _encoding(head)
    if "\x00" in head.decode(encoding, "ignore").rstrip("\x00"):  # This comes before a large raw file is read.
        raise DataError(f"{path}: is not a text file")
    data = read_bytes(path, limit_bytes)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(code_page if code_page and encoding == "utf-8" else encoding, "replace")
    text = text.rstrip("\x00\x1a")  # Old systems padded files, and marked their end.
    if "\x00" in text:
        raise DataError(f"{path}: is not a text file")
    for odd, plain in (("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(odd, plain)
    return text


def _encoding(head: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"
