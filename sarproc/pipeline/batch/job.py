"""One file's job, which is done unless its product is up to date. Its failure is an outcome, and no exception."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sarproc.base.errors import OutsideArea, SarprocError, describe
from sarproc.base.progress import Progress, no_progress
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
    overwrite: bool

    def outcome(self, status: str, warnings: Sequence[str] = (), error: str | None = None) -> Outcome:
        return {
            "name": self.target.name,
            "input": str(self.config.input.path),
            "product": str(self.target) if status in ("done", "skipped") else None,
            "status": status,
            "seconds": 0.0,
            "warnings": list(warnings),
            "error": error,
            "reason": "its product is up to date" if status == "skipped" else None,
        }

    def do(self, progress: Progress) -> Outcome:
        clear_debris(self.target)
        if report := publishing.read_manifest(self.target / "report.json"):
            _require_own(self, report)
            change = _what_changed(self, report)
            if change is None:
                return self.outcome("skipped", report["warnings"])
            if not self.overwrite:
                raise SarprocError(f"{self.target} exists, but {change}; --overwrite makes it again")
        product = run(self.config, self.target, overwrite=self.overwrite, progress=progress)
        return self.outcome("done", product.report["warnings"])

    def passed_over(self, reason: str) -> Outcome:
        return self.outcome("skipped") | {"product": None, "reason": reason}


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


def process(job: Job, progress: Progress = no_progress) -> Outcome:
    """Do one job, here or on a worker."""
    started = time.monotonic()
    while True:
        try:
            outcome = job.do(progress)
        except OutsideArea as miss:
            outcome = job.passed_over(str(miss))
        except Exception as error:
            if isinstance(error, FolderBusy) and time.monotonic() - started < _BUSY_WAIT_S:
                time.sleep(_BUSY_POLL_S)
                continue
            outcome = job.outcome("failed", error=describe(error))
        return outcome | {"seconds": round(time.monotonic() - started, 2)}


def owner_of(product: Path) -> Path | None:
    try:
        return load_config(product / "config.yaml").input.path
    except SarprocError:
        return None


def _require_own(job: Job, report: dict[str, Any]) -> None:
    raw = job.config.input.path
    owner = owner_of(job.target)
    sums = {Path(file["path"]): file for file in report["inputs"]}
    if owner == raw or (owner is None and raw in sums) or (owner and _has_moved(owner, raw, sums)):
        return
    raise SarprocError(
        f"{job.target} is the product of {owner or 'another input'}, which not even --overwrite replaces; use another"
        " --output, or give both inputs to one batch, which names them apart"
    )


def _is_same(path: Path, entry: dict[str, Any]) -> bool:
    """Tell whether a file is the one of this entry in a report's `inputs`."""
    return provenance.sha256(path, sampled=entry.get("sampled", False)) == entry["sha256"]


def _has_moved(old: Path, new: Path, sums: dict[Path, Any]) -> bool:
    """Tell whether `new` is the same scene in another place: the files that lay with `old` lie with it."""
    old_folder, new_folder = (path if new.is_dir() else path.parent for path in (old, new))
    beside = {path: path.relative_to(old_folder) for path in sums if path.is_relative_to(old_folder)}
    moved = {
        new_folder / within: sums[path] for path, within in beside.items() if new.is_dir() or not within.parent.name
    }
    present = [path for path in moved if path.is_file()]
    return bool(present) and old.name == new.name and all(_is_same(path, moved[path]) for path in present)


def _what_changed(job: Job, report: dict[str, Any]) -> str | None:
    """Say why a finished product is not the one asked for. Return None if it is."""
    has_all_files = all((job.target / name).is_file() for name in report["files"])
    if report.get("until") != job.config.last_stage or not has_all_files:
        return "it is incomplete"
    if report["request_sha256"] != provenance.request_digest(job.config):
        has_moved = owner_of(job.target) not in (None, job.config.input.path)
        return "its input has moved" if has_moved else "the config has changed"
    was_assumed = any("assumed to lie at height 0" in warning for warning in report["warnings"])
    if was_assumed and not job.config.geocoding.height_is_assumed:  # The digest leaves defaults out, such as 0.
        return "the config has changed"
    for file in report["inputs"]:
        path = Path(file["path"])
        if not path.is_file() or not _is_same(path, file):
            return f"{path.name} has changed"
    return None
