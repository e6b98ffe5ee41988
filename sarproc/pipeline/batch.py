"""One config over many raw files, in local processes or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing import connection
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError, SarprocError, describe
from sarproc.base.log import log
from sarproc.base.parallel import core_count
from sarproc.config.loading import load_config
from sarproc.config.models import FORMAT_VERSION, Config
from sarproc.pipeline.run import product_name, run
from sarproc.products import folder, provenance

Result = dict[str, Any]
_BUSY_WAIT_S = 3600


@dataclass(frozen=True)
class Task:
    config: Config
    target: Path
    threads: int | None
    overwrite: bool

    def result(
        self, status: str, seconds: float = 0.0, warnings: Sequence[str] = (), error: str | None = None
    ) -> Result:
        names = {
            "name": self.target.name,
            "input": str(self.config.input.path),
            "product": None if error else str(self.target),
        }
        return names | {"status": status, "seconds": round(seconds, 2), "warnings": list(warnings), "error": error}


def _what_changed(task: Task, report: dict[str, Any]) -> str | None:
    """Why a finished product is not the one asked for; None if it is."""
    if report.get("until") != "geocoding" or not all((task.target / name).is_file() for name in report["files"]):
        return "it is incomplete"
    if report["request_sha256"] != provenance.request_digest(task.config):
        return "the config has changed"
    for file in report["inputs"]:
        if not Path(file["path"]).is_file() or provenance.sha256(Path(file["path"])) != file["sha256"]:
            return f"{Path(file['path']).name} has changed"
    return None


def process(task: Task) -> Result:
    """One file, wherever it runs. A failure is a result, not an exception."""
    started = time.monotonic()
    while True:
        try:
            report = folder.read_manifest(task.target / "report.json")
            if report and not (change := _what_changed(task, report)):
                folder.clear_debris(task.target)
                return task.result("skipped", time.monotonic() - started, report["warnings"])
            if report and not task.overwrite:
                raise SarprocError(f"{task.target} exists, but {change}; --overwrite makes it again")
            product = run(task.config, task.target, threads=task.threads, overwrite=task.overwrite)
            return task.result("done", time.monotonic() - started, product.report["warnings"])
        except Exception as error:
            # The jobs of a batch that was killed may still be running on a cluster.
            if not isinstance(error, folder.FolderBusy) or time.monotonic() - started > _BUSY_WAIT_S:
                return task.result("failed", time.monotonic() - started, error=describe(error))
        time.sleep(0.5)


def _child(task: Task, pipe: connection.Connection) -> None:
    def follow_parent() -> None:
        connection.wait([multiprocessing.parent_process().sentinel])  # type: ignore[union-attr]
        os.kill(os.getpid(), signal.SIGTERM)

    logging.disable()  # the parent tells each warning, with the name of its file
    signal.signal(
        signal.SIGINT, signal.SIG_IGN
    )  # Ctrl-C comes once, from the parent, so that cleaning up is not cut short
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        pipe.send(process(task))
    except (KeyboardInterrupt, BrokenPipeError):
        raise SystemExit(130) from None


def _locally(tasks: list[Task], jobs: int) -> Iterator[tuple[Task, Result]]:
    """A process for each file, so that a crash or the kernel's out-of-memory killer costs that file only."""
    context, waiting = multiprocessing.get_context("spawn"), tasks[::-1]
    running: dict[Any, tuple[Task, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                task, (reader, writer) = waiting.pop(), context.Pipe(duplex=False)
                child = context.Process(target=_child, args=(task, writer))
                child.start()
                writer.close()
                running[reader] = task, child
            finished: list[Any] = connection.wait(list(running))
            for ready in finished:
                task, child = running[ready]
                try:
                    result = ready.recv()
                except EOFError:
                    result = None
                child.join()
                del running[ready]
                yield task, result or task.result("failed", error=f"its process ended with status {child.exitcode}")
    finally:
        for _, child in running.values():
            child.terminate()
        for _, child in running.values():
            child.join()


def _on_cluster(tasks: list[Task], scheduler: str, jobs: int | None) -> Iterator[tuple[Task, Result]]:
    try:
        from distributed import Client, wait
    except ImportError:
        raise ConfigError(
            '--scheduler: needs the cluster extra: pip install ".[cluster]" in a clone of sarproc'
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SarprocError(f"--scheduler: no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        waiting, running = tasks[::-1], dict[Any, Task]()
        while waiting or running:
            while waiting and len(running) < (jobs or len(tasks)):
                task = waiting.pop()
                running[client.submit(process, task, pure=False)] = task
            with client.as_current():
                done = wait(list(running), return_when="FIRST_COMPLETED").done
            for future in done:
                task = running.pop(future)
                try:
                    yield task, future.result()
                except Exception as error:
                    yield (
                        task,
                        task.result("failed", error=f"the cluster lost the job: {type(error).__name__}: {error}"),
                    )


def _names(raws: list[Path]) -> list[str]:
    """A product is named after its input; where names clash, after as many of its folders as it takes."""
    names = [product_name(raw) for raw in raws]
    for depth in range(max(len(raw.parents) for raw in raws)):
        names = [
            f"{raw.parents[depth].name}_{name}"
            if len({r.parent for r, n in zip(raws, names, strict=True) if n == name}) > 1
            and depth < len(raw.parents) - 1
            else name
            for raw, name in zip(raws, names, strict=True)
        ]
    seen = Counter(names)
    return [
        name + raw.suffix.replace(".", "_") if seen[name] > 1 else name for raw, name in zip(raws, names, strict=True)
    ]


def _job_count(config: Config, jobs: int | None, memory_gb: float | None, files: int) -> tuple[int, float]:
    """How many files run at once, and the memory budget of each."""
    each = config.processing.memory_gb
    if memory_gb is None:
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9 if hasattr(os, "sysconf") else 2 * each
        memory_gb = each if "memory_gb" in config.processing.model_fields_set else max(machine / 2, 0.6)
    return max(1, min(jobs or core_count(), int(memory_gb / each), files)), min(each, memory_gb)


def run_batch(
    config: Path,
    overrides: dict[str, Any],
    raws: Sequence[Path],
    output: Path,
    jobs: int | None,
    memory_gb: float | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Callable[[str, float], None],
) -> dict[str, Any]:
    """Returns the content of `summary.json`."""
    by_path = {
        one.input.path: one for one in (load_config(config, overrides | {"input.path": raw.absolute()}) for raw in raws)
    }
    # A shell's `swath.*` names one swath up to three times.
    paths = [p for p in by_path if not (p.suffix.lower() in (".hdr", ".dis") and p.with_suffix(".dat") in by_path)]
    count, each_gb = _job_count(by_path[paths[0]], jobs, memory_gb, len(paths))
    summary_path, tasks = output.resolve() / "summary.json", []
    if summary_path.exists() and folder.read_manifest(summary_path) is None:
        raise ConfigError(f"{summary_path}: exists and was not written by sarproc")
    for path, name in zip(paths, _names(paths), strict=True):
        one = by_path[path]
        threads = one.processing.threads or (1 if scheduler else max(1, core_count() // count))
        one = one if scheduler else one.replaced(processing=one.processing.replaced(memory_gb=each_gb))
        tasks.append(Task(one, summary_path.with_name(name), threads, overwrite))
    summary_path.parent.mkdir(parents=True, exist_ok=True)

    results: dict[Path, Result] = {}
    progress("Batch", 0.0)
    for task, result in _on_cluster(tasks, scheduler, jobs) if scheduler else _locally(tasks, count):
        results[task.target] = result
        if result["error"]:
            folder.clear_debris(task.target)
        log.info(f"{result['name']}: {result['status']}" + (f": {result['error']}" if result["error"] else ""))
        for warning in result["warnings"] if result["status"] == "done" else ():
            log.warning(f"{result['name']}: {warning}")
        progress("Batch", len(results) / len(tasks))
    tally = Counter(result["status"] for result in results.values())
    summary = {"software": "sarproc", "format_version": FORMAT_VERSION} | {
        status: tally[status] for status in ("done", "skipped", "failed")
    }
    summary["jobs"] = [results[task.target] for task in tasks]
    partial = summary_path.with_name(f".summary.{os.getpid()}.json")
    try:
        folder.write_json(partial, summary)
        partial.replace(summary_path)
    finally:
        partial.unlink(missing_ok=True)
    return summary
