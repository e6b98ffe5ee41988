"""Opening everything that a run needs, and refusing early what cannot work."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarproc.errors import ConfigError, DataError
from sarproc.geometry import earth
from sarproc.geometry.beam import Beam
from sarproc.geometry.frames import Attitude
from sarproc.geometry.orbit import Orbit
from sarproc.maps import Terrain, unwrapped
from sarproc.pipeline.job import Job
from sarproc.products.folder import require_space
from sarproc.radar import Echoes
from sarproc.readers import lists, orbits
from sarproc.readers.opening import RawFile, open_raw
from sarproc.stages import beam_lines
from sarproc.stages.geocoding import BACKSCATTER


@dataclass
class Scene:
    """Raw data with the geometry that is known before any echo is looked at."""

    raw: RawFile
    nominal: Beam  # with the attitude that the config gives
    height: float  # a first estimate, if there is a DEM
    orbit_source: Path


def open_scene(job: Job) -> Scene:
    config = job.config
    raw = open_raw(config.input, config.sensor)
    echoes, sensor = raw.echoes, raw.echoes.sensor
    job.checksums.add(raw.take.files)
    for warning in raw.take.warnings:
        job.journal.warn(warning)
    start, stop = (float(t) for t in echoes.time(np.array([0, echoes.lines - 1])))
    orbit, source = _orbit(job, raw, start, stop)
    angles = config.attitude
    attitude = Attitude.constant(*np.radians([angles.roll_deg, angles.pitch_deg, angles.yaw_deg]))
    if angles.path:
        attitude = lists.read_attitude(angles.path, echoes.epoch, start, stop)
    nominal = sensor.beam(orbit, attitude)

    # The attitude is not yet known, so the beam may fall some seconds of flight from here.
    height = mean_height(job, echoes, nominal, 0.0, margin_s=5.0)
    beam_lines.require_aperture(echoes, nominal, height, config.azimuth_compression)
    scene = Scene(raw, nominal, height, source)
    _require_room(job, scene)
    return scene


def _orbit(job: Job, raw: RawFile, start: float, stop: float) -> tuple[Orbit, Path]:
    path, epoch = job.config.orbit.path, raw.echoes.epoch
    if path is None:
        if raw.take.orbit is None:
            raise ConfigError(f"orbit.path: needed, because {job.config.input.path} holds no orbit")
        source = raw.take.files[0]
        try:
            return orbits.around_scene(raw.take.orbit().rebased(epoch), start, stop, source), source
        except DataError as error:
            raise DataError(str(error) + ("" if "orbit.path" in str(error) else "; give orbit.path")) from None
    found = orbits.read_orbit(path, job.config.input.path, epoch, start, stop)
    job.checksums.add(found.files)
    for warning in found.warnings:
        job.journal.warn(warning)
    source = found.files[0] if len(found.files) == 1 else path
    job.resolve("orbit", path=source)
    return orbits.around_scene(found.orbit, start, stop, source), source


def mean_height(job: Job, echoes: Echoes, beam: Beam, guess: float, margin_s: float = 0.0) -> float:
    """Of the ground that `beam` lights, which in turn depends on that height."""
    if not job.config.geocoding.dem:
        return job.config.geocoding.height_m
    start, stop = echoes.time(np.array([0, echoes.lines])) + np.array([-margin_s, margin_s])
    times = np.linspace(start, stop, int(np.clip(8 * (stop - start), 24, 400)))[:, None]
    return open_terrain(
        job, beam.footprint(times, echoes.range(np.linspace(0, echoes.compressed_samples, 128)), guess)
    ).mean


def open_terrain(job: Job, points: np.ndarray) -> Terrain:
    """The DEM under Earth-fixed `points`, which are spread over the scene."""
    from sarproc.readers import rasters

    lon, lat = np.degrees(earth.to_geodetic(points)[:2])
    terrain, files = rasters.open_terrain(job.config.geocoding, unwrapped(lon, float(lon.flat[0])), lat)
    job.checksums.add(files)
    return terrain


def require_mappable(job: Job, sensor_beamwidth: float | None, ground: np.ndarray, samples: int) -> float:
    """Check the map's keys for a scene with corners `ground` (2, 2, 3), and estimate the map's bytes."""
    config = job.config.geocoding
    if not job.reaches("geocoding"):
        return 0.0
    from sarproc.stages import map_grid

    if config.radiometry in BACKSCATTER and sensor_beamwidth is None:
        raise ConfigError(f"geocoding.radiometry: {config.radiometry} needs sensor.elevation_beamwidth_deg")
    if config.control_points:
        lists.read_points(config.control_points)
    map_grid.choose_crs(config.crs, *np.degrees(earth.to_geodetic(ground[0, 0])[:2]))
    area = float(earth.norm(ground[1, 0] - ground[0, 0]) * earth.norm(ground[0, 1] - ground[0, 0]))
    return 4 * (map_grid.require_sane_size(config.spacing_m, area, samples) if config.spacing_m else 0.0)


def _require_room(job: Job, scene: Scene) -> None:
    """A first, low estimate; the exact sizes are checked again once the grids are known."""
    echoes: Echoes = scene.raw.echoes
    times, ranges = echoes.time(np.array([[0], [echoes.lines]])), echoes.range(np.array([0, echoes.compressed_samples]))
    samples = echoes.lines * echoes.compressed_samples
    corners = scene.nominal.footprint(times, ranges, scene.height)
    map_bytes = require_mappable(job, echoes.sensor.elevation_beamwidth_deg, corners, samples)
    require_space(job.folder, 0.1 * (8 * samples * job.reaches("azimuth_compression") + map_bytes))
