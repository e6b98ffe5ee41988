"""A stack, made in three batches.

Each pass is looked at (`survey`), which settles who joins and which `bands` are kept. The first pass is then
processed, and settles the grid and the height to focus for. The others are processed alike, and aligned to it.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.messages import Message, warning
from sarproc.base.progress import Progress, log
from sarproc.config.loading import load_config, with_keys
from sarproc.config.models import Config
from sarproc.datatypes.location import NO_HEIGHT
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.pipeline.batch.listing import tally, tell
from sarproc.pipeline.batch.workers import Workers
from sarproc.pipeline.stack.bands import common_bands, motion_per_height, perpendicular_baseline_m, why_left_out
from sarproc.pipeline.stack.folder import LISTING, StackFolder
from sarproc.pipeline.stack.survey import Survey, SurveyJob
from sarproc.products.product import open_product
from sarproc.products.publishing import owning

_NOTABLY_NARROWER = 0.97  # A late pass that has less than this share of the stack's bands is warned of.
_NOTABLE_MOTION = 1 / 16  # Of the wavelength, which is 45° of phase.
_COHERENT = 0.3  # A map that is this like the first one lies on it, however it came there.
_UNALIGNED = ("not_aligned", "aligned_by_features", "offsets_left")


def run_stack(
    configs: list[Config], output: Path, workers: Workers, overwrite: bool, progress: Progress
) -> dict[str, Any]:
    """Make or extend the stack, and return the content of `stack.json`, which is kept up to date meanwhile."""
    if configs[0].orbit.effective_velocity_m_per_s:
        raise ConfigError("orbit.effective_velocity_m_per_s: gives no place, and a stack needs each pass's orbit")
    if configs[0].geocoding.height_is_assumed:
        raise ConfigError(NO_HEIGHT)
    with owning(output / LISTING) as work:
        folder = StackFolder(work, configs, overwrite)
        stack = Stack(folder, workers, overwrite, progress)
        stack.survey()
        stack.process()
    return folder.listing | tally(folder.passes[name] for name in folder.configs)


class Stack:
    """Passes are named by their input's path, and the first of `folder.configs` is the reference."""

    def __init__(self, folder: StackFolder, workers: Workers, overwrite: bool, progress: Progress):
        self._folder = folder
        self._workers = workers
        self._overwrite = overwrite
        self._progress = progress
        self._first, *self._others = folder.configs
        self._surveys = {} if overwrite else folder.current_surveys()

    def survey(self) -> None:
        """Look at the passes that have no product, and choose the bands if the stack has none yet."""
        folder = self._folder
        folder.scratch.mkdir(exist_ok=True)

        def jobs(names: Sequence[str], place: list[float] | None) -> list[Job]:
            unseen = [name for name in names if name not in self._surveys]
            return [SurveyJob(folder.configs[name], folder.scratch / Path(name).name, False, place) for name in unseen]

        self._do("Looking at the first pass", jobs([self._first], None))
        first = self._surveys[self._first]
        self._do("Looking at the others", jobs(self._others, first.place))
        if self._overwrite or not folder.bands:
            folder.bands = common_bands(first, list(self._surveys.values()))

    def process(self) -> None:
        asked = self._folder.configs[self._first].geocoding
        grid: dict[str, Any] = {
            "geocoding.complex": True,
            "geocoding.bounds_deg": tuple(self._surveys[self._first].bounds_deg),
        }
        # A moved orbit would put fringes into every interferogram.
        grid["geocoding.correction"] = "timing" if asked.correction == "auto" else asked.correction
        own: dict[str, Any] = {"output.keep_slc": True}
        if not asked.corrects:
            own |= {"geocoding.correction": "auto", "geocoding.control_points": None}
            own["geocoding.reference"] = "none" if asked.dem else "auto"
        self._do("Processing the first pass", self._jobs([self._first], grid | own))

        product = open_product(self._folder.passes[self._first]["product"])
        resolved = load_config(product.path / "config.yaml").geocoding
        alike = {
            "geocoding.crs": resolved.crs,
            "geocoding.spacing_m": resolved.spacing_m,
            "geocoding.complex_spacing_m": resolved.complex_spacing_m,
            "azimuth_compression.height_m": product.report["image"]["height_m"],
            "geocoding.reference": "none" if asked.correction == "none" else product.path / "slc.h5",
            "geocoding.control_points": None,
        }
        self._do("Processing the others", self._jobs(self._others, grid | alike))

    def _jobs(self, names: Sequence[str], keys: dict[str, Any]) -> list[Job]:
        """Return the jobs of those passes that can join, and record why the others cannot."""
        folder = self._folder
        assert folder.bands
        first = self._surveys[self._first]
        dates = {one["name"]: name for name, one in folder.passes.items() if one.get("gslc")}
        jobs = []
        for name in filter(self._surveys.__contains__, names):
            survey = self._surveys[name]
            config = folder.configs[name]
            bands = folder.bands.shared_with(survey)
            config = with_keys(config, keys | bands.config_keys(survey, config.doppler.offset_hz))
            job = Job(config, folder.product(survey.date), self._overwrite)
            reason = why_left_out(first, survey, folder.bands)
            if not reason and name != self._first and dates.setdefault(survey.date, name) != name:
                reason = f"it has the date of {dates[survey.date]}"
            if reason:
                self._record(job, job.passed_over(reason))
            else:
                folder.require_free(survey.date)
                jobs.append(job)
        return jobs

    def _do(self, task: str, jobs: Sequence[Job]) -> None:
        if jobs:
            self._progress(task, 0.0)
        with closing(self._workers.outcomes(jobs)) as running:
            for count, (job, outcome) in enumerate(running, 1):
                if "survey" in outcome:
                    self._surveys[outcome["input"]] = Survey(**outcome["survey"])
                else:
                    self._record(job, outcome)
                self._progress(task, count / len(jobs))

    def _record(self, job: Job, outcome: Outcome) -> None:
        name = outcome["input"]
        if survey := self._surveys.get(name):
            baseline_m = round(perpendicular_baseline_m(self._surveys[self._first], survey), 1)
            outcome |= {"survey": asdict(survey), "time": survey.time}
            outcome |= {"baseline_m": baseline_m, "centroid_hz": survey.centroid_hz}
        is_made = outcome["status"] in ("done", "skipped") and outcome["product"]
        unaligned = [one["text"] for one in outcome["messages"] if one["code"] in _UNALIGNED]
        if is_made and unaligned and name != self._first and self._folder.coherence(outcome) < _COHERENT:
            # Its product stays, but its map would spoil the others.
            outcome |= {"status": "skipped", "reason": unaligned[0]}
            is_made = False
        if survey and is_made:
            outcome["false_motion_mm"] = self._false_motion_mm(survey) if name != self._first else 0.0
            for message in self._about_bands(survey) + _about_motion(outcome["false_motion_mm"], survey):
                outcome["messages"].append(asdict(message))
                outcome["warnings"].append(message.text)
            self._folder.hand_in(outcome)
        else:
            self._folder.record(outcome)
        if outcome["status"] == "skipped" and not is_made:
            log.warning(f"{name} is left out: {outcome['reason']}")
        else:
            tell(job, outcome)
        if name == self._first and not is_made:
            if outcome["status"] == "kept":
                raise self._folder.is_another()
            raise SarprocError(
                f"the first pass is the reference, but it failed: {outcome['error'] or outcome['reason']}"
            )

    def _false_motion_mm(self, survey: Survey) -> float | None:
        """Return the RMS that a first pass beside its DEM gives this pair, or None if its place is not known."""
        stated = open_product(self._folder.passes[self._first]["product"]).findings.location
        if not (stated and stated.rms_slope and stated.expected_error_m):
            return None
        offset_m = math.hypot(
            *(part or 0 for part in (stated.orbit_m, stated.clock_m, stated.range_bias_m, stated.fit_m))
        )
        return round(1000 * motion_per_height(self._surveys[self._first], survey) * stated.rms_slope * offset_m, 1)

    def _about_bands(self, survey: Survey) -> list[Message]:
        bands = self._folder.bands
        assert bands
        own = bands.shared_with(survey)
        share = own.doppler_hz / bands.doppler_hz * own.range_hz / bands.range_hz
        narrower = warning(
            "narrower_bands",
            f"the pass has only {share:.0%} of the bands that the stack was made with, which lowers its coherence. The"
            " earlier files were left alone; --overwrite makes them all again, in bands that all passes share",
        )
        return [narrower] if share < _NOTABLY_NARROWER else []


def _about_motion(false_mm: float | None, survey: Survey) -> list[Message]:
    text = (
        f"the first pass may lie beside its DEM, whose slopes would then show {false_mm} mm of false motion in this"
        " pair; place it with geocoding.reference or geocoding.control_points"
    )
    return [warning("false_motion", text)] * ((false_mm or 0) > 1000 * _NOTABLE_MOTION * survey.wavelength_m)
