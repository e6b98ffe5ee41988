"""The logger that warnings go to, and the callback that progress goes to."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

log = logging.getLogger("sarproc")

Progress = Callable[[str, float], None]  # takes a task's name and the fraction of it that is done


def no_progress(task: str, done: float) -> None:
    """The `Progress` of a caller who wants none."""


@dataclass(frozen=True)
class ProgressSpan:
    """One part of a task. Call it with the fraction of that part which is done."""

    progress: Progress
    task: str
    start: float = 0.0  # the fraction of the whole task before this part,
    stop: float = 1.0  # and after it

    def __call__(self, fraction: float) -> None:
        self.progress(self.task, self.stop if fraction >= 1 else self.start + fraction * (self.stop - self.start))

    def parts(self, *weights: float) -> list["ProgressSpan"]:
        """One after the other, each taking time in proportion to its weight."""
        ends = [self.start + (self.stop - self.start) * so_far / sum(weights) for so_far in accumulate(weights[:-1])]
        return [replace(self, start=start, stop=stop) for start, stop in pairwise([self.start, *ends, self.stop])]
