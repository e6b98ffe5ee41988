"""One file of a batch: whether its product is there already, and making it if not."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sarproc.base.errors import OutsideArea, SarprocError, describe
from sarproc.config.loading import load_config
from sarproc.config.models import Config
from sarproc.pipeline.run import run
from sarproc.products import provenance, publishing
from sarproc.products.publishing import FolderBusy, clear_debris

Outcome = dict[str, Any]  # a job's entry in summary.json

_BUSY_WAIT_S = 3600  # Chosen: for a job of a killed batch, which may still be running on a cluster.
_BUSY_POLL_S = 0.5  # Chosen.
_SMALL_FILE_BYTES = 2_000_000  # Chosen: far less than any scene, so its headers are read at once.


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


def refusal(job: Job) -> Outcome | None:
    """The failure of a file that is plainly no scene, which is not worth a process."""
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
    """Wherever it runs. A failure is an outcome, not an exception."""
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
    """The input that a product was made from."""
    try:
        return load_config(product / "config.yaml").input.path
    except SarprocError:
        return None


def _skip_or_run(job: Job) -> tuple[str, list[str]]:
    """The status, and the product's warnings."""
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
    """Whether `new` is the same scene in another place: the files that lay with `old` lie with it, unchanged."""
    old_folder, new_folder = (path if new.is_dir() else path.parent for path in (old, new))
    beside = {path: path.relative_to(old_folder) for path in sums if path.is_relative_to(old_folder)}
    moved = {
        new_folder / within: sums[path] for path, within in beside.items() if new.is_dir() or not within.parent.name
    }
    present = [path for path in moved if path.is_file()]
    return bool(present) and old.name == new.name and all(provenance.sha256(path) == moved[path] for path in present)


def _what_changed(job: Job, report: dict[str, Any]) -> str | None:
    """Why a finished product is not the one asked for; None if it is."""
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
