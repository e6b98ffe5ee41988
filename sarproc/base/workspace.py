"""The one large array of a run.

The system needs about as long to hand out a gigabyte of fresh pages as an FFT pass over them takes. So they
are touched early, by a core that would be idle, and given back piece by piece, for the output file to reuse.
"""

import contextlib
import mmap
import threading

import numpy as np

from sarproc.base.machine import return_freed_memory
from sarproc.base.numbers import ceil_div

_PIECE_BYTES = 1 << 26  # Chosen: touched at a time, so that `take` never waits long.
_WARMED_SHARE = 0.88  # Chosen: the rest is room for the early stages' arrays, so that they do not set the peak.
_LARGE_BYTES = 1 << 28  # Chosen: a run's memory peaks while so large an array is in use.
_HEADROOM = 1.25  # Chosen: the expected size is only a guess, and pages that are never touched cost nothing.


def make_room_for(array: np.ndarray) -> None:
    """Beside a large one, what earlier steps have freed must not add to the peak."""
    if array.nbytes > _LARGE_BYTES:
        return_freed_memory()


class Workspace:
    """Anonymous memory, which is mapped anew if more is taken than was expected."""

    def __init__(self, expected_bytes: float = 0) -> None:
        self._expected = int(_WARMED_SHARE * expected_bytes)
        self._taken = False
        self._warming = threading.Lock()
        self._map(int(_HEADROOM * expected_bytes))

    def warm(self, abandoned: threading.Event) -> None:
        """Touch the pages that are expected to be needed, until `take` is called."""
        for start in range(0, self._expected, _PIECE_BYTES):
            with self._warming:
                if self._taken or abandoned.is_set():
                    return
                self._bytes[start : min(start + _PIECE_BYTES, self._expected) : mmap.PAGESIZE] = 0

    def take(self, floats: int) -> np.ndarray:
        """Flat float32 that begins on a page, with any content."""
        self._taken = True
        with self._warming:
            if 4 * floats > len(self._bytes):
                self._map(4 * floats)
            self.release(self._bytes[4 * floats :])
            taken = self._bytes[: 4 * floats].view(np.float32)
            make_room_for(taken)
            return taken

    def release(self, part: np.ndarray) -> None:
        """Give back the pages that lie wholly within a contiguous part."""
        offset = part.ctypes.data - self._bytes.ctypes.data
        first = ceil_div(offset, mmap.PAGESIZE)
        stop = (offset + part.nbytes) // mmap.PAGESIZE
        if stop > first and hasattr(mmap, "MADV_DONTNEED"):
            self._memory.madvise(mmap.MADV_DONTNEED, first * mmap.PAGESIZE, (stop - first) * mmap.PAGESIZE)

    def _map(self, size: int) -> None:
        private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
        try:
            self._memory = mmap.mmap(-1, max(size, mmap.PAGESIZE), **private)
        except OSError:
            raise MemoryError from None
        with contextlib.suppress(AttributeError, OSError):  # not every system has huge pages
            self._memory.madvise(mmap.MADV_HUGEPAGE)
        self._bytes = np.frombuffer(self._memory, np.uint8)
