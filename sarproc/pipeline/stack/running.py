"""A stack, made in several batches.

Each pass is looked at (`survey`), which settles who joins and which `bands` are kept. The first pass is then
processed, and settles the grid and the height to focus for. The others are processed alike, and aligned to it.
Those that share no speckle with it are processed once more, and aligned to the passes that the `network` finds.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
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
from sarproc.pipeline.stack import ambiguities, network
from sarproc.pipeline.stack.bands import Bands, common_bands, motion_per_height, perpendicular_baseline_m, why_left_out
from sarproc.pipeline.stack.folder import LISTING, StackFolder
from sarproc.pipeline.stack.strips import joined_by_date
from sarproc.pipeline.stack.survey import Survey, SurveyJob
from sarproc.products.product import Product, open_product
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
        work.scratch.mkdir(exist_ok=True)
        folder = StackFolder(work, joined_by_date(configs, workers, work.scratch), overwrite)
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
        self._chooses_bands = overwrite or not folder.bands
        # Keyed by date: the ties that do not lead to the first pass, and the inputs whose products found none.
        made = [one for one in folder.passes.values() if one.get("gslc") and not overwrite]
        self._ties = {one["name"]: one["tied_to"] for one in made if folder.ties(one) != folder.ties({})}
        self._loose: dict[str, str] = {}

    def survey(self) -> None:
        """Look at the passes that have no product."""
        folder = self._folder

        def jobs(names: Sequence[str], place: list[float] | None) -> list[Job]:
            unseen = [name for name in names if name not in self._surveys]
            return [SurveyJob(folder.configs[name], folder.scratch / Path(name).name, False, place) for name in unseen]

        self._do("Looking at the first pass", jobs([self._first], None))
        self._do("Looking at the others", jobs(self._others, self._surveys[self._first].place))

    def process(self) -> None:
        asked = self._folder.configs[self._first].geocoding
        grid: dict[str, Any] = {
            "geocoding.complex": True,
            "geocoding.bounds_deg": tuple(self._surveys[self._first].bounds_deg),
            # A moved orbit would put fringes into every interferogram.
            "geocoding.correction": "timing" if asked.correction == "auto" else asked.correction,
            "output.keep_slc": True,
        }
        product = self._process_first(grid)
        resolved = load_config(product.path / "config.yaml").geocoding
        alike = grid | {
            "geocoding.crs": resolved.crs,
            "geocoding.spacing_m": resolved.spacing_m,
            "geocoding.complex_spacing_m": resolved.complex_spacing_m,
            "azimuth_compression.height_m": product.report["image"]["height_m"],
            "geocoding.reference": "none" if asked.correction == "none" else product.path / "slc.h5",
            "geocoding.control_points": None,
        }
        self._in_order_of_ties("Processing the others", self._others, alike)
        if self._loose:
            self._in_order_of_ties("Tying the passes to each other", self._tie_the_loose(), alike)
        for name in self._loose.values():
            log.warning(f"{name} is left out: {self._folder.passes[name]['reason']}")

    def _process_first(self, keys: dict[str, Any]) -> Product:
        asked = self._folder.configs[self._first].geocoding
        if not asked.corrects:
            keys = keys | {"geocoding.correction": "auto", "geocoding.control_points": None}
            keys["geocoding.reference"] = "none" if asked.dem else "auto"
        found = dict(self._surveys)
        for is_again in (False, True):
            self._settle_bands(found)
            jobs = self._jobs([self._first], keys)
            self._do("Processing the first pass", [replace(job, overwrite=job.overwrite or is_again) for job in jobs])
            product = open_product(self._folder.passes[self._first]["product"])
            survey = self._surveys[self._first]
            off_hz = product.report["doppler"]["mid_centroid_hz"] - survey.centroid_hz
            if not (survey.prf_hz and (prfs := round(off_hz / survey.prf_hz))):
                break
            found[self._first] = ambiguities.moved(survey, prfs, is_fixed=True)  # Its image knew better.
        return product

    def _settle_bands(self, found: dict[str, Survey]) -> None:
        """Settle the ambiguities, and choose the bands if the stack has none yet."""
        others = sorted(found.keys() - {self._first})
        settled = ambiguities.settled(found[self._first], [found[name] for name in others])
        self._surveys = dict(zip([self._first, *others], settled, strict=True))
        if self._chooses_bands:
            self._folder.bands = common_bands(settled)

    def _tie_the_loose(self) -> list[str]:
        """Find ties for the loose passes, and return those that are to be processed again, or only handed in."""
        folder = self._folder
        made = {one["name"]: one for one in folder.passes.values() if one.get("gslc")}

        def group(date: str) -> str:
            return group(folder.ties(made[date])[0]) if made[date].get("matched_by") == "speckle" else date

        first = self._surveys[self._first]
        made[first.date] = {}  # Its own reference is none of the stack's.
        entries = [*made.values(), *map(folder.passes.__getitem__, self._loose.values())]
        surveys = {one["name"]: Survey(**one["survey"]) for one in entries if one} | {first.date: first}
        is_tied = network.speckle_test(folder.configs[self._first], folder.product)
        ties = network.grown(surveys, {date: group(date) for date in made}, first.date, is_tied)
        self._ties |= ties
        return [name for date, name in self._loose.items() if date in ties or self._is_tied_to(date)]

    def _is_tied_to(self, date: str) -> bool:
        return any(date in dates for dates in self._ties.values())

    def _in_order_of_ties(self, task: str, names: Sequence[str], keys: dict[str, Any]) -> None:
        """Process at once all the passes whose ties are done."""
        left = {name: self._surveys[name].date for name in names if name in self._surveys}
        while ready := [name for name, date in left.items() if set(self._ties.get(date, ())).isdisjoint(left.values())]:
            self._do(task, self._jobs(ready, keys))
            left = {name: date for name, date in left.items() if name not in ready}

    def _jobs(self, names: Sequence[str], keys: dict[str, Any]) -> list[Job]:
        """Return the jobs of those passes that can join, and record why the others cannot."""
        folder = self._folder
        assert folder.bands
        dates = {one["name"]: name for name, one in folder.passes.items() if one.get("gslc")}
        jobs = []
        for name in names:
            survey = self._surveys[name]
            config = folder.configs[name]
            is_first = name == self._first
            # An odd first pass keeps its own bands, since they set the spacing of all the maps.
            is_odd = is_first and self._share_of_bands(survey) < _NOTABLY_NARROWER
            bands = Bands.of(survey) if is_odd else folder.bands.shared_with(survey)
            own = bands.config_keys(survey, config.doppler.offset_hz)
            if ties := self._ties.get(survey.date):
                own["geocoding.reference"] = tuple(folder.product(date) / "slc.h5" for date in ties)
            was_loose = folder.passes[name].get("is_loose", False)  # Nothing was handed on, so nothing is lost.
            job = Job(with_keys(config, keys | own), folder.product(survey.date), self._overwrite or was_loose)
            reason = None if is_first else why_left_out(survey, list(self._surveys.values()), folder.bands)
            if not (reason or is_first) and dates.setdefault(survey.date, name) != name:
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
            outcome["tied_to"] = [] if name == self._first else self._ties.get(survey.date) or self._folder.ties({})
        if (frames := job.config.input.paths)[1:]:
            outcome["frames"] = list(map(str, frames))
        is_made = outcome["status"] in ("done", "skipped") and outcome["product"]
        if is_made and self._loose.pop(outcome["name"], None):
            outcome |= {"status": "done", "reason": None}  # Its map is new, even if its product is not.
        if is_made and name != self._first and (reason := self._why_loose(outcome)):
            # Its product stays, but its map would spoil the others.
            self._loose[outcome["name"]] = name
            self._folder.record(outcome | {"status": "skipped", "reason": reason, "is_loose": True, "tied_to": []})
            return
        if survey and is_made:
            outcome["false_motion_mm"] = self._false_motion_mm(outcome, survey) if name != self._first else 0.0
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

    def _why_loose(self, outcome: Outcome) -> str | None:
        """Say why a pass is aligned to none, unless it is, or others are tied to it."""
        unaligned = [one["text"] for one in outcome["messages"] if one["code"] in _UNALIGNED]
        is_loose = unaligned and not self._is_tied_to(outcome["name"]) and self._folder.coherence(outcome) < _COHERENT
        return unaligned[0] if is_loose else None

    def _false_motion_mm(self, outcome: Outcome, survey: Survey) -> float | None:
        """Return the RMS that lying beside the DEM gives this pair, or None if its place is not known."""
        stated = open_product(outcome["product"]).findings.location
        if not (stated and stated.rms_slope and stated.expected_error_m):
            return None
        offset_m = math.hypot(
            *(part or 0 for part in (stated.orbit_m, stated.clock_m, stated.range_bias_m, stated.fit_m))
        )
        return round(1000 * motion_per_height(self._surveys[self._first], survey) * stated.rms_slope * offset_m, 1)

    def _share_of_bands(self, survey: Survey) -> float:
        bands = self._folder.bands
        assert bands
        own = bands.shared_with(survey)
        return own.doppler_hz / bands.doppler_hz * own.range_hz / bands.range_hz

    def _about_bands(self, survey: Survey) -> list[Message]:
        share = self._share_of_bands(survey)
        text = f"the pass has only {share:.0%} of the bands that the others keep, which lowers its coherence"
        return [warning("narrower_bands", text)] * (share < _NOTABLY_NARROWER)


def _about_motion(false_mm: float | None, survey: Survey) -> list[Message]:
    text = (
        f"the first pass may lie beside its DEM, whose slopes would then show {false_mm} mm of false motion in this"
        " pair; place it with geocoding.reference or geocoding.control_points"
    )
    return [warning("false_motion", text)] * ((false_mm or 0) > 1000 * _NOTABLE_MOTION * survey.wavelength_m)
