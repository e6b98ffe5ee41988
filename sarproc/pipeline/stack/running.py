"""A stack, made in several batches.

Each pass is looked at (`survey`), which settles who joins and which `bands` are kept. The first pass is then
processed, and settles the grid and the height to focus for. The others are processed alike, and aligned to it.
Those that share no speckle with it are *loose*, until the `network` finds passes to tie them to.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sarproc.base.errors import ConfigError, SarprocError
from sarproc.base.progress import Progress, log
from sarproc.config.loading import load_config, with_keys
from sarproc.config.models import Config
from sarproc.datatypes.location import NO_HEIGHT
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.pipeline.batch.listing import tally, tell
from sarproc.pipeline.batch.workers import Workers
from sarproc.pipeline.stack import ambiguities, caveats, network
from sarproc.pipeline.stack.bands import Bands, common_bands, perpendicular_baseline_m, why_left_out
from sarproc.pipeline.stack.folder import LISTING, StackFolder
from sarproc.pipeline.stack.strips import joined_by_date
from sarproc.pipeline.stack.survey import Survey, SurveyJob
from sarproc.products.product import Product, open_product
from sarproc.products.publishing import owning

_COHERENT = 0.3  # A map that is this like the first one lies on it, however it came there.
_TRIALS = 2  # So many passes are tried against the first, and so many neighbours are taken on trust.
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
        # Keyed by date: the inputs whose maps are in the stack, their ties to others than the first, and the loose.
        made = [one for one in folder.passes.values() if one.get("gslc") and not overwrite]
        self._placed = {one["name"]: one["input"] for one in made}
        self._ties = {one["name"]: one["tied_to"] for one in made if folder.ties(one) != [folder.first_date]}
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
        }
        product = self._process_first(grid | {"output.keep_slc": True})
        resolved = load_config(product.path / "config.yaml").geocoding
        alike = grid | {
            "geocoding.crs": resolved.crs,
            "geocoding.spacing_m": resolved.spacing_m,
            "geocoding.complex_spacing_m": resolved.complex_spacing_m,
            "azimuth_compression.height_m": product.report["image"]["height_m"],
            "geocoding.reference": "none" if asked.correction == "none" else product.path / "slc.h5",
            "geocoding.control_points": None,
        }
        self._process_others(alike)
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

    def _process_others(self, keys: dict[str, Any]) -> None:
        """The nearest passes show whether the first is of use. If not, the rest go to their neighbours at once."""
        first = self._surveys[self._first]
        names = [name for name in self._others if name in self._surveys]
        if keys["geocoding.reference"] == "none" or not self._folder.configs[self._first].output.keep_slc:
            self._in_order_of_ties(names, keys)  # A tie needs the other pass's slc.h5.
            return
        order = network.by_distance(first, map(self._surveys.__getitem__, names))
        new = [name for date in order for name in names if self._surveys[name].date == date]
        new = [name for name in dict.fromkeys(new) if name not in self._placed.values()]
        self._in_order_of_ties([name for name in names if name not in new], keys)
        while new and len(self._placed) == 1 and len(self._loose) < _TRIALS:
            self._in_order_of_ties(new[:_TRIALS], keys)
            del new[:_TRIALS]
        if new and len(self._placed) == 1:
            self._tie_the_loose(keys)
        while new and self._is_first_alone():
            groups = self._groups()
            survey = self._surveys[new[0]]
            near = network.by_distance(survey, (self._survey_of(date) for date in groups if date != first.date))
            self._ties.setdefault(survey.date, [date for date in near[:_TRIALS] if groups[date] == groups[near[0]]])
            self._in_order_of_ties([new.pop(0)], keys)
        self._in_order_of_ties(new, keys)
        self._tie_the_loose(keys)

    def _is_first_alone(self) -> bool:
        """Tell whether the stack has other passes, of which none shares speckle with the first."""
        groups = list(self._groups().values())
        return len(groups) > 1 and groups.count(self._surveys[self._first].date) == 1

    def _survey_of(self, date: str) -> Survey:
        return Survey(**self._folder.passes[(self._placed | self._loose)[date]]["survey"])

    def _groups(self) -> dict[str, str]:
        """Return for each date in the stack the one to which its ties by speckle lead."""

        def group(date: str) -> str:
            entry = self._folder.passes[self._placed[date]]
            is_tied = entry["input"] != self._first and entry.get("matched_by") == "speckle"
            return group(self._folder.ties(entry)[0]) if is_tied else date

        return {date: group(date) for date, name in self._placed.items() if self._folder.passes[name].get("gslc")}

    def _tie_the_loose(self, keys: dict[str, Any]) -> None:
        """Process again the loose passes that find ties, and hand in those that they are tied to."""
        if not self._loose:
            return
        groups = self._groups()
        surveys = {date: self._survey_of(date) for date in (*groups, *self._loose)}
        is_tied = network.speckle_test(self._folder.configs[self._first], self._folder.product)
        ties = network.grown(surveys, groups, self._surveys[self._first].date, is_tied)
        self._ties |= ties
        names = [name for date, name in self._loose.items() if date in ties or self._is_tied_to(date)]
        self._in_order_of_ties(names, keys)

    def _is_tied_to(self, date: str) -> bool:
        return any(date in dates for dates in self._ties.values())

    def _in_order_of_ties(self, names: Sequence[str], keys: dict[str, Any]) -> None:
        """Process at once all the passes whose ties are done."""
        left = {name: self._surveys[name].date for name in names}
        while ready := [name for name, date in left.items() if set(self._ties.get(date, ())).isdisjoint(left.values())]:
            self._do("Processing the others", self._jobs(ready, keys))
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
            is_odd = is_first and folder.bands.share_of(survey) < caveats.NOTABLY_NARROWER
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
        if (frames := job.config.input.paths)[1:]:
            outcome["frames"] = list(map(str, frames))
        is_made = outcome["status"] in ("done", "skipped") and outcome["product"]
        if is_made:
            ties = self._ties.get(outcome["name"]) or [self._folder.first_date]
            outcome["tied_to"] = [] if name == self._first else ties
        if is_made and self._loose.pop(outcome["name"], None):
            outcome |= {"status": "done", "reason": None}  # Its map is new, even if its product is not.
        if is_made and name != self._first and (reason := self._why_loose(outcome)):
            # Its product stays, but its map would spoil the others.
            self._loose[outcome["name"]] = name
            self._ties.pop(outcome["name"], None)
            self._folder.record(outcome | {"status": "skipped", "reason": reason, "is_loose": True, "tied_to": []})
            return
        if survey and is_made:
            assert self._folder.bands
            caveats.add_to(outcome, survey, self._surveys[self._first], self._folder.bands)
            self._folder.hand_in(outcome)
            self._placed[outcome["name"]] = name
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
