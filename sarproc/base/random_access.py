"""Reading and writing arrays at their places in a large file.

Python's own files take several system calls for this. At each, threads hand over the interpreter's lock, which costs
more than copying a hundred kilobytes does.
"""

import os
from pathlib import Path
from typing import Self

import numpy as np

_HAS_POSITIONED_CALLS = hasattr(os, "preadv")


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
        """False if the file ends before `out` is full."""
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
