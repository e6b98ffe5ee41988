"""Refusing early what cannot work: a missing orbit, a file that is too short, a map's keys, too little disk."""

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.base.machine import require_space
from sarproc.base.messages import warning
from sarproc.config.loading import idle_keys
from sarproc.config.models import Config
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.terrain import Terrain
from sarproc.pipeline.request import Request
from sarproc.readers.formats import is_slc
from sarproc.stages import azimuth_compression

COMPLEX_BYTES = 8
_MAP_BYTES = 4
_OVERVIEWS = 1.4  # Overviews add a third to a map, and the edges of its tiles a little more.
_PIXELS_PER_SAMPLE = 0.5  # A map at the default spacing has a little fewer, for every sensor so far.
_SMALL_FILES_BYTES = 1e7  # The reports and pictures.
_SURELY_NEEDED = 0.1  # Only this share of a first estimate is sure, since apertures take most of a short file.


def about_config(config: Config, terrain: Terrain | None) -> Diagnostics:
    """Warn of what is likely to be a mistake, and can be said before any work."""
    messages = idle_keys(config)
    points = terrain and terrain.control_points
    if points and points.given_by_pixel_alone.any() and not is_slc(config.input.path):
        messages += (
            warning(
                "points_by_pixel",
                "the control points' line and sample belong to the grid of one slc.h5, but this run makes its own,"
                " which the height, the band, the centroid and the cut all move. If it differs, the map is wrong by as"
                " much. Give azimuth_time and slant_range_m, as `sarproc locate --csv` prints them, or map that slc.h5"
                " itself",
            ),
        )
    return Diagnostics(messages=messages)


def check_echoes(echoes: Echoes, request: Request) -> None:
    """Refuse what cannot work before any stage runs. Sizes are checked again once the grids are known."""
    samples = echoes.lines * echoes.compressed_samples
    if not request.reaches("doppler"):
        require_space(request.folder, COMPLEX_BYTES * samples + _SMALL_FILES_BYTES)
        return
    nominal = echoes.nominal_beam
    if nominal is None:
        raise ConfigError(
            f"orbit.path: needed, because {request.config.input.path} holds no orbit. Without one,"
            " orbit.effective_velocity_m_per_s gives an image, but no map"
        )
    azimuth_compression.require_aperture(echoes, request.config.azimuth_compression)
    times = echoes.time([[0], [echoes.lines]])
    corners = nominal.beam.footprint(times, echoes.slant_range([0, echoes.compressed_samples]), nominal.height)
    slc_bytes = COMPLEX_BYTES * samples if request.reaches("azimuth_compression") else 0
    require_space(request.folder, _SURELY_NEEDED * (slc_bytes + _map_bytes(request, echoes.sensor, corners, samples)))


def check_image(geometry: ImageGeometry, request: Request, needs_file: bool) -> None:
    """Check the disk before the image is stored. A compressed file is made from a plain one, so both count."""
    samples = geometry.lines * geometry.samples
    map_bytes = 0.0
    if request.reaches("geocoding"):
        corners = geometry.ground([[0], [geometry.lines]], [0, geometry.samples], geometry.height)
        map_bytes = _map_bytes(request, geometry.sensor, corners, samples)
    slc_files = needs_file + (request.keeps_slc and request.config.output.compress)
    require_space(request.folder, slc_files * COMPLEX_BYTES * samples + _OVERVIEWS * map_bytes + _SMALL_FILES_BYTES)


def _map_bytes(request: Request, sensor: Sensor, corners: np.ndarray, samples: int) -> float:
    """Check the map's keys for a scene with these corners, and estimate its size."""
    if not request.reaches("geocoding"):
        return 0.0
    from sarproc.stages import geocoding

    config = request.config.geocoding
    geocoding.require_pattern(config, sensor)
    size = _MAP_BYTES * (
        geocoding.estimate_map_pixels(config, "spacing_m", corners, samples) or _PIXELS_PER_SAMPLE * samples
    )
    if config.complex:
        size += COMPLEX_BYTES * (
            geocoding.estimate_map_pixels(config, "complex_spacing_m", corners, samples) or samples
        )
    return size * (2 if request.config.output.compress else 1)
