"""Where a product lies, and how well: its scene, whether a point is near that, and the parts of its error."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sarproc import report
from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes.image import ImageGeometry
from sarproc.datatypes.terrain import Heights, Terrain
from sarproc.geometry import earth

_GIVEN_HEIGHT_ERROR_M = 10  # A level height that the user gives is taken to be this good, apart from relief.
_DEM_ERROR_PER_POSTING = 0.1  # This gives 3 m for a DEM of one arcsecond, and 9 m for one of three.
_LEAST_DEM_ERROR_M = 0.5  # A geoid model is no better than this.

_NEAR_M = 50_000  # A point this far beyond the scene's corners is near. It is five times a poor orbit's error.
_PARTS = ("orbit_m", "clock_m", "range_bias_m", "height_m", "fit_m")


@dataclass(frozen=True)
class Uncertainty:
    """The standard errors of what places the echoes. None means that it is not known."""

    orbit: str = "state vectors"  # This names the kind of orbit.
    orbit_m: float | None = None
    clock_s: float | None = None
    range_m: float | None = None  # This is the bias of the slant range.


def of_image(uncertainty: Uncertainty, geometry: ImageGeometry, terrain: Terrain) -> report.LocationSection:
    """State the location error of the complex image, which takes the ground to be level."""
    line_m, sample_m = geometry.ground_steps()
    clock_m = _times(uncertainty.clock_s, line_m * geometry.sensor.prf_hz)
    range_bias_m = _times(uncertainty.range_m, sample_m / geometry.sensor.range_step)
    height_m = None if terrain.dem else _times(_height_error_m(terrain, None), shift_for_height(geometry))
    return _summed(uncertainty.orbit, "orbit", [uncertainty.orbit_m, clock_m, range_bias_m, height_m, 0.0])


def of_map(
    of_slc: report.LocationSection | None,
    found: report.Sections,
    geometry: ImageGeometry,
    terrain: Terrain,
    heights: Heights,
) -> report.LocationSection:
    """State the map's location error. A correction in `found` takes up the clock's and the range's errors too."""
    orbit = of_slc.orbit if of_slc else None
    height_m = _times(_height_error_m(terrain, heights), shift_for_height(geometry))
    if found.control_points:
        return _summed(orbit, "control_points", [0.0, 0.0, 0.0, height_m, found.control_points.map_error_m])
    if found.registration and found.registration.applied:
        return _summed(orbit, "registration", [0.0, 0.0, 0.0, height_m, found.registration.map_error_m])
    if of_slc is None:  # The image is from a release that did not say.
        return _summed(orbit, "orbit", [None, None, None, height_m, 0.0])
    return _summed(orbit, "orbit", [of_slc.orbit_m, of_slc.clock_m, of_slc.range_bias_m, height_m, 0.0])


def shift_for_height(geometry: ImageGeometry) -> float:
    """Return the metres by which the map moves towards the radar for each metre of unknown height."""
    return 1 / math.tan(math.asin(geometry.sensor.range_step / geometry.ground_steps()[1]))


def _height_error_m(terrain: Terrain, heights: Heights | None) -> float | None:
    if heights and heights.layers:
        return max(_DEM_ERROR_PER_POSTING * heights.posting_m, _LEAST_DEM_ERROR_M)
    return None if terrain.height_is_assumed else _GIVEN_HEIGHT_ERROR_M


def _times(error: float | None, factor: float) -> float | None:
    return None if error is None else round(error * factor, 1)


def _summed(orbit: str | None, placed_by: str, parts_m: list[float | None]) -> report.LocationSection:
    """Combine the errors that `_PARTS` names, of which any may be unknown."""
    known_m = round(math.hypot(*(part or 0.0 for part in parts_m)), 1)
    return report.LocationSection(
        **dict(zip(_PARTS, parts_m, strict=True)),
        expected_error_m=None if None in parts_m else known_m,
        known_error_m=known_m,
        placed_by=placed_by,
        orbit=orbit,
    )


def scene_of(geometry: ImageGeometry, height: float) -> report.SceneSection:
    """Describe what the image shows, for level ground at this height."""
    orbit = geometry.beam.orbit
    near, middle, far = geometry.ground(geometry.lines / 2, np.array([0, 0.5, 1]) * geometry.samples, height)
    position, _ = orbit.state(geometry.mid_time)
    steps_m = np.array(geometry.ground_steps())
    return report.SceneSection(
        centre_deg=report.rounded(earth.to_lonlat_deg(middle), 5),
        direction="ascending" if geometry.is_ascending else "descending",
        size_m=report.rounded([geometry.lines * steps_m[0], earth.norm(far - near)], 0),
        incidence_deg=report.rounded(np.degrees(earth.incidence(position, np.array([near, far]))), 2),
        resolution_m=report.rounded(steps_m / geometry.bands, 2),
    )


class SceneExtent:
    """A scene as a circle on the ground. Longitudes and latitudes are in degrees."""

    def __init__(self, geometry: ImageGeometry) -> None:
        self._centre = geometry.ground(geometry.lines / 2, geometry.samples / 2, geometry.height)
        corners = geometry.ground([[0], [geometry.lines]], [0, geometry.samples], geometry.height)
        self._radius_m = float(earth.norm(corners - self._centre).max())

    def is_near(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        return self.distance_m(longitude, latitude) < self._radius_m + _NEAR_M

    def seen_from(self, longitude: float, latitude: float) -> str:
        """Word where a point lies that is not near. The words follow the point's name."""
        centre_longitude, centre_latitude = earth.to_lonlat_deg(self._centre)
        words = (
            f"lies {self.distance_m(longitude, latitude) / KILOMETRE:.0f} km from the scene, whose centre is at"
            f" longitude {centre_longitude:.3f}, latitude {centre_latitude:.3f}"
        )
        if abs(longitude) <= 90 and self.is_near(latitude, longitude):
            return f"{words}; its longitude and latitude look swapped"
        if self.is_near(-longitude, latitude) or self.is_near(longitude, -latitude):
            return f"{words}; west and south are negative"
        return words

    def distance_m(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        point = earth.to_ecef(np.radians(longitude), np.radians(latitude), 0.0)
        cosine = earth.dot(earth.unit(point), earth.unit(self._centre))
        return earth.MEAN_RADIUS_M * np.arccos(np.clip(cosine, -1, 1))
