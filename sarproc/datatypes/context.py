"""How a stage may use the machine, and whom it tells."""

import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from sarproc.base.machine import WarmMemory, core_count
from sarproc.base.messages import Message
from sarproc.base.parallel import Item, Output, parallel_map
from sarproc.base.progress import Progress, ProgressSpan, Stopwatch, log, no_progress
from sarproc.config.models import ProcessingConfig
from sarproc.datatypes.diagnostics import Diagnostics

_THREADS_PER_GIGABYTE = 4  # Each thread has some 25 MB of scratch arrays, which then take a tenth of the budget.


@dataclass(frozen=True)
class Context:
    """The optional last argument of every stage: `Context(config.processing, progress)`.

    `progress` is called, from any thread, with a task's name and the fraction of it that is done.
    """

    processing: ProcessingConfig = field(default_factory=ProcessingConfig)
    progress: Progress = no_progress

    # Only the pipeline sets the fields below.
    is_quiet: bool = False  # A trial is quiet, since its warnings and notes do not concern the user.
    scratch: Path | None = None  # What must be unpacked goes into this folder, which the run removes.
    stopwatch: Stopwatch | None = None
    warm_memory: WarmMemory | None = None  # The first focus takes it.
    said: set[Message] | None = None  # These are not logged again.
    withheld: tuple[str, ...] = ()  # Messages of these codes are not logged, since the run may yet mend their cause.

    @property
    def threads(self) -> int:
        affordable = max(2, int(_THREADS_PER_GIGABYTE * self.processing.memory_gb))
        return min(self.processing.threads or core_count(), affordable)

    def map(
        self, function: Callable[[Item], Output], items: Iterable[Item], done: ProgressSpan | None = None
    ) -> list[Output]:
        """Return `function(item)` for each item, worked out on this context's threads."""
        return parallel_map(function, items, self.threads, done)

    def task(self, name: str) -> ProgressSpan:
        return ProgressSpan(self.progress, name)

    def timed(self, step: str) -> AbstractContextManager[None]:
        """Count the time spent inside towards `step` in the report."""
        if self.stopwatch and self.stopwatch.thread is threading.current_thread():
            return self.stopwatch.timed(step)
        return nullcontext()

    def announce(self, diagnostics: Diagnostics) -> Diagnostics:
        """Log the warnings and notes at once, since a later stage may fail, and pass them on."""
        for message in () if self.is_quiet else diagnostics.messages:
            if message.code in self.withheld or message in (self.said or ()):
                continue
            if self.said is not None:
                self.said.add(message)
            if message.level == "warning":
                log.warning(message.text)
            else:
                log.info(f"note: {message.text}")
        return diagnostics

    def quiet(self) -> "Context":
        return replace(self, is_quiet=True)
