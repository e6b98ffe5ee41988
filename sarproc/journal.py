"""What a run tells its user: warnings, repairs, progress and timings."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

log = logging.getLogger("sarproc")


def _peak_memory_gb() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


@dataclass
class Journal:
    """Collects for the report what it also says at once. `progress` takes a task and its fraction done."""

    progress: Callable[[str, float], None] = lambda task, done: None
    warnings: list[str] = field(default_factory=list)
    repairs: dict[str, int] = field(default_factory=dict)
    timings_s: dict[str, float] = field(default_factory=dict)
    peak_memory_gb: dict[str, float | None] = field(default_factory=dict)
    _nested_s: float = 0.0

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning(message)

    def count(self, repair: str, number: int) -> None:
        if number:
            self.repairs[repair] = self.repairs.get(repair, 0) + int(number)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add the wall time to `stage`, less that of stages timed inside it. For the main thread."""
        start, outer, self._nested_s = time.perf_counter(), self._nested_s, 0.0
        yield
        spent = time.perf_counter() - start
        self.timings_s[stage] = self.timings_s.get(stage, 0.0) + spent - self._nested_s
        self.peak_memory_gb[stage] = _peak_memory_gb()
        self._nested_s = outer + spent
