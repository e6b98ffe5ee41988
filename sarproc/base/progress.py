"""How a run tells of itself: the logger, the callback for progress, and the stopwatch."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from sarproc.base.numbers import GIGABYTE

log = logging.getLogger("sarproc")

Progress = Callable[[str, float], None]  # Takes a task's name and the fraction of it that is done.


def no_progress(task: str, done: float) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class ProgressSpan:
    """One part of a task. Call it with the fraction of that part which is done."""

    progress: Progress
    task: str
    start: float = 0.0  # This fraction of the whole task comes before this part.
    stop: float = 1.0  # This fraction is done once the part is.

    def __call__(self, fraction: float) -> None:
        self.progress(self.task, self.stop if fraction >= 1 else self.start + fraction * (self.stop - self.start))

    def parts(self, *weights: float) -> list["ProgressSpan"]:
        """Divide the span into successive ones, whose lengths are in proportion to the weights."""
        ends = [self.start + (self.stop - self.start) * so_far / sum(weights) for so_far in accumulate(weights[:-1])]
        return [replace(self, start=start, stop=stop) for start, stop in pairwise([self.start, *ends, self.stop])]


def _peak_memory_gb() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / GIGABYTE


class Stopwatch:
    """Keeps the wall seconds of each step of its own thread, and the peak memory when that step last ended."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.peak_memory_gb: dict[str, float | None] = {}
        self.thread = threading.current_thread()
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
        try:
            yield
        finally:
            spent = time.perf_counter() - start
            self.seconds[step] = self.seconds.get(step, 0.0) + spent - self._inner_s
            self.peak_memory_gb[step] = _peak_memory_gb()
            self._inner_s = siblings_s + spent
