"""Refusing early what cannot work: a missing orbit, a file that is too short, a map's keys, too little disk."""

import numpy as np

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.machine import require_space
from sarproc.datatypes.centroid import Pointing
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.location import NO_HEIGHT, require_place_settled
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.terrain import Points
from sarproc.pipeline.request import Request
from sarproc.readers.formats import is_slc
from sarproc.stages import azimuth_compression

_LEAST_CONFIDENCE = 0.9  # Of the ambiguity. What doubt is left above this goes into the stated error.
_SAME_PIXEL = 2  # A target this near to a given pixel is the one that was meant.

COMPLEX_BYTES = 8
_MAP_BYTES = 4
_OVERVIEWS = 1.4  # Overviews add a third to a map, and the edges of its tiles a little more.
_PIXELS_PER_SAMPLE = 0.5  # A map at the default spacing has a little fewer, for every sensor so far.
_SMALL_FILES_BYTES = 1e7  # The reports and pictures.
_SURELY_NEEDED = 0.1  # Only this share of a first estimate is sure, since apertures take most of a short file.


def require_heights(request: Request) -> None:
    """A finished image may bring its own height."""
    config = request.config
    if request.reaches("geocoding") and config.geocoding.height_is_assumed and not is_slc(config.input.source):
        raise ConfigError(NO_HEIGHT)


def check_pointing(pointing: Pointing) -> None:
    """Refuse to focus on a guess, which would move the image by kilometres if it were wrong."""
    centroid = pointing.centroid
    if centroid.override:
        return
    if not len(centroid.cells):
        raise DataError(
            "the echoes show no Doppler centroid, only noise; check the file. If they are only faint, the geometry"
            f" gives doppler.centroid_hz: {pointing.mid_band_centre:.0f}"
        )
    if centroid.ambiguity and centroid.ambiguity.confidence < _LEAST_CONFIDENCE:
        raise DataError(
            f"the Doppler ambiguity cannot be settled: {centroid.ambiguity.centroid_hz:.0f} Hz has a confidence of"
            f" only {int(100 * centroid.ambiguity.confidence)}%, against {centroid.ambiguity.runner_up_hz:.0f} Hz, and"
            " a wrong one moves the image by kilometres. Take more of the file, or give doppler.ambiguity"
        )


def check_pixels(points: Points, image: Image) -> None:
    """Refuse lines and samples for a new image, unless targets there show that they are of its grid."""
    from sarproc.stages.geocoding.correction.targets import target_at

    pixels = points.pixels[points.given_by_pixel_alone]
    if len(pixels) and not any(np.hypot(*(target_at(image, pixel) - pixel)) < _SAME_PIXEL for pixel in pixels):
        raise DataError(
            "geocoding.control_points: a line and a sample belong to the grid of one slc.h5, but this run makes its"
            " own, which the height, the band, the centroid and the cut all move. Map that slc.h5 itself, or give"
            " azimuth_time and slant_range_m, as `sarproc locate --csv` prints them"
        )


def check_echoes(echoes: Echoes, request: Request) -> None:
    """Refuse what cannot work before any stage runs. Sizes are checked again once the grids are known."""
    samples = echoes.lines * echoes.compressed_samples
    if not request.reaches("doppler"):
        require_space(request.folder, COMPLEX_BYTES * samples + _SMALL_FILES_BYTES)
        return
    nominal = echoes.nominal_beam
    if nominal is None:
        raise ConfigError(
            f"orbit.path: needed, because {request.config.input.source} holds no orbit. Without one,"
            " orbit.effective_velocity_m_per_s gives an image, but no map"
        )
    if request.reaches("geocoding") and not request.config.geocoding.corrects:
        require_place_settled(echoes.messages)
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
