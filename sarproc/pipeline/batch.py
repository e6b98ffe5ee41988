"""One config over many raw files, each a job for a local process or a Dask cluster. Finished products are kept."""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from multiprocessing import connection
from pathlib import Path
from typing import Any

from sarproc.base import machine
from sarproc.base.errors import ConfigError, OutsideArea, SarprocError, describe
from sarproc.base.files import plain_name
from sarproc.base.machine import keep_freed_memory
from sarproc.base.progress import Progress, log
from sarproc.config.loading import load_config
from sarproc.config.models import FORMAT_VERSION, LEAST_MEMORY_GB, Config
from sarproc.pipeline.run import product_name, read_config, run
from sarproc.products import provenance, publishing
from sarproc.products.publishing import FolderBusy, clear_debris

_SUMMARY_EVERY_S = 1  # Writing it more often would grow as the square of the inputs.
_STATUSES = ("done", "skipped", "failed", "pending")

_SHARE_OF_MEMORY = 0.5  # All jobs together take this share of the machine's, unless the user says otherwise.

Outcome = dict[str, Any]  # This is a job's entry in summary.json.

_BUSY_WAIT_S = 3600  # A job of a killed batch may still be running on a cluster, and is waited for.
_BUSY_POLL_S = 0.5
_SMALL_FILE_BYTES = 2_000_000  # This is far less than any scene, so such a file's headers are read at once.


def run_batch(
    config: Path,
    overrides: dict[str, Any],
    raw: Sequence[Path],
    output: Path,
    jobs: int | None,
    memory_gb: float | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Progress,
) -> dict[str, Any]:
    """Run the jobs, and return their summary. `summary.json` is kept up to date meanwhile, with any earlier jobs."""
    summary_path = output.resolve() / "summary.json"
    before = publishing.read_manifest(summary_path) if summary_path.exists() else {}
    if before is None:
        raise ConfigError(f"{summary_path}: exists and was not written by sarproc")
    earlier = {outcome["input"]: outcome for outcome in before.get("jobs", [])}
    configs = configs_of(config, overrides, raw)
    at_once, memory_each_gb = job_count(configs[0], jobs, memory_gb, len(configs))
    planned = plan(configs, summary_path.parent, overwrite, None if scheduler else (at_once, memory_each_gb), earlier)
    summary_path.parent.mkdir(parents=True, exist_ok=True)

    outcomes = {job.target: job.outcome("pending") for job in planned}
    progress("Batch", 0.0)
    refused = {job.target: (job, outcome) for job in planned if (outcome := refusal(job))}
    rest = [job for job in planned if job.target not in refused]
    running = on_cluster(rest, scheduler, jobs) if scheduler else locally(rest, at_once)
    written_at = 0.0

    def write_summary() -> None:
        inputs = {outcome["input"] for outcome in outcomes.values()}
        # A job that was refused a folder must not take the place of that folder's product.
        others = [outcome for outcome in earlier.values() if outcome["input"] not in inputs]
        made = {outcome["name"] for outcome in outcomes.values() if outcome["product"]}
        _write_summary(summary_path, [*(one for one in others if one["name"] not in made), *outcomes.values()])

    try:
        with closing(running):
            for count, (job, outcome) in enumerate(itertools.chain(refused.values(), running), 1):
                outcomes[job.target] = outcome
                _tell(job, outcome)
                progress("Batch", count / len(planned))
                if outcome["status"] == "done" or time.monotonic() > written_at + _SUMMARY_EVERY_S:
                    write_summary()
                    written_at = time.monotonic()
    finally:
        write_summary()
    return _summary(list(outcomes.values()))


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


def _tell(job: Job, outcome: Outcome) -> None:
    name = outcome["name"]
    if outcome["error"]:
        clear_debris(job.target)
        log.info(f"{name}: {outcome['status']}: {outcome['error']}")
        return
    log.info(f"{name}: {outcome['status']}" + ("" if outcome["product"] else f": {outcome['reason']}"))
    if outcome["status"] == "done":
        for warning in outcome["warnings"]:
            log.warning(f"{name}: {warning}")


def _summary(outcomes: list[Outcome]) -> dict[str, Any]:
    tally = Counter(outcome["status"] for outcome in outcomes)
    summary: dict[str, Any] = {"software": "sarproc", "format_version": FORMAT_VERSION}
    return summary | {status: tally[status] for status in _STATUSES} | {"jobs": outcomes}


def _write_summary(path: Path, outcomes: list[Outcome]) -> None:
    partial = path.with_name(f".summary.{os.getpid()}.json")
    try:
        publishing.write_json(partial, _summary(outcomes))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def configs_of(config: Path, overrides: dict[str, Any], raws: Sequence[Path]) -> list[Config]:
    """Return a config for each scene. A shell's `swath.*` names one swath up to three times."""
    loaded = (read_config(config, overrides | {"input.path": raw.absolute()}) for raw in raws)
    by_path = {one.input.path: one for one in loaded}
    plain_names = {plain_name(path) for path in by_path}

    def is_companion(path: Path) -> bool:
        return path.suffix.lower() in (".hdr", ".dis") and path.with_suffix(".dat") in plain_names

    return [one for path, one in by_path.items() if not is_companion(plain_name(path))]


def job_count(config: Config, jobs: int | None, memory_gb: float | None, files: int) -> tuple[int, float]:
    """Return how many files run at once, and the memory budget of each."""
    each_gb = config.processing.memory_gb
    if memory_gb is None:
        available = None if config.processing.gives("memory_gb") else machine.memory_gb()
        memory_gb = each_gb if available is None else max(_SHARE_OF_MEMORY * available, LEAST_MEMORY_GB)
    affordable = int(memory_gb / each_gb)
    return max(1, min(jobs or machine.core_count(), affordable, files)), min(each_gb, memory_gb)


def plan(
    configs: list[Config],
    output: Path,
    overwrite: bool,
    local_share: tuple[int, float] | None,
    earlier: dict[str, Outcome],
) -> list[Job]:
    """`local_share` is what `job_count` gives. On a cluster it is None, and each worker's thread takes one file."""
    threads = max(1, machine.core_count() // local_share[0]) if local_share else 1
    jobs = []
    for config, name in zip(configs, product_names([config.input.path for config in configs]), strict=True):
        if (made := earlier.get(str(config.input.path))) and made["product"]:
            name = made["name"]  # Its name may have come from a clash with a file that is not in this batch.
        if local_share:
            config = config.replaced(processing=config.processing.replaced(memory_gb=local_share[1]))
        jobs.append(
            Job(config, _target(output, name, config.input.path), config.processing.threads or threads, overwrite)
        )
    return jobs


def product_names(raws: list[Path]) -> list[str]:
    """A product is named after its input; where names clash, after as many of its folders as it takes."""
    names = [product_name(raw) for raw in raws]
    for depth in range(max(len(raw.parents) for raw in raws)):
        folders_of_name = defaultdict(set)
        for raw, name in zip(raws, names, strict=True):
            folders_of_name[name].add(raw.parent)
        for index, raw in enumerate(raws):
            if len(folders_of_name[names[index]]) > 1 and depth < len(raw.parents) - 1:
                names[index] = f"{raw.parents[depth].name}_{names[index]}"
    # What still clashes lies in one folder, and differs in its extension.
    uses = Counter(names)
    return [
        name + raw.suffix.replace(".", "_") if uses[name] > 1 else name for raw, name in zip(raws, names, strict=True)
    ]


def _target(output: Path, name: str, raw: Path) -> Path:
    """Release 0.1.0 cut a name such as H1.0__A at its dot, and a product that it made is found again."""
    cut = output / Path(name).stem
    return cut if cut.name != name and not (output / name).exists() and owner_of(cut) == raw else output / name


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
    was_assumed = any("assumed to lie at height 0" in warning for warning in report["warnings"])
    if was_assumed and not job.config.geocoding.height_is_assumed:  # The digest leaves defaults out, such as 0.
        return "the config has changed"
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
