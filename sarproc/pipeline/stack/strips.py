"""Which of a stack's inputs are consecutive frames of one pass."""

import tempfile
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from sarproc.base.errors import OutsideArea
from sarproc.base.progress import Progress
from sarproc.config.loading import with_keys
from sarproc.config.models import Config
from sarproc.pipeline.batch.job import Job, Outcome
from sarproc.pipeline.batch.workers import Workers
from sarproc.readers import formats, opening
from sarproc.readers.terrain.opening import open_heights

_ONE_PASS_S = 900  # The next orbit comes far later.


@dataclass(frozen=True)
class FrameJob(Job):
    """Its outcome also has the frame's `start` in POSIX seconds, and `shows_area`. It writes nothing at its target."""

    def do(self, progress: Progress) -> Outcome:
        config = self.config
        with tempfile.TemporaryDirectory(dir=self.target.parent) as scratch:
            _, raw = formats.open_file(config.input, config.sensor, Path(scratch))
            grid = opening.whole_grid(raw, config)
            found: Outcome = {"start": grid.epoch.timestamp() + grid.start_time}
            found["mode"] = f"{grid.sensor.name} {raw.polarization}"
            with suppress(OutsideArea):
                opening.cut_for_area(raw, config, open_heights(config.geocoding))
                found["shows_area"] = True
        return self.outcome("pending") | found


def joined_by_date(configs: list[Config], workers: Workers, scratch: Path) -> list[Config]:
    """Return one config for the frames of each pass that show the area, in the order in which they were named.

    Any other input keeps its own, and its survey will say what is wrong with it.
    """
    jobs = [FrameJob(config, scratch / str(number), False) for number, config in enumerate(configs) if configs[1:]]
    with closing(workers.outcomes(jobs)) as running:
        frames = {int(job.target.name): outcome for job, outcome in running if "start" in outcome}
    strips: list[list[int]] = []
    for number in sorted(frames, key=lambda number: (frames[number]["mode"], frames[number]["start"], number)):
        own = frames[number]
        last = frames[strips[-1][-1]] if strips else None
        if not (last and last["mode"] == own["mode"] and own["start"] < last["start"] + _ONE_PASS_S):
            strips.append([])
        strips[-1].append(number)

    ordered = {(number, 1): config for number, config in enumerate(configs)}
    for strip in strips:
        if shown := [ordered.pop((number, 1)) for number in strip if frames[number].get("shows_area")]:
            paths = tuple(path for config in shown for path in config.input.paths)
            ordered[min(strip), 0] = with_keys(shown[0], {"input.path": paths}) if shown[1:] else shown[0]
    return [ordered[key] for key in sorted(ordered)]
