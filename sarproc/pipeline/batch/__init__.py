"""One config over many raw files. Each becomes a `job`, which the `executors` run here or on a cluster."""

import itertools
import os
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sarproc.base import machine
from sarproc.base.errors import ConfigError
from sarproc.base.files import plain_name
from sarproc.base.progress import Progress, log
from sarproc.config.models import FORMAT_VERSION, LEAST_MEMORY_GB, Config
from sarproc.pipeline.batch.job import Job, Outcome, locally, on_cluster, owner_of, refusal
from sarproc.pipeline.run import product_name, read_config
from sarproc.products import publishing
from sarproc.products.publishing import clear_debris

_SUMMARY_EVERY_S = 1  # Writing it more often would grow as the square of the inputs.
_STATUSES = ("done", "skipped", "failed", "pending")


_SHARE_OF_MEMORY = 0.5  # All jobs together take this share of the machine's, unless the user says otherwise.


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
    """Run the jobs, and return the content of `summary.json`, which is kept up to date meanwhile."""
    summary_path = output.resolve() / "summary.json"
    if summary_path.exists() and publishing.read_manifest(summary_path) is None:
        raise ConfigError(f"{summary_path}: exists and was not written by sarproc")
    configs = configs_of(config, overrides, raw)
    at_once, memory_each_gb = job_count(configs[0], jobs, memory_gb, len(configs))
    planned = plan(configs, summary_path.parent, overwrite, None if scheduler else (at_once, memory_each_gb))
    summary_path.parent.mkdir(parents=True, exist_ok=True)

    outcomes = {job.target: job.outcome("pending") for job in planned}
    progress("Batch", 0.0)
    refused = {job.target: (job, outcome) for job in planned if (outcome := refusal(job))}
    rest = [job for job in planned if job.target not in refused]
    running = on_cluster(rest, scheduler, jobs) if scheduler else locally(rest, at_once)
    written_at = 0.0
    try:
        with closing(running):
            for count, (job, outcome) in enumerate(itertools.chain(refused.values(), running), 1):
                outcomes[job.target] = outcome
                _tell(job, outcome)
                progress("Batch", count / len(planned))
                if outcome["status"] == "done" or time.monotonic() > written_at + _SUMMARY_EVERY_S:
                    _write_summary(summary_path, list(outcomes.values()))
                    written_at = time.monotonic()
    finally:
        summary = _write_summary(summary_path, list(outcomes.values()))
    return summary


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


def _write_summary(path: Path, outcomes: list[Outcome]) -> dict[str, Any]:
    tally = Counter(outcome["status"] for outcome in outcomes)
    summary: dict[str, Any] = {"software": "sarproc", "format_version": FORMAT_VERSION}
    summary |= {status: tally[status] for status in _STATUSES} | {"jobs": outcomes}
    partial = path.with_name(f".summary.{os.getpid()}.json")
    try:
        publishing.write_json(partial, summary)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return summary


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


def plan(configs: list[Config], output: Path, overwrite: bool, local_share: tuple[int, float] | None) -> list[Job]:
    """`local_share` is what `job_count` gives. On a cluster it is None, and each worker's thread takes one file."""
    threads = max(1, machine.core_count() // local_share[0]) if local_share else 1
    jobs = []
    for config, name in zip(configs, product_names([config.input.path for config in configs]), strict=True):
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
