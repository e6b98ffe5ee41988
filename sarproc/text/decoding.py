"""Bytes to text, whatever the encoding and line ends."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

from sarproc.base.errors import DataError, no_such_file
from sarproc.base.files import read_content

LIMIT_BYTES = 256_000_000  # Three weeks of state vectors, one a second.
_PROBE_BYTES = 400
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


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


def read_text(path: Path, limit_bytes: int = LIMIT_BYTES) -> str:
    """Read Unicode or Windows' Western code page, with line ends as \\n."""
    require_file(path)
    if re.search(rb"[\x01-\x08].*[\x0e-\x19].*[\x01-\x08]", read_content(path, _PROBE_BYTES), re.DOTALL):
        raise DataError(f"{path}: is not a text file")  # Before a large raw file is read.
    readings = from_bytes(read_bytes(path, limit_bytes), cp_isolation=_ENCODINGS, threshold=1)
    # Numbers with typographic minus signs look untidy to the detector, but no other text is valid UTF-8 by chance.
    decoded = max(readings, key=lambda one: one.encoding == "utf_8" and one.multi_byte_usage > 0, default=None)
    text = str(decoded).rstrip("\x00\x1a")  # Old systems padded files, and marked their end.
    if decoded is None or "\x00" in text:
        raise DataError(f"{path}: is not a text file")
    return re.sub("\r\r?\n|\r", "\n", text.replace("\ufeff", ""))
