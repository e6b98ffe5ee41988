"""Progress and warnings on standard error, and tables on standard output."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Through sys.stderr as it is now, which a progress display redirects.
        print(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


def show_log() -> None:
    log = logging.getLogger("sarproc")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Bars on a terminal; in a log, one line as each task begins."""
    tasks: dict[str, Any] = {}
    if not sys.stderr.isatty():

        def announce(task: str, done: float) -> None:
            token = object()  # threads may report at once
            if tasks.setdefault(task, token) is token:
                print(f"{task}...", file=sys.stderr)

        yield announce
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bars:

        def update(task: str, done: float) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=1)
            bars.update(tasks[task], completed=done)

        yield update


def show_json(content: Any) -> None:
    click.echo(json.dumps(content, indent=1))


def show_table(rows: Iterable[Sequence[Any]], titles: Sequence[str] = ()) -> None:
    """Plain aligned columns, which neither wrap nor cut a path."""
    cells = [[str(cell) for cell in row] for row in ([titles] if titles else []) + list(rows)]
    widths = [max(len(row[i]) for row in cells if i < len(row) - 1 or row is cells[0]) for i in range(len(cells[0]))]
    for row in cells:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip())
