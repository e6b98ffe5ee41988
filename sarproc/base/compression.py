"""Single files that are compressed, as `swath.dat.gz` is."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sarproc.base.errors import DataError

SUFFIX = re.compile(r"(?i)\.(gz|bz2|xz)$")
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)  # what the decompressors raise
GZIP_MARK = b"\x1f\x8b\x08"
_UNIX_COMPRESS_MARK = b"\x1f\x9d"
_OPENERS: dict[bytes, Callable[..., Any]] = {GZIP_MARK: gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARK_BYTES = 5  # Derived: of the longest mark.


def decompressing(file: IO[bytes]) -> IO[bytes]:
    """A stream of the content of a file that can seek. It is the file itself if that is not compressed."""
    head = file.read(_MARK_BYTES)
    file.seek(0)
    return next((opener(file) for mark, opener in _OPENERS.items() if head.startswith(mark)), file)


def read_content(path: Path, most_bytes: int) -> bytes:
    """Up to so many bytes of what a file holds, compressed or not."""
    with path.open("rb") as file:
        if path.suffix == ".Z" and file.peek().startswith(_UNIX_COMPRESS_MARK):
            raise DataError(f"{path}: is packed by Unix's compress; unpack it with: gunzip {path.name}")
        content = decompressing(file)
        if content is file:
            return file.read(min(most_bytes, path.stat().st_size))
        try:
            return content.read(most_bytes)
        except DAMAGE as error:
            raise DataError(f"{path}: is not a whole compressed file ({error}); download it again") from None


def plain_name(path: Path) -> Path:
    """Without the suffix of its compression."""
    return path.with_suffix("") if SUFFIX.search(path.suffix) else path
