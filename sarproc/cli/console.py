"""Progress and warnings on standard error, and tables on standard output."""

import json
import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from sarproc.base.progress import Progress, log

_SECONDS_PER_LINE = 10  # A log gets a line of progress this often.


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up now, since a progress display redirects it.
        print(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


def show_log() -> None:
    log.handlers = [_Handler()]
    log.propagate = False
    log.setLevel(logging.INFO)


@contextmanager
def progress() -> Iterator[Progress]:
    """Show bars on a terminal. In a log, write one line as each task begins, and another now and then."""
    tasks: dict[str, Any] = {}
    lock = threading.Lock()  # Threads may report at once.
    if not sys.stderr.isatty():

        def announce(task: str, done: float) -> None:
            with lock:
                if task not in tasks:
                    tasks[task] = time.monotonic()
                    print(f"{task}...", file=sys.stderr)
                elif time.monotonic() - tasks[task] > _SECONDS_PER_LINE and done < 1:
                    tasks[task] = time.monotonic()
                    print(f"{task}... {done:.0%}", file=sys.stderr)

        yield announce
        return
    from rich.console import Console
    from rich.progress import BarColumn, TaskProgressColumn, TimeElapsedColumn
    from rich.progress import Progress as Bars

    # The clock shows that work goes on while a kernel is compiled.
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Bars(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:

        def update(task: str, done: float) -> None:
            with lock:
                if task not in tasks:
                    tasks[task] = bars.add_task(task, total=1)
            bars.update(tasks[task], completed=done)

        yield update


def show_json(content: Any) -> None:
    click.echo(json.dumps(content, indent=1))


def show_table(rows: Iterable[Sequence[Any]], titles: Sequence[str] = ()) -> None:
    """Print plain aligned columns, which neither wrap nor cut a path."""
    cells = [[str(cell) for cell in row] for row in ([titles] if titles else []) + list(rows)]
    # A row's last cell sets no width, so that one long message does not push the columns apart.
    padded = [cells[0], *(row[:-1] for row in cells[1:])]
    widths = [max(len(row[column]) for row in padded if column < len(row)) for column in range(len(cells[0]))]
    for row in cells:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip())


def show_outcomes(outcomes: Sequence[dict[str, Any]]) -> None:
    """Print a row for each job, and under the table why any has no new product."""
    rows = [(job["name"], job["status"], f"{job['seconds']:.1f}", len(job["warnings"])) for job in outcomes]
    show_table(rows, ("Product", "Status", "Seconds", "Warnings"))
    for job in outcomes:
        if not job["product"] or job["status"] in ("failed", "kept"):
            click.echo(f"{job['name']}: {job['error'] or job['reason'] or job['status']}")
