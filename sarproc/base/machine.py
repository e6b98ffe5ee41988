"""The cores, the memory and the disk that this process may use."""

import atexit
import contextlib
import ctypes
import gc
import math
import mmap
import os
import shutil
import sys
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from sarproc.base.errors import DataError
from sarproc.base.numbers import GIGABYTE, bytes_in_words, round_up

if TYPE_CHECKING:
    import numpy as np  # The command line sets up its threads before NumPy is first imported.

# Linux documents these for control groups of versions 1 and 2.
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")

# Glibc's codes for the free memory that it keeps, and for the size from which an array gets its own pages.
_MALLOC_OPTIONS = {-1: 48 * 2**20, -3: 16 * 2**20}
_OBJECTS_PER_COLLECTION = 200_000  # Imports make a million objects and no garbage, and searching them is slow.
_SWITCH_INTERVAL_S = 2e-4  # A thread that returns from a kernel must not wait long for another.

_CACHED_BYTES = 1.5e9  # A smaller file may as well stay in the cache, for whoever opens it next.
_WRITES_ON_THEIR_WAY = 128
_LARGE_BYTES = 1 << 28  # A run's memory peaks while so large an array is in use.
_WARMED_AT_ONCE = 1 << 26  # Bytes.
_HEADROOM = 1.8  # The size to be warmed is a low guess, and pages that are never touched cost nothing.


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


def tune_process() -> None:
    """Set the allocator, the garbage collector and the interpreter's lock for a process that is sarproc's alone."""
    keep_freed_memory()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    atexit.register(gc.freeze)  # Nor is there any garbage to find at exit.


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporary arrays, and not fetch fresh pages for each."""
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


class SpentPages:
    """Frees the cached pages of a large file that are not read again, since reused pages are quicker than fresh."""

    def __init__(self, path: Path, size: int) -> None:
        self._path = path
        self._is_large = size > _CACHED_BYTES and hasattr(os, "posix_fadvise")
        self._on_their_way: deque[tuple[int, int]] = deque()
        self._waiter = ThreadPoolExecutor(1)  # fadvise can block, so it has its own thread.

    def release(self, offset: int, length: int) -> None:
        """Start these bytes on their way to the disk, and free some that were started earlier."""
        if self._is_large:
            self._waiter.submit(self._advise, offset, length)

    def _advise(self, offset: int, length: int) -> None:
        self._on_their_way.append((offset, length))
        earlier = [self._on_their_way.popleft()] if len(self._on_their_way) > _WRITES_ON_THEIR_WAY else []
        with self._path.open("rb") as file:
            for span in ((offset, length), *earlier):
                os.posix_fadvise(file.fileno(), *span, os.POSIX_FADV_DONTNEED)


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


def make_room_for(array: "np.ndarray") -> None:
    """Give back what earlier steps have freed, so that it does not add to the peak that a large array sets."""
    if array.nbytes > _LARGE_BYTES:
        return_freed_memory()


class WarmMemory:
    """Memory whose pages an idle core touches beforehand. A virtual machine may take a second for a fresh gigabyte."""

    def __init__(self, size: int) -> None:
        import numpy as np

        self._size = size
        self._bytes: np.ndarray | None = np.empty(int(_HEADROOM * size), np.uint8)
        self._lock = threading.Lock()

    def warm(self, abandoned: threading.Event) -> None:
        for start in range(0, self._size, _WARMED_AT_ONCE):
            with self._lock:
                if self._bytes is None or abandoned.is_set():
                    return
                self._bytes[start : min(start + _WARMED_AT_ONCE, self._size) : mmap.PAGESIZE] = 0

    def take(self, floats: int) -> "np.ndarray | None":
        """Give the memory away, as float32 that begins on a page. It is None if it is too small or gone."""
        with self._lock:
            held = self._bytes
            self._bytes = None
        if held is None or len(held) < 4 * floats + mmap.PAGESIZE:
            return None
        aligned = held[-held.ctypes.data % mmap.PAGESIZE :]
        release_pages(aligned[4 * floats :])
        return aligned[: 4 * floats].view("float32")


def release_pages(part: "np.ndarray") -> None:
    """Give back the pages that lie wholly within a contiguous part of an array. What they held is lost."""
    first = round_up(part.ctypes.data, mmap.PAGESIZE)
    size = (part.ctypes.data + part.nbytes - first) // mmap.PAGESIZE * mmap.PAGESIZE
    if size > 0 and hasattr(mmap, "MADV_DONTNEED"):
        _call_glibc("madvise", ctypes.c_int64(first), ctypes.c_int64(size), mmap.MADV_DONTNEED)
