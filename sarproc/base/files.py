"""Plain files: reading one that is compressed, and reading or writing an array at its place in a large one.

Python's own files take several system calls for this. At each, threads hand over the interpreter's lock, which costs
more than copying a hundred kilobytes does.
"""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from sarproc.base.errors import DataError

SUFFIX = re.compile(r"(?i)\.(gz|bz2|xz)$")
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)  # The decompressors raise these.
GZIP_MARK = b"\x1f\x8b\x08"
_UNIX_COMPRESS_MARK = b"\x1f\x9d"
_OPENERS: dict[bytes, Callable[..., Any]] = {GZIP_MARK: gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARK_BYTES = 5  # This holds the longest of those marks.


_HAS_POSITIONED_CALLS = hasattr(os, "preadv")


def decompressing(file: IO[bytes]) -> IO[bytes]:
    """Return a stream of what a seekable file holds. It is the file itself if that is not compressed."""
    head = file.read(_MARK_BYTES)
    file.seek(0)
    return next((opener(file) for mark, opener in _OPENERS.items() if head.startswith(mark)), file)


def read_content(path: Path, most_bytes: int) -> bytes:
    """Return at most `most_bytes` of what a file holds, whether or not it is compressed."""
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
    """Return the path without the suffix of its compression."""
    return path.with_suffix("") if SUFFIX.search(path.suffix) else path


class RandomAccess:
    """An open file, for one thread. The arrays are C-contiguous."""

    def __init__(self, path: Path, writing: bool = False) -> None:
        self._descriptor = os.open(path, (os.O_RDWR if writing else os.O_RDONLY) | getattr(os, "O_BINARY", 0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        os.close(self._descriptor)

    def fileno(self) -> int:
        return self._descriptor

    def read_into(self, offset: int, out: np.ndarray) -> bool:
        """Fill `out` from this offset. Return False if the file ends first."""
        rest = _bytes_of(out)
        while rest and (count := self._read_some(offset, rest)):
            offset += count
            rest = rest[count:]
        return not rest

    def write(self, offset: int, values: np.ndarray) -> None:
        rest = _bytes_of(values)
        while rest:
            count = self._write_some(offset, rest)
            offset += count
            rest = rest[count:]

    def _read_some(self, offset: int, buffer: memoryview) -> int:
        if _HAS_POSITIONED_CALLS:
            return os.preadv(self._descriptor, [buffer], offset)
        os.lseek(self._descriptor, offset, os.SEEK_SET)
        data = os.read(self._descriptor, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _write_some(self, offset: int, buffer: memoryview) -> int:
        if _HAS_POSITIONED_CALLS:
            return os.pwrite(self._descriptor, buffer, offset)
        os.lseek(self._descriptor, offset, os.SEEK_SET)
        return os.write(self._descriptor, buffer)


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1, copy=False).view(np.uint8).data
