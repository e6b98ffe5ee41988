"""The jobs of a batch: whether a product is there already, and making it in a local process or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from multiprocessing import connection
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError, OutsideArea, SarprocError, describe
from sarproc.base.machine import keep_freed_memory
from sarproc.base.progress import log
from sarproc.config.loading import load_config
from sarproc.config.models import Config
from sarproc.pipeline.run import run
from sarproc.products import provenance, publishing
from sarproc.products.publishing import FolderBusy, clear_debris

Outcome = dict[str, Any]  # This is a job's entry in summary.json.

_BUSY_WAIT_S = 3600  # A job of a killed batch may still be running on a cluster, and is waited for.
_BUSY_POLL_S = 0.5
_SMALL_FILE_BYTES = 2_000_000  # This is far less than any scene, so such a file's headers are read at once.


@dataclass(frozen=True)
class Job:
    config: Config
    target: Path
    threads: int | None
    overwrite: bool

    def outcome(
        self, status: str, seconds: float = 0.0, warnings: Sequence[str] = (), error: str | None = None
    ) -> Outcome:
        return {
            "name": self.target.name,
            "input": str(self.config.input.path),
            "product": str(self.target) if status in ("done", "skipped") else None,
            "status": status,
            "seconds": round(seconds, 2),
            "warnings": list(warnings),
            "error": error,
            "reason": "its product is up to date" if status == "skipped" else None,
        }


Outcomes = Generator[tuple[Job, Outcome], None, None]

_CONNECT_S = 10  # The scheduler must answer within this time.
_WORKERS_POLL_S = 5  # It is asked this often whether it has any workers.
_INTERRUPTED = 130  # Source: a shell gives this exit status after SIGINT.


def refusal(job: Job) -> Outcome | None:
    """Return the failure of a file that is plainly no scene, which is not worth a process."""
    from sarproc.readers import formats

    raw = job.config.input
    try:
        kind = formats.recognise(raw)
        if kind not in ("slc", "download") and raw.path.is_file() and raw.path.stat().st_size < _SMALL_FILE_BYTES:
            formats.open_file(raw, job.config.sensor)
    except Exception as error:
        return job.outcome("failed", error=describe(error))
    return None


def process(job: Job) -> Outcome:
    """Do one job, here or on a worker. A failure is an outcome, not an exception."""
    started = time.monotonic()
    while True:
        try:
            status, warnings = _skip_or_run(job)
            return job.outcome(status, time.monotonic() - started, warnings)
        except OutsideArea as miss:
            return job.outcome("skipped", time.monotonic() - started) | {"product": None, "reason": str(miss)}
        except Exception as error:
            if not isinstance(error, FolderBusy) or time.monotonic() - started > _BUSY_WAIT_S:
                return job.outcome("failed", time.monotonic() - started, error=describe(error))
        time.sleep(_BUSY_POLL_S)


def owner_of(product: Path) -> Path | None:
    """Return the input that a product was made from."""
    try:
        return load_config(product / "config.yaml").input.path
    except SarprocError:
        return None


def _skip_or_run(job: Job) -> tuple[str, list[str]]:
    """Return the job's status, and the product's warnings."""
    clear_debris(job.target)
    if report := publishing.read_manifest(job.target / "report.json"):
        _require_own(job, report)
        change = _what_changed(job, report)
        if change is None:
            return "skipped", report["warnings"]
        if not job.overwrite:
            raise SarprocError(f"{job.target} exists, but {change}; --overwrite makes it again")
    return "done", run(job.config, job.target, threads=job.threads, overwrite=job.overwrite).report["warnings"]


def _require_own(job: Job, report: dict[str, Any]) -> None:
    raw = job.config.input.path
    owner = owner_of(job.target)
    sums = {Path(file["path"]): file["sha256"] for file in report["inputs"]}
    if owner == raw or (owner is None and raw in sums) or (owner and _has_moved(owner, raw, sums)):
        return
    raise SarprocError(
        f"{job.target} is the product of {owner or 'another input'}, which not even --overwrite replaces; use another"
        " --output, or give both inputs to one batch, which names them apart"
    )


def _has_moved(old: Path, new: Path, sums: dict[Path, str]) -> bool:
    """Tell whether `new` is the same scene in another place: the files that lay with `old` lie with it."""
    old_folder, new_folder = (path if new.is_dir() else path.parent for path in (old, new))
    beside = {path: path.relative_to(old_folder) for path in sums if path.is_relative_to(old_folder)}
    moved = {
        new_folder / within: sums[path] for path, within in beside.items() if new.is_dir() or not within.parent.name
    }
    present = [path for path in moved if path.is_file()]
    return bool(present) and old.name == new.name and all(provenance.sha256(path) == moved[path] for path in present)


def _what_changed(job: Job, report: dict[str, Any]) -> str | None:
    """Say why a finished product is not the one asked for. Return None if it is."""
    if report.get("until") != "geocoding" or not all((job.target / name).is_file() for name in report["files"]):
        return "it is incomplete"
    if report["request_sha256"] != provenance.request_digest(job.config):
        has_moved = owner_of(job.target) not in (None, job.config.input.path)
        return "its input has moved" if has_moved else "the config has changed"
    for file in report["inputs"]:
        path = Path(file["path"])
        if not path.is_file() or provenance.sha256(path) != file["sha256"]:
            return f"{path.name} has changed"
    return None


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
