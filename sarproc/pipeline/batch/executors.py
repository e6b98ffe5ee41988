"""Running jobs in local processes, or on a Dask cluster. Each yields the jobs as they end."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from multiprocessing import connection
from typing import Any

from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.machine import keep_freed_memory
from sarproc.base.progress import log
from sarproc.pipeline.batch.job import Job, Outcome, process

Outcomes = Generator[tuple[Job, Outcome], None, None]

_CONNECT_S = 10  # Chosen: for the scheduler to answer.
_WORKERS_POLL_S = 5  # Chosen: so often it is asked whether it has any workers.
_INTERRUPTED = 130  # Source: the shell's exit status after SIGINT.


def locally(jobs: list[Job], at_once: int) -> Outcomes:
    """A process for each file, so that a crash or the kernel's out-of-memory killer costs that file only."""
    spawner = multiprocessing.get_context("spawn")
    waiting = deque(jobs)
    running: dict[Any, tuple[Job, Any]] = {}  # the job and its process, by the pipe that brings its outcome
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.popleft()
                reader, writer = spawner.Pipe(duplex=False)
                child = spawner.Process(target=_in_child, args=(job, writer))
                child.start()
                writer.close()
                running[reader] = job, child
            finished: list[Any] = connection.wait(list(running))
            for pipe in finished:
                job, child = running[pipe]
                outcome = None
                with contextlib.suppress(EOFError):
                    outcome = pipe.recv()
                child.join()
                del running[pipe]
                yield job, outcome or job.outcome("failed", error=f"its process ended with status {child.exitcode}")
    finally:
        for _, child in running.values():
            child.terminate()
        for _, child in running.values():
            child.join()


def _in_child(job: Job, pipe: connection.Connection) -> None:
    def follow_parent() -> None:
        connection.wait([multiprocessing.parent_process().sentinel])  # type: ignore[union-attr]
        os.kill(os.getpid(), signal.SIGTERM)

    keep_freed_memory()
    logging.disable()  # the parent tells each warning, with the name of its file
    # Ctrl-C comes once, from the parent, so that cleaning up is not cut short.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        pipe.send(process(job))
    except (KeyboardInterrupt, BrokenPipeError):
        raise SystemExit(_INTERRUPTED) from None


def on_cluster(jobs: list[Job], scheduler: str, at_once: int | None) -> Outcomes:
    with _connect(scheduler) as client:
        waiting = deque(jobs)
        running: dict[Any, Job] = {}  # by future
        while waiting or running:
            while waiting and len(running) < (at_once or len(jobs)):
                job = waiting.popleft()
                running[client.submit(process, job, pure=False)] = job
            for future in _wait_for_any(client, list(running), scheduler):
                job = running.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = job.outcome("failed", error=f"the cluster lost the job: {type(error).__name__}: {error}")
                yield job, outcome


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError(
            '--scheduler: needs the cluster extra: pip install ".[cluster]" in a clone of sarproc'
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SarprocError(f"--scheduler: no Dask scheduler answers at {scheduler}: {error}") from None


def _wait_for_any(client: Any, futures: list[Any], scheduler: str) -> set[Any]:
    """The futures that are done. A cluster without workers may be about to start some, so that is no failure."""
    from distributed import wait

    had_workers = True
    while True:
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            log.warning(f"the Dask scheduler at {scheduler} has no workers; waiting for one to join")
        had_workers = has_workers
        with contextlib.suppress(TimeoutError), client.as_current():
            return wait(futures, timeout=_WORKERS_POLL_S, return_when="FIRST_COMPLETED").done
