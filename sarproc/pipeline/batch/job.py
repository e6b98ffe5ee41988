"""One file's job, which is done unless its product is up to date. Its failure is an outcome, and no exception."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sarproc.base.errors import FolderBusy, OutsideArea, SarprocError, describe
from sarproc.base.progress import Progress, no_progress
from sarproc.config.models import Config
from sarproc.pipeline.batch import identity
from sarproc.pipeline.run import run
from sarproc.products import upgrades
from sarproc.products.manifests import read_manifest
from sarproc.products.publishing import finish_interrupted
from sarproc.readers import formats
from sarproc.readers.scenes import Listing, find_frames

Outcome = dict[str, Any]  # A job's entry in summary.json.

_BUSY_WAIT_S = 3600  # A job of a killed batch may still be running on a cluster, and is waited for.
_BUSY_POLL_S = 0.5
_SMALL_FILE_BYTES = 2_000_000  # Far less than any scene, so such a file's headers are read at once.
_REASONS = {
    "skipped": "its product is up to date",
    "kept": "the config has changed, so it stays as made with another config; --overwrite makes it again",
}


@dataclass(frozen=True)
class Job:
    config: Config
    target: Path
    overwrite: bool

    def outcome(self, status: str, report: dict[str, Any] | None = None, error: str | None = None) -> Outcome:
        """`report` is that of the product, if the input has one."""
        return {
            "name": self.target.name,
            "input": str(self.config.input.source),
            "product": str(self.target) if report else None,
            "status": status,
            "seconds": 0.0,
            "messages": upgrades.findings(report)["messages"] if report else [],
            "warnings": report["warnings"] if report else [],
            "error": error,
            "reason": _REASONS.get(status),
        }

    def unfinished(self, error: str | None = None) -> Outcome:
        """Return a failed or pending outcome, which still lists any whole product of this input."""
        report = read_manifest(self.target / "report.json")
        is_listed = report and identity.input_of(self.target) == self.config.input.source
        whole = report if report and is_listed and identity.is_whole(self.target, report) else None
        return self.outcome("failed" if error else "pending", whole, error)

    def passed_over(self, reason: str) -> Outcome:
        return self.outcome("skipped") | {"reason": reason}

    def do(self, progress: Progress) -> Outcome:
        finish_interrupted(self.target)
        if report := read_manifest(self.target / "report.json"):
            owner = identity.input_of(self.target)
            if owner != self.config.input.source and not identity.holds_scene(report, identity.scene_of(self.config)):
                raise SarprocError(
                    f"{self.target} is the product of {owner or 'another input'}, which not even --overwrite replaces;"
                    " use another --output, or give both inputs to one batch, which names them apart"
                )
            if report.get("until") != self.config.last_stage or not identity.is_whole(self.target, report):
                self._require_overwrite("it is incomplete")
            elif not identity.has_same_settings(self.config, self.target, report):
                if not self.overwrite:
                    return self.outcome("kept", report)
            elif change := identity.change_of_inputs(self.config, self.target, report):
                self._require_overwrite(change)
            else:
                return self.outcome("skipped", report)
        return self.outcome("done", run(self.config, self.target, overwrite=self.overwrite, progress=progress).report)

    def _require_overwrite(self, change: str) -> None:
        if not self.overwrite:
            raise SarprocError(f"{self.target} exists, but {change}; --overwrite makes it again")


def refusal(job: Job, listing: Listing) -> Outcome | None:
    """Return the failure of a file that is plainly no scene, which is not worth a process."""
    raw = job.config.input
    try:
        kind = formats.recognise(find_frames(raw, listing)[0], raw)
        if kind not in ("slc", "download") and raw.source.is_file() and raw.source.stat().st_size < _SMALL_FILE_BYTES:
            formats.open_file(raw, job.config.sensor, listing=listing)
    except Exception as error:
        return job.unfinished(describe(error))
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
            outcome = job.unfinished(describe(error))
        return outcome | {"seconds": round(time.monotonic() - started, 2)}
