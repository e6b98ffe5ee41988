"""How well a product is placed on the Earth: the parts of its error, as metres on the ground."""

import math
from dataclasses import dataclass

from sarproc.datatypes import report
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.terrain import Heights, Terrain

_GIVEN_HEIGHT_ERROR_M = 10  # Chosen: of a level height that the user gives. Relief about it comes on top.
_DEM_ERROR_PER_POSTING = 0.1  # Chosen: 3 m for a DEM of one arcsecond, and 9 m for one of three.
_LEAST_DEM_ERROR_M = 0.5  # Chosen: a geoid model is no better.


@dataclass(frozen=True)
class Uncertainty:
    """The standard errors of what places the echoes. None means that it is not known."""

    orbit: str = "state vectors"  # its kind
    orbit_m: float | None = None
    clock_s: float | None = None
    range_m: float | None = None  # the bias of the slant range


def of_image(uncertainty: Uncertainty, geometry: ImageGeometry, terrain: Terrain) -> report.LocationSection:
    """Of the complex image, which takes the ground to be level."""
    line_m, sample_m = geometry.ground_steps()
    return _summed(
        orbit=uncertainty.orbit,
        placed_by="orbit",
        orbit_m=uncertainty.orbit_m,
        clock_m=_times(uncertainty.clock_s, line_m * geometry.sensor.prf_hz),
        range_bias_m=_times(uncertainty.range_m, sample_m / geometry.sensor.range_step),
        height_m=None if terrain.dem else _times(_height_error_m(terrain, None), shift_for_height(geometry)),
        fit_m=0.0,
    )


def of_map(
    of_slc: report.LocationSection | None,
    found: report.Sections,
    geometry: ImageGeometry,
    terrain: Terrain,
    heights: Heights,
) -> report.LocationSection:
    """`found` has any correction of the orbit, which takes up the errors of the clock and the range too."""
    orbit = of_slc.orbit if of_slc else None
    height_m = _times(_height_error_m(terrain, heights), shift_for_height(geometry))
    if found.control_points:
        return _summed(orbit, "control_points", 0.0, 0.0, 0.0, height_m, found.control_points.map_error_m)
    if found.registration and found.registration.applied:
        return _summed(orbit, "registration", 0.0, 0.0, 0.0, height_m, found.registration.map_error_m)
    if of_slc is None:  # the image is from a release that did not say
        return _summed(orbit, "orbit", None, None, None, height_m, 0.0)
    return _summed(orbit, "orbit", of_slc.orbit_m, of_slc.clock_m, of_slc.range_bias_m, height_m, 0.0)


def shift_for_height(geometry: ImageGeometry) -> float:
    """Metres by which ground that is a metre higher than it is taken to be lies nearer to the radar on the map."""
    return 1 / math.tan(math.asin(geometry.sensor.range_step / geometry.ground_steps()[1]))


def _height_error_m(terrain: Terrain, heights: Heights | None) -> float | None:
    if heights and heights.layers:
        return max(_DEM_ERROR_PER_POSTING * heights.posting_m, _LEAST_DEM_ERROR_M)
    return None if terrain.height_is_assumed else _GIVEN_HEIGHT_ERROR_M


def _times(error: float | None, factor: float) -> float | None:
    return None if error is None else round(error * factor, 1)


def _summed(
    orbit: str | None,
    placed_by: str,
    orbit_m: float | None,
    clock_m: float | None,
    range_bias_m: float | None,
    height_m: float | None,
    fit_m: float | None,
) -> report.LocationSection:
    parts = [orbit_m, clock_m, range_bias_m, height_m, fit_m]
    known_m = round(math.hypot(*(part or 0.0 for part in parts)), 1)
    return report.LocationSection(
        expected_error_m=None if None in parts else known_m,
        known_error_m=known_m,
        orbit_m=orbit_m,
        clock_m=clock_m,
        range_bias_m=range_bias_m,
        height_m=height_m,
        fit_m=fit_m,
        placed_by=placed_by,
        orbit=orbit,
    )
