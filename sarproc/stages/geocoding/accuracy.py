"""What a map says of its own place: the ground that it shows, the error of the heights, and what is only assumed."""

import math
from typing import NamedTuple

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.messages import Message, note, warning
from sarproc.base.numbers import TINY
from sarproc.datatypes import location, report
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry
from sarproc.datatypes.location import LEVEL_ERROR_M, MUCH_WORSE, shift_for_height
from sarproc.datatypes.map_grid import MapGrid
from sarproc.datatypes.terrain import Heights, Terrain
from sarproc.geometry import earth
from sarproc.geometry.area import Box, holds

# The image is sampled for its least, mean and greatest height at points about a kilometre apart.
_LINES_PER_HEIGHT_ROW = 200
_HEIGHT_ROWS = (48, 400)
_HEIGHT_COLUMNS = 128
_SHOWN_PROBES = 48  # The map is probed at this many points along each side, for the ground that it shows.

_DEM_PATCHES = 64  # Places in which a DEM's detail is measured.
_PROFILES = 6  # Each has this many profiles from west to east, and as many from south to north.
_PROFILE_POINTS = 256
_PROFILE_STEP_M = 7.5  # The points lie this far apart, or an eighth of the DEM's pixel.
_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])  # Bends are measured over so many steps.
# Fitted: to real relief that was averaged and resampled. Between a DEM's own points its bends grow as the square of
# the lag, and beyond them more slowly than this power. The lag where that changes is this share of their distance.
_SMOOTH_POWER = 1.85
_LAG_PER_DETAIL = 0.6
_HIDDEN_ERROR_M = (0.5, 5.0)  # Trees and the geoid add a tenth of the detail's size, within these. No DEM shows that.
_POORER_PATCHES = 0.85  # The stated error is that of the patch at this quantile.
_GULLIES = 0.99  # Three stated errors hold this share of a patch, even where a few gullies cut smooth ground.
_MOST_GAIN = 3  # Nearer to layover, a wrong height tears the map apart rather than moves it.


def heights_under(geometry: ImageGeometry, terrain: Terrain) -> Heights:
    rows = int(np.clip(geometry.lines / _LINES_PER_HEIGHT_ROW, *_HEIGHT_ROWS))
    lines = np.linspace(0, geometry.lines, rows)[:, None]
    heights = terrain.heights_under(
        geometry.ground(lines, np.linspace(0, geometry.samples, _HEIGHT_COLUMNS), geometry.height)
    )
    if not heights.dem:
        return heights

    # Ground beside the image counts too if its height brings it into view, or if it casts its shadow there.
    edges = geometry.ground(lines, [0, geometry.samples], geometry.height)
    outwards = earth.unit(edges - edges[:, ::-1])
    tangent = 1 / shift_for_height(geometry)
    beyond_m = np.linspace(0, earth.LAND_M[1] * max(tangent, 1 / tangent), _HEIGHT_COLUMNS)[:, None]
    beside = heights.at(*earth.continuous_lonlat_deg(edges[:, None] + beyond_m[..., None] * outwards[:, None]))
    is_in_view = (beside - geometry.height) * [-1, 1] >= beyond_m * tangent
    casts_shadow = (beside - heights.lowest) * [1, 0] * tangent > beyond_m
    return heights.including(beside[is_in_view | casts_shadow])


def shown_ground(geometry: ImageGeometry, grid: MapGrid, height: float) -> np.ndarray:
    """Return Earth-fixed points (n, 3) at this height, spread evenly over the part of the map that the image fills."""
    shares = (np.arange(_SHOWN_PROBES) + 0.5) / _SHOWN_PROBES
    rows, columns = np.meshgrid(shares * grid.shape[0] - 0.5, shares * grid.shape[1] - 0.5)
    longitude, latitude = np.radians(grid.lonlat(rows.ravel(), columns.ravel()))
    points = earth.to_ecef(longitude, latitude, height)
    is_shown = geometry.is_valid(*geometry.pixel(points))
    return points[is_shown] if is_shown.any() else points


def scene_within(bounds: Box, whole: report.SceneSection, geometry: ImageGeometry, shown: np.ndarray) -> Diagnostics:
    """Describe the part of the scene that an area leaves, which is the ground `shown`."""
    if holds(bounds, geometry.ground(*geometry.outline(), geometry.height)).all():
        west, south, east, north = bounds
        uncut = note(
            "area_cuts_nothing",
            f"geocoding.bounds_deg cuts nothing: it holds the whole scene, from {west:g}° to {east:g}° of longitude"
            f" and from {south:g}° to {north:g}° of latitude",
        )
        return Diagnostics((uncut,))
    line, sample = geometry.pixel(shown)
    middle = shown.mean(0)
    position, _ = geometry.beam.orbit.state(geometry.time(line), 1)
    incidence_deg = np.degrees(earth.incidence(position, shown))
    # A rectangle's side is √12 times the standard deviation of its points.
    size_m = math.sqrt(12) * np.array([line.std(), sample.std()]) * geometry.ground_steps(line.mean(), sample.mean())
    part = {
        "centre_deg": report.rounded(earth.to_lonlat_deg(middle), 5),
        "size_m": report.rounded(size_m, 0),
        "incidence_deg": report.rounded([incidence_deg.min(), incidence_deg.max()], 2),
    }
    return Diagnostics(report=report.Sections(scene=whole.model_copy(update=part)))


class GroundErrors(NamedTuple):
    height_m: float  # The heights' error moves the map this far.
    gain: float = 1.0  # The slopes' `_foreshortening`.
    slope: float | None = None  # A DEM's, as the RMS along one direction.


def errors_of_ground(image: Image, terrain: Terrain, heights: Heights, ground: np.ndarray) -> GroundErrors:
    """A DEM is judged in patches about these Earth-fixed points (n, 3), whatever it has been resampled to. Tiles and
    ground may differ, so the figure is that of the poorer patches.
    """
    shift = shift_for_height(image.geometry)
    if not terrain.dem:
        level_m = math.hypot(LEVEL_ERROR_M, _off_level_m(image, terrain))
        return GroundErrors(level_m * shift)
    patches, step_m = _profiles(heights, ground)
    dem_m = np.quantile([_patch_error_m(one, step_m, heights.posting_m) for one in patches], _POORER_PATCHES)
    slopes = np.nan_to_num(np.diff(patches) / step_m)
    gain = _foreshortening(slopes, shift)
    return GroundErrors(float(dem_m) * shift * gain, gain, round(float(np.sqrt(np.mean(slopes**2))), 4))


def _foreshortening(slopes: np.ndarray, shift: float) -> float:
    """Return how many times further a wrong range or height moves this ground than level ground, where it is steep.

    `slopes` is (patches, profiles, points). On level ground, a metre of height moves the map by `shift` metres.
    """
    gains = 1 / np.maximum(np.abs(1 - shift * slopes), 1 / _MOST_GAIN)
    return max(math.sqrt(np.quantile(np.mean(gains**2, (1, 2)), _POORER_PATCHES)), 1.0)


def _profiles(heights: Heights, ground: np.ndarray) -> tuple[np.ndarray, float]:
    """Return heights (patches, profiles, points) that are spread over the ground, and the metres between points."""
    step_m = max(_PROFILE_STEP_M, heights.posting_m / 8)
    centres = ground[np.unique(np.linspace(0, len(ground) - 1, _DEM_PATCHES).astype(int))]
    along, across = np.meshgrid(np.linspace(-0.5, 0.5, _PROFILE_POINTS), np.linspace(-0.5, 0.5, _PROFILES))
    north, east = np.array([np.vstack([across, along]), np.vstack([along, across])]) * step_m * _PROFILE_POINTS
    north_deg, east_deg = np.degrees(np.array([north, east]) / earth.MEAN_RADIUS_M)
    patches = [
        heights.at(longitude + east_deg / math.cos(math.radians(latitude)), latitude + north_deg)
        for longitude, latitude in zip(*earth.continuous_lonlat_deg(centres), strict=True)
    ]
    return np.array(patches), step_m


def _patch_error_m(profiles: np.ndarray, step_m: float, posting_m: float) -> float:
    """A *bend* is how far a point of a profile lies from the mean of its two neighbours at some lag.

    The lag under which the DEM is smoother than any terrain shows its real detail, and the bend over that distance is
    about what it misses or adds.
    """
    middle = profiles[:, _LAGS[-1] : -_LAGS[-1]]
    neighbours = [(np.roll(profiles, lag, 1) + np.roll(profiles, -lag, 1))[:, _LAGS[-1] : -_LAGS[-1]] for lag in _LAGS]
    bends = np.abs(middle - np.array(neighbours) / 2)
    bends = bends[:, np.isfinite(bends).all(0) & (bends[-1] > 0.01)]  # Water is flat, and has no error.
    if bends.shape[1] < _PROFILE_POINTS:
        return float(np.clip(posting_m / 10, *_HIDDEN_ERROR_M))

    detail_m = max(_last_smooth_lag(bends) * step_m / _LAG_PER_DETAIL, posting_m)
    errors_m = np.maximum(np.sqrt(np.mean(bends**2, 1)), np.quantile(bends, _GULLIES, 1) / 3)
    shown_m = np.interp(detail_m, _LAGS * step_m, errors_m)
    return math.hypot(shown_m, np.clip(detail_m / 10, *_HIDDEN_ERROR_M))


def _last_smooth_lag(bends: np.ndarray) -> float:
    """Return the lag, in steps, up to which the `bends` (lags, points) grow as those of an interpolated surface do."""
    # Positive from one lag to the next where they grow faster than any terrain's.
    excess = np.diff(np.log((np.median(bends, 1) + TINY) / _LAGS**_SMOOTH_POWER))
    # One long lag can pass by chance, so it must also make up for any shortfall of the lag before it.
    is_smooth = excess + np.minimum(np.r_[0, excess[:-1]], 0) > 0
    return max(np.sqrt(_LAGS[1:] * _LAGS[:-1])[is_smooth], default=_LAGS[0])


def _off_level_m(image: Image, terrain: Terrain) -> float:
    """Return how far the DEM that the image was focused on lies from the level ground, in RMS. Without one it is 0."""
    relief_m = image.report.image.relief_m if image.report.image else None
    return 0.0 if relief_m is None else math.hypot(relief_m, image.geometry.height - terrain.height)


def by_orbit(image: Image, height_m: float | None, gain: float = 1.0) -> report.LocationSection:
    """State the error of a map that is not corrected. Slopes multiply that of the range by `gain`."""
    own = image.uncorrected.report.location
    parts = [own.orbit_m, own.clock_m, own.range_bias_m and gain * own.range_bias_m] if own else [None, None, None]
    return location.summed(own.orbit if own else None, "orbit", [*parts, height_m, 0.0])


def location_of_map(image: Image, terrain: Terrain, heights: Heights, ground: np.ndarray) -> Diagnostics:
    """State the error of the map of this image, which shows these Earth-fixed points of the `ground` (n, 3)."""
    height_m, gain, slope = errors_of_ground(image, terrain, heights, ground)
    stated = by_orbit(image, height_m, gain)
    messages = _about_level_ground(image, terrain)
    found = image.placement.diagnostics.report
    if registration := None if found.control_points else found.registration:
        # A registration on level ground has taken up the error of that level, and so holds only for it.
        moved_m = (
            abs(heights.mean - registration.level_m) * shift_for_height(image.geometry)
            if registration.level_m is not None
            else 0.0
        )
        height_m = math.hypot(max(height_m, registration.scatter_m or 0.0), moved_m)
        if moved_m > MUCH_WORSE * (stated.height_m or LEVEL_ERROR_M):
            raise DataError(
                f"the image was registered on level ground at {registration.level_m:g} m, so mapping it at"
                f" {heights.mean:g} m would move it by {moved_m:.0f} m; set geocoding.reference again"
            )
    if registration and registration.reference_errors_m:
        orbit_m, clock_m, range_m, their_fit_m = registration.reference_errors_m
        fit_m = math.hypot(their_fit_m or 0, registration.map_error_m or 0)
        parts = [orbit_m, clock_m, range_m and gain * range_m, height_m, fit_m]
        stated = location.summed(f"that of {registration.reference}", "registration", parts)
    elif fit := found.control_points or found.registration:
        placed_by = "control_points" if found.control_points else "registration"
        stated = location.summed(stated.orbit, placed_by, [0.0, 0.0, 0.0, height_m, fit.map_error_m])
    stated = location.with_assumptions(stated, terrain).model_copy(update={"rms_slope": slope})
    return Diagnostics(messages=messages, report=report.Sections(location=stated))


def _about_level_ground(image: Image, terrain: Terrain) -> tuple[Message, ...]:
    shift = shift_for_height(image.geometry)
    if not terrain.dem and (off_m := _off_level_m(image, terrain)) > MUCH_WORSE * LEVEL_ERROR_M:
        return (
            warning(
                "ground_not_level",
                f"the map takes the ground to be level, but the DEM that the image was focused on lies {off_m:.0f} m"
                f" from that height in RMS, which moves the map by {off_m * shift:.0f} m; set geocoding.dem",
            ),
        )
    return ()
