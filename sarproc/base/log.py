"""The logger that warnings go to, and the callback that progress goes to."""

import logging
from collections.abc import Callable

log = logging.getLogger("sarproc")

Progress = Callable[[str, float], None]  # takes a task's name and the fraction of it that is done


def no_progress(task: str, done: float) -> None:
    """The `Progress` of a caller who wants none."""
