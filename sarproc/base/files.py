"""Reading a file that may be compressed, and reading or writing an array at its place in a large one."""

import bz2
import errno
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any

import numpy as np

from sarproc.base.errors import DataError

SUFFIX = re.compile(r"(?i)\.(gz|bz2|xz)$")
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)  # The decompressors raise these.
GZIP_MARK = b"\x1f\x8b\x08"
_UNIX_COMPRESS_MARK = b"\x1f\x9d"
_OPENERS: dict[bytes, Callable[..., Any]] = {GZIP_MARK: gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEAD_BYTES = 4096
_MARK_BYTES = 5  # The length of the longest mark.


def decompressing(file: IO[bytes]) -> IO[bytes]:
    """Return a stream of what a buffered file holds. It is the file itself if that is not compressed."""
    head = file.peek(_MARK_BYTES) if hasattr(file, "peek") else b""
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


def begins_with(pattern: bytes, path: Path) -> bool:
    """Tell whether a regular expression matches from a file's first byte on, within its first kilobytes."""
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(_HEAD_BYTES), re.DOTALL))


def flush(path: Path) -> None:
    """Wait until a file's bytes, or a folder's list of names, are on the disk."""
    if os.name != "posix" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems offer no flushing.
            raise
    finally:
        os.close(descriptor)


def plain_name(path: Path) -> Path:
    return path.with_suffix("") if SUFFIX.search(path.suffix) else path


def read_at(file: BufferedIOBase, offset: int, out: np.ndarray) -> bool:
    """Fill a C-contiguous array from this offset. Return False if the file ends first."""
    file.seek(offset)
    return file.readinto(out.data) == out.nbytes


def write_at(file: BufferedIOBase, offset: int, values: np.ndarray) -> None:
    file.seek(offset)
    file.write(values.data)


def file_identity(path: Path) -> tuple[int, ...] | None:
    """Return what changes when a file is replaced or rewritten; None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
