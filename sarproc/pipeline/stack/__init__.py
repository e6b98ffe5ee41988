"""Passes over one place, made ready for InSAR in three batches.

Each pass is looked at (`survey`), which settles who joins and which `bands` are kept. The first pass is then
processed, and settles the grid and the height to focus for. The others are processed alike, and aligned to it.
"""

import os
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.progress import Progress, log
from sarproc.config.loading import load_config, with_keys
from sarproc.config.models import Config
from sarproc.pipeline import batch
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.pipeline.batch.workers import Workers
from sarproc.pipeline.stack.bands import Bands, common_bands, perpendicular_baseline_m, why_left_out
from sarproc.pipeline.stack.survey import SCRATCH, Survey, SurveyJob
from sarproc.products import provenance, publishing
from sarproc.products.page import overview

_OF_REGISTRATION = ("matched_by", "time_offset_s", "range_offset_m", "time_offset_sigma_s", "range_offset_sigma_m")
_NOTABLY_NARROWER = 0.97  # A late pass that has less than this share of the stack's bands is warned of.


def run_stack(
    configs: list[Config], output: Path, workers: Workers, overwrite: bool, progress: Progress
) -> dict[str, Any]:
    """Make or extend the stack, and return the content of `stack.json`, which is kept up to date meanwhile."""
    if configs[0].orbit.effective_velocity_m_per_s:
        raise ConfigError("orbit.effective_velocity_m_per_s: gives no place, and a stack needs each pass's orbit")
    stack = Stack(configs, output.resolve(), workers, overwrite, progress)
    try:
        stack.survey()
        stack.process()
    finally:
        stack.save()
        overview.of_stack(stack.folder, stack.summary)
    return stack.summary


class Stack:
    """`passes` has an outcome for each input, the first pass first, with what was found of it."""

    def __init__(self, configs: list[Config], folder: Path, workers: Workers, overwrite: bool, progress: Progress):
        self.folder = folder
        self._workers = workers
        self._overwrite = overwrite
        self._progress = progress
        self._request = provenance.request_digest(configs[0])
        self._configs = {str(config.input.path): config for config in configs}
        earlier = batch.read_summary(folder / "stack.json")
        self.passes: dict[str, Outcome] = {one["input"]: one for one in earlier.get("passes", [])}
        self._bands = Bands(**earlier["bands"]) if earlier.get("bands") else None
        if self._bands and not overwrite and earlier["request_sha256"] != self._request:
            raise ConfigError(
                f"{folder}: was made with another config or another first pass; name {next(iter(self.passes))}"
                " first, with that config, or make the whole stack again with --overwrite"
            )
        if overwrite or not self._bands:  # All is chosen anew, so the earlier passes take part again.
            for one in self.passes.values():
                if one["product"] and one["input"] not in self._configs:
                    self._configs[one["input"]] = with_keys(configs[0], {"input.path": Path(one["input"])})
            self._stale = [folder / one["gslc"] for one in self.passes.values() if one.get("gslc")]
            self.passes = {}
            self._bands = None
        else:
            self._stale = []
        for name in ("gslc", "passes"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        for debris in folder.glob(f"{SCRATCH}*"):
            shutil.rmtree(debris, ignore_errors=True)

    @property
    def summary(self) -> dict[str, Any]:
        first = next(iter(self.passes.values()), {})
        shared = {
            "request_sha256": self._request,
            "reference": first.get("name"),
            "wavelength_m": first.get("survey", {}).get("wavelength_m"),
            "bands": asdict(self._bands) if self._bands else None,
        }
        return shared | batch.summary_of(list(self.passes.values()), "passes")

    def save(self) -> None:
        batch.write_summary(self.folder / "stack.json", self.summary)

    def survey(self) -> None:
        """Look at the passes that have not been seen, and choose the bands if the stack has none yet."""
        new = [name for name in self._configs if "survey" not in self.passes.get(name, {})]
        jobs = {name: (self._configs[name], self.folder / Path(name).name, False) for name in new}
        self.passes |= {name: Job(*job).outcome("pending") for name, job in jobs.items()}
        first, *others = self._configs
        if first in jobs:
            self._do("Looking at the first pass", [SurveyJob(*jobs[first])])
            self._require_first("survey")
        place = self._surveys[first].place
        self._do("Looking at the others", [SurveyJob(*jobs[name], place) for name in others if name in jobs])
        self._bands = self._bands or common_bands(self._surveys[first], list(self._surveys.values()))

    def process(self) -> None:
        for path in self._stale:
            path.unlink(missing_ok=True)
        first, *others = self._configs
        asked = self._configs[first].geocoding
        grid = {"geocoding.complex": True, "geocoding.bounds_deg": tuple(self._surveys[first].bounds_deg)}
        own: dict[str, Any] = {"output.keep_slc": True} | ({} if asked.corrects else {"geocoding.correction": "auto"})
        own |= {} if asked.corrects else {"geocoding.reference": None, "geocoding.control_points": None}
        self._do("Processing the first pass", self._jobs([first], grid | own))
        product = Path(self._require_first("product"))

        resolved = load_config(product / "config.yaml").geocoding
        report = publishing.read_manifest(product / "report.json") or {}
        alike = {
            "geocoding.crs": resolved.crs,
            "geocoding.spacing_m": resolved.spacing_m,
            "geocoding.complex_spacing_m": resolved.complex_spacing_m,
            "azimuth_compression.height_m": report["image"]["height_m"],
            "geocoding.reference": None if asked.correction == "none" else product / "slc.h5",
            "geocoding.control_points": None,
        }
        self._do("Processing the others", self._jobs(others, grid | alike))

    @property
    def _surveys(self) -> dict[str, Survey]:
        return {name: Survey(**one["survey"]) for name, one in self.passes.items() if "survey" in one}

    def _require_first(self, key: str) -> Any:
        first = next(iter(self.passes.values()))
        if not first.get(key):
            raise SarprocError(f"the first pass is the reference, but it failed: {first['error'] or first['reason']}")
        return first[key]

    def _jobs(self, names: Sequence[str], keys: dict[str, Any]) -> list[Job]:
        """Return the jobs of those passes that can join, and record why the others cannot."""
        assert self._bands
        surveys = self._surveys
        first = next(iter(surveys.values()))
        dates = {one["name"]: name for name, one in self.passes.items() if one.get("gslc")}
        jobs = []
        for name in filter(surveys.__contains__, names):
            survey = surveys[name]
            config = self._configs[name]
            bands = self._bands.shared_with(survey)
            config = with_keys(config, keys | bands.config_keys(survey, config.doppler.offset_hz))
            job = Job(config, self.folder / "passes" / survey.date, self._overwrite)
            found = {"baseline_m": round(perpendicular_baseline_m(first, survey), 1), "centroid_hz": survey.centroid_hz}
            self.passes[name] |= found | {"time": survey.time}
            reason = why_left_out(first, survey, self._bands)
            if not reason and dates.setdefault(survey.date, name) != name:
                reason = f"it has the date of {dates[survey.date]}"
            if reason:
                self._record(job, job.passed_over(reason))
            else:
                jobs.append(job)
        return jobs

    def _do(self, task: str, jobs: Sequence[Job]) -> None:
        if jobs:
            self._progress(task, 0.0)
        with closing(self._workers.outcomes(jobs)) as running:
            for count, (job, outcome) in enumerate(running, 1):
                self._record(job, outcome)
                self._progress(task, count / len(jobs))

    def _record(self, job: Job, outcome: Outcome) -> None:
        entry = self.passes[outcome["input"]]
        entry |= outcome
        if outcome["product"]:
            entry["warnings"] += self._about_bands(Survey(**entry["survey"]))
            entry |= self._hand_in(job.target, is_new=outcome["status"] == "done" or "coherence" not in entry)
        if outcome["status"] == "skipped" and not outcome["product"]:
            log.warning(f"{outcome['input']} is left out: {outcome['reason']}")
        elif outcome["status"] != "pending":
            batch.tell(job, entry)
        self.save()

    def _about_bands(self, survey: Survey) -> list[str]:
        assert self._bands
        own = self._bands.shared_with(survey)
        share = own.doppler_hz / self._bands.doppler_hz * own.range_hz / self._bands.range_hz
        warning = (
            f"the pass has only {share:.0%} of the bands that the stack was made with, which lowers its coherence. The"
            " earlier files were left alone; --overwrite makes them all again, in bands that all passes share"
        )
        return [warning] if share < _NOTABLY_NARROWER else []

    def _hand_in(self, product: Path, is_new: bool) -> dict[str, Any]:
        """Give the complex map its dated name, and compare it with the first pass's."""
        dated = self.folder / "gslc" / f"{product.name}.tif"
        if is_new or not dated.exists():
            partial = dated.with_name(f".{product.name}.partial")
            partial.unlink(missing_ok=True)
            try:
                os.link(product / "gslc.tif", partial)  # dolphin would follow a symbolic link, and lose the date.
            except OSError:
                shutil.copyfile(product / "gslc.tif", partial)
            partial.replace(dated)
            partial.unlink(missing_ok=True)  # A rename does nothing if both names are links to one file.
        if not is_new:
            return {}
        first = dated.with_stem(next(iter(self.passes.values()))["name"])
        registration = (publishing.read_manifest(product / "report.json") or {}).get("registration", {})
        return {key: registration.get(key) for key in _OF_REGISTRATION} | {
            "gslc": dated.relative_to(self.folder).as_posix(),
            "coherence": 1.0 if dated == first else overview.draw_pair(first, dated, self.folder),
        }
