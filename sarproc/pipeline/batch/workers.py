"""Where jobs are done: each in a process of this machine, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from multiprocessing import connection
from typing import Any

from sarproc.base import machine
from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.progress import log
from sarproc.config.models import LEAST_MEMORY_GB, Config
from sarproc.pipeline.batch.job import Job, Outcome, process, refusal
from sarproc.readers.scenes import by_scene_name

Outcomes = Generator[tuple[Job, Outcome], None, None]

_SHARE_OF_MEMORY = 0.5  # All jobs together take this share of the machine's, unless the user says otherwise.
_CONNECT_S = 10  # The scheduler must answer within this time.
_WORKERS_POLL_S = 5  # How often the scheduler is asked whether it has workers.
_INTERRUPTED = 130  # Source: a shell gives this exit status after SIGINT.


@dataclass(frozen=True)
class Workers:
    """The options of `sarproc batch` that say how the machines are used."""

    jobs: int | None
    memory_gb: float | None
    scheduler: str | None

    def outcomes(self, jobs: Sequence[Job]) -> Outcomes:
        """Do the jobs, and yield each as it ends. Closing the generator stops those that are running."""
        rest = []
        listing = cache(by_scene_name)  # Each folder is listed once, and not once for each of its scenes.
        for job in jobs:
            if outcome := refusal(job, listing):
                yield job, outcome
            else:
                rest.append(job)
        if rest and self.scheduler:  # Each of a worker's threads takes one file.
            yield from on_cluster([_within(job, 1, None) for job in rest], self.scheduler, self.jobs)
        elif rest:
            at_once, each_gb = job_count(rest[0].config, self.jobs, self.memory_gb, len(rest))
            threads = thread_counts(len(rest), at_once, machine.core_count())
            yield from locally([_within(job, n, each_gb) for job, n in zip(rest, threads, strict=True)], at_once)


def _within(job: Job, threads: int, memory_gb: float | None) -> Job:
    asked = job.config.processing
    shares = {"threads": asked.threads or threads} | ({"memory_gb": memory_gb} if memory_gb else {})
    return replace(job, config=job.config.replaced(processing=asked.replaced(**shares)))


def job_count(config: Config, jobs: int | None, memory_gb: float | None, files: int) -> tuple[int, float]:
    """Return how many files run at once, and the memory budget of each."""
    each_gb = config.processing.memory_gb
    if memory_gb is None:
        available = None if config.processing.gives("memory_gb") else machine.memory_gb()
        memory_gb = each_gb if available is None else max(_SHARE_OF_MEMORY * available, LEAST_MEMORY_GB)
    affordable = int(memory_gb / each_gb)
    return max(1, min(jobs or machine.core_count(), affordable, files)), min(each_gb, memory_gb)


def thread_counts(files: int, at_once: int, cores: int) -> list[int]:
    """Return the threads of each file. The few that are left for the last round share all the cores."""
    left = files % at_once
    return [max(cores // together, 1) for together in [at_once] * (files - left) + [left] * left]


def locally(jobs: list[Job], at_once: int) -> Outcomes:
    """Run each file in its own process, so that a crash or the out-of-memory killer costs that file only."""
    spawner = multiprocessing.get_context("spawn")
    waiting = deque(jobs)
    running: dict[Any, tuple[Job, Any]] = {}  # Each job and its process are keyed by their pipe.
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
                yield job, outcome or job.unfinished(f"its process ended with status {child.exitcode}")
    finally:
        for _, child in running.values():
            child.terminate()
        for _, child in running.values():
            child.join()


def _in_child(job: Job, pipe: connection.Connection) -> None:
    def follow_parent() -> None:
        connection.wait([multiprocessing.parent_process().sentinel])  # type: ignore[union-attr]
        os.kill(os.getpid(), signal.SIGTERM)

    machine.tune_process()
    logging.disable()  # The parent tells each warning, with the name of its file.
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
        running: dict[Any, Job] = {}  # The jobs are keyed by their futures.
        while waiting or running:
            try:
                while waiting and len(running) < (at_once or len(jobs)):
                    job = waiting.popleft()
                    running[client.submit(_on_worker, job, pure=False)] = job
                finished = _wait_for_any(client, list(running), scheduler)
            except Exception as error:  # Dask has many kinds of error for a scheduler that has gone.
                raise SarprocError(
                    f"the Dask scheduler at {scheduler} was lost ({type(error).__name__}); the same command goes on"
                ) from None
            for future in finished:
                job = running.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = job.unfinished(f"the cluster lost the job: {type(error).__name__}: {error}")
                yield job, outcome


def _on_worker(job: Job) -> Outcome:
    """Dask cannot stop a task that has begun, so the job looks at each step whether it is still wanted."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(name: str, done: float) -> None:
        if task.state == "cancelled":
            raise SarprocError("interrupted")

    return process(job, stop_if_cancelled)


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError(
            '--scheduler: needs the cluster extra: pip install ".[cluster]" in a clone of sarproc'
        ) from None
    for name in ("distributed", "distributed.client"):  # Dask would add tracebacks to our one line.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SarprocError(f"--scheduler: no Dask scheduler answers at {scheduler}: {error}") from None


def _wait_for_any(client: Any, futures: list[Any], scheduler: str) -> set[Any]:
    """Return the futures that are done. A cluster without workers may be about to start some."""
    from distributed import wait

    had_workers = True
    while True:
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            log.warning(f"the Dask scheduler at {scheduler} has no workers; waiting for one to join")
        had_workers = has_workers
        with contextlib.suppress(TimeoutError), client.as_current():
            return wait(futures, timeout=_WORKERS_POLL_S, return_when="FIRST_COMPLETED").done
