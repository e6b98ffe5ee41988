"""Where a run's time and memory go."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sarproc.base.numbers import GIGABYTE


def _peak_memory_gb() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / GIGABYTE


class Stopwatch:
    """Wall seconds of each step, and the process's peak memory when that step last ended. For the main thread."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.peak_memory_gb: dict[str, float | None] = {}
        self._started = time.perf_counter()
        self._inner_s = 0.0

    @property
    def total_s(self) -> float:
        return time.perf_counter() - self._started

    @contextmanager
    def timed(self, step: str) -> Iterator[None]:
        """Add the wall time to `step`, less that of the steps that are timed inside it."""
        start = time.perf_counter()
        siblings_s = self._inner_s
        self._inner_s = 0.0
        yield
        spent = time.perf_counter() - start
        self.seconds[step] = self.seconds.get(step, 0.0) + spent - self._inner_s
        self.peak_memory_gb[step] = _peak_memory_gb()
        self._inner_s = siblings_s + spent
