"""The cores, the memory and the disk that this process may use, and the one large array of a run.

The system needs about as long to hand out a gigabyte of fresh pages as an FFT pass over them takes. So they
are touched early, by a core that would be idle, and given back piece by piece, for the output file to reuse.
"""

import contextlib
import ctypes
import math
import mmap
import os
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.numbers import GIGABYTE, bytes_in_words, ceil_div

# Source: Linux's documentation of control groups, versions 1 and 2.
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")

# Source: glibc's codes for the free memory that it keeps, and for the size from which an array gets its own pages.
_MALLOC_OPTIONS = {-1: 48 * 2**20, -3: 16 * 2**20}


_PIECE_BYTES = 1 << 26  # Chosen: touched at a time, so that `take` never waits long.
_WARMED_SHARE = 0.88  # Chosen: the rest is room for the early stages' arrays, so that they do not set the peak.
_LARGE_BYTES = 1 << 28  # Chosen: a run's memory peaks while so large an array is in use.
_HEADROOM = 1.25  # Chosen: the expected size is only a guess, and pages that are never touched cost nothing.


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        quota_and_period = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if len(quota_and_period) == 2:
            quota, period = quota_and_period
            cores = min(cores, math.ceil(quota / period))
    return cores


def memory_gb() -> float | None:
    """Return the memory that this process may use, or None where the system does not say."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits) / GIGABYTE if limits else None


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and of all above them, any of which may set a limit."""
    try:
        memberships = CGROUP_MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = CGROUP_ROOT / controller if controllers else CGROUP_ROOT
            own = Path(name.lstrip("/"))
            yield from (mount / group for group in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Return the positive whole numbers in these files. No limit is written as `max` or -1."""
    try:
        words = [word for file in files for word in file.read_text().split()]
    except OSError:
        return []
    return [int(word) for word in words if word.isdigit() and int(word)]


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporary arrays, and not fetch fresh pages for each. It holds for the process."""
    for option, value in _MALLOC_OPTIONS.items():
        _call_glibc("mallopt", option, value)


def return_freed_memory() -> None:
    _call_glibc("malloc_trim", 0)


def reserve_disk(path: Path, size: int) -> None:
    """Have the file system find all of a file's blocks at once, which makes scattered writes a third faster.

    `os.posix_fallocate` would write to every block where the file system cannot do that. This then does nothing.
    """
    with path.open("r+b") as file:
        _call_glibc("fallocate64", file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size))


def _call_glibc(function: str, *arguments: int | ctypes.c_int64) -> None:
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Another C library may lack the function.
        getattr(ctypes.CDLL(None), function)(*arguments)


def require_space(folder: Path, needed: float, subject: str = "output.directory") -> None:
    free = shutil.disk_usage(folder).free
    if free < needed:
        raise DataError(
            f"{subject}: too little disk space: at least {bytes_in_words(needed)} is needed, and"
            f" {bytes_in_words(free)} is free"
        )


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
        with contextlib.suppress(AttributeError, OSError):  # Not every system has huge pages.
            self._memory.madvise(mmap.MADV_HUGEPAGE)
        self._bytes = np.frombuffer(self._memory, np.uint8)
