"""A first look at each pass of a stack: when it was taken, from where, and which bands it has."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from sarproc.base import times
from sarproc.base.errors import DataError, OutsideArea
from sarproc.base.progress import Progress
from sarproc.config.loading import with_keys
from sarproc.config.models import Config
from sarproc.datatypes.centroid import Pointing
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import RadarGrid, require_orbit
from sarproc.geometry import earth, geo2rdr
from sarproc.geometry.area import footprint
from sarproc.pipeline.batch.job import Job, Outcome

ELSEWHERE = "it is from another track, or does not show the first pass's ground"

_STRIP_SAMPLES = 1800  # This many compressed samples in mid swath give the centroid and its ambiguity.
_EDGE_POINTS = 9
_ORBIT_SLACK_DEG = 0.1  # A first pass that is yet to be corrected may move by about this much.


@dataclass(frozen=True)
class Survey:
    """What a pass has at the first pass's `place`. Vectors are Earth-fixed metres, at zero Doppler."""

    time: str
    place: list[float]
    position: list[float]
    velocity: list[float]
    centroid_hz: float
    doppler_band_hz: float
    range_band_hz: float
    wavelength_m: float
    polarization: str | None
    bounds_deg: list[float]  # Around the ground that the pass lights.
    prf_hz: float = 0.0
    odds: Sequence[tuple[int, float]] = ()  # As in `Ambiguity`. There are none once that is settled.
    ambiguity: int | None = None  # The pass is focused with this `doppler.ambiguity`.

    @property
    def date(self) -> str:
        return self.time[:10].replace("-", "")

    @property
    def heading_deg(self) -> float:
        """The direction of flight at the place, clockwise from north."""
        return round(float(np.degrees(np.arctan2(*earth.east_and_north(np.array(self.place)) @ self.velocity))), 3)


@dataclass(frozen=True)
class SurveyJob(Job):
    """Its outcome also has the `survey`. It writes nothing at its target."""

    place: list[float] | None = None  # The first pass chooses it.

    def do(self, progress: Progress) -> Outcome:
        with tempfile.TemporaryDirectory(dir=self.target.parent) as scratch:
            context = Context(self.config.processing, progress, scratch=Path(scratch))
            found = _survey(self.config, self.place, context)
        return self.outcome("pending") | {"name": found.date, "survey": asdict(found)}


def _survey(config: Config, place: list[float] | None, context: Context) -> Survey:
    from sarproc.stages.azimuth_compression.beam_lines import bandwidth

    pointing, whole = _pointing(config, context)
    beam = pointing.beam
    sensor = whole.sensor
    bounds = config.geocoding.bounds_deg or _lit_bounds(pointing, whole, _ORBIT_SLACK_DEG * config.geocoding.corrects)
    point = np.array(place) if place else beam.footprint(whole.mid_time, whole.mid_range, pointing.height)
    try:
        time, _ = geo2rdr(beam.orbit, point, 0.0, whole.mid_time)
        lit_at = beam.crossing(point, time)
        centroid_hz = pointing.band_centre(lit_at, earth.norm(beam.orbit.state(lit_at, 0)[0] - point))
    except DataError:
        raise OutsideArea(ELSEWHERE) from None
    position, velocity = beam.orbit.state(time).tolist()
    found = pointing.centroid.ambiguity
    return Survey(
        time=times.iso(whole.epoch, float(time)),
        place=point.tolist(),
        position=position,
        velocity=velocity,
        centroid_hz=round(float(centroid_hz), 1),
        doppler_band_hz=bandwidth(pointing.centroid.echoes, beam, config.azimuth_compression),
        range_band_hz=min(config.range_compression.bandwidth_hz or np.inf, sensor.chirp_band),
        wavelength_m=sensor.wavelength,
        polarization=pointing.centroid.echoes.polarization,
        bounds_deg=list(bounds),
        prf_hz=sensor.prf_hz,
        odds=found.odds if found and not pointing.centroid.override else (),
    )


def _pointing(config: Config, context: Context) -> tuple[Pointing, RadarGrid]:
    """Find the beam from a strip of the echoes, or from all if that leaves doubt. Return it with the whole grid."""
    from sarproc.pipeline.chain import find_pointing
    from sarproc.readers import formats, opening
    from sarproc.stages import range_compression

    config = with_keys(config, {"geocoding.correction": "none"})  # An area then needs no slack for a search.
    opened = formats.open_file(config.input, config.sensor, context.scratch)
    whole = opening.whole_grid(opened[1], config)
    spare = max(whole.compressed_samples - _STRIP_SAMPLES, 0) // 2
    first = (config.input.samples or (0,))[0]
    strip = with_keys(config, {"input.samples": (first + spare, first + whole.samples - spare)})
    for tried in (strip, config) if spare and not config.geocoding.bounds_deg else (config,):
        echoes = opening.echoes_of(*opened, tried, context)
        pointing = find_pointing(range_compression.run(echoes, config.range_compression, context), config, context)
        if len(pointing.centroid.cells) and not pointing.centroid.messages:
            break
    return pointing, echoes if config.geocoding.bounds_deg else whole


def _lit_bounds(pointing: Pointing, grid: RadarGrid, slack_deg: float) -> list[float]:
    terrain = require_orbit(pointing.centroid.echoes.nominal_beam).terrain
    heights = grid.heights_lit(terrain, pointing.beam, pointing.height)
    along = grid.time(np.linspace(0, grid.lines, _EDGE_POINTS))
    near = pointing.beam.footprint(along, grid.near_range, heights.lowest)
    far = pointing.beam.footprint(along[::-1], grid.slant_range(grid.compressed_samples), heights.highest)
    _, box = footprint(*earth.to_lonlat_deg(np.vstack([near, far, near[:1]])))
    return np.round(np.add(box, slack_deg * np.array([-1, -1, 1, 1])), 4).tolist()
