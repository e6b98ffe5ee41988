"""Bytes to text, whatever the encoding and line ends."""

import codecs
from pathlib import Path

from sarproc.base.errors import DataError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
LIMIT_BYTES = 256_000_000


def require_file(path: Path) -> int:
    """The size of a file that exists and is not empty."""
    if not path.is_file():
        raise DataError(f"{path}: " + ("is not a regular file" if path.exists() else "no such file"))
    if not path.stat().st_size:
        raise DataError(f"{path}: the file is empty")
    return path.stat().st_size


def read_text(path: Path, limit_bytes: int = LIMIT_BYTES) -> str:
    """UTF-8, -16 or -32, with line ends as \\n. Bytes of an unknown code page become U+FFFD."""
    if require_file(path) > limit_bytes:
        raise DataError(f"{path}: is larger than the limit of {limit_bytes:,} bytes for such a file")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, "replace").rstrip("\x00\x1a")
    if "\x00" in text:
        raise DataError(f"{path}: is not a text file")
    for odd, plain in (("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(odd, plain)
    return text
