"""One config over many raw files: `planning` makes a job of each, and `executors` runs them here or on a cluster."""

import itertools
import os
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError
from sarproc.base.log import Progress, log
from sarproc.config.models import FORMAT_VERSION
from sarproc.pipeline.batch import executors, planning
from sarproc.pipeline.batch.job import Job, Outcome, refusal
from sarproc.products import folder
from sarproc.products.publishing import clear_debris

_SUMMARY_EVERY_S = 1  # Chosen: at most, so that writing it does not grow as the square of the inputs.
_STATUSES = ("done", "skipped", "failed", "pending")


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
    """Returns the content of `summary.json`, which is also kept up to date while the batch runs."""
    summary_path = output.resolve() / "summary.json"
    if summary_path.exists() and folder.read_manifest(summary_path) is None:
        raise ConfigError(f"{summary_path}: exists and was not written by sarproc")
    configs = planning.configs_of(config, overrides, raw)
    at_once, memory_each_gb = planning.job_count(configs[0], jobs, memory_gb, len(configs))
    planned = planning.plan(configs, summary_path.parent, overwrite, None if scheduler else (at_once, memory_each_gb))
    summary_path.parent.mkdir(parents=True, exist_ok=True)

    outcomes = {job.target: job.outcome("pending") for job in planned}
    progress("Batch", 0.0)
    refused = {job.target: (job, outcome) for job in planned if (outcome := refusal(job))}
    rest = [job for job in planned if job.target not in refused]
    running = executors.on_cluster(rest, scheduler, jobs) if scheduler else executors.locally(rest, at_once)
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
        folder.write_json(partial, summary)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return summary
