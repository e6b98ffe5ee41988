"""Stage 6, multilooked power to a map: correct the image's place, lay out the grid, and resample.

`correction` corrects the orbit, or the clock and the range, and `grid` lays out the map. `geo2rdr` finds where each
pixel of a tile lies in the image, and `execution` resamples it from there. `terrain` has layover, shadow and the
radiometry. `complex_map` maps the image itself, with its phase. `accuracy` states how well the map is placed.
"""

import math
from dataclasses import replace

import pyproj

from sarproc import report
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import Image, ImageGeometry, Looks
from sarproc.datatypes.terrain import Terrain
from sarproc.geometry import earth
from sarproc.report import Diagnostics
from sarproc.report.location import scene_of
from sarproc.stages.geocoding import accuracy, complex_map, grid
from sarproc.stages.geocoding.correction import find_correction
from sarproc.stages.geocoding.correction.registration import about_slopes
from sarproc.stages.geocoding.execution import TiledRaster
from sarproc.stages.geocoding.grid import estimate_map_pixels
from sarproc.stages.geocoding.result import Map
from sarproc.stages.geocoding.terrain import require_pattern

__all__ = ["Map", "TiledRaster", "estimate_map_pixels", "require_pattern", "run"]

_NEIGHBOURING_DEG = 6  # This is one UTM zone. Users often keep one CRS for scenes in the next zone.
_MOST_SCALE_ERROR = 0.01  # Beyond its area of use, a CRS whose scale is off by more is warned of.
_GROSS_SCALE = 1.25  # No CRS that is meant for a place is this far off. It serves where no area is stated.


def run(
    looks: Looks, terrain: Terrain | None = None, config: GeocodingConfig | None = None, context: Context | None = None
) -> Map:
    """Lay out the map of these looks. Its pixels are made when they are read.

    `terrain` has the heights, the reference and the control points. Without one, the ground is level at the config's
    `height_m`, or else at the height that was focused for. A correction that the image has holds until it is replaced.
    """
    config = config or GeocodingConfig()
    context = context or Context()
    looks.image.geometry.require_place()
    terrain = _checked_terrain(terrain, config, looks.image)
    require_pattern(config, looks.image.geometry.sensor)

    correction, failure = find_correction(looks, terrain, config.correction, context)
    image = looks.image.corrected(correction)
    if not correction.report.corrections():
        image = image.doubted(Diagnostics(failure.warnings, report=report.Sections(location=failure.report.location)))
    geometry = image.geometry
    with context.timed("geocoding"):
        heights = accuracy.heights_under(geometry, terrain)
        spacing_m = config.spacing_m or grid.default_spacing(looks.resolution_m)
        map_grid = grid.lay_out(geometry, heights, config.crs, spacing_m, config.bounds_deg)
        shown = accuracy.shown_ground(geometry, map_grid, heights.mean)
        placed = accuracy.location_of_map(image, terrain, heights, shown)
    scene = scene_of(geometry, heights.mean, image.report.scene)
    if correction.report.corrections():  # The image keeps its new place, and the error that goes with it.
        image = image.corrected(
            correction + Diagnostics(report=report.Sections(scene=scene, location=placed.report.location))
        )
    planned = failure + correction + placed + Diagnostics(report=report.Sections(scene=scene))
    if config.bounds_deg:
        planned += accuracy.scene_within(config.bounds_deg, scene, geometry, shown)
    if terrain.dem and config.height_m:
        planned += Diagnostics(notes=("geocoding.height_m has no effect, because there is a DEM",))
    if config.radiometry == "rtc" and not terrain.dem:
        warning = "`radiometry: rtc` has no slopes to take out without geocoding.dem, and gives gamma0"
        planned += Diagnostics(warnings=(warning,))
    elif config.radiometry == "rtc" and not (correction.report.corrections() or failure.warnings):
        with context.timed("registration"):
            planned += Diagnostics(warnings=about_slopes(image, heights, context))
    if not grid.is_automatic(config.crs):
        planned += about_crs(map_grid.crs, geometry)
    planned += Diagnostics(
        warnings=heights.warnings,
        resolved={
            "geocoding.spacing_m": spacing_m,
            "geocoding.crs": map_grid.crs.srs if grid.is_automatic(config.crs) else config.crs,
            "geocoding.dem_datum": config.dem_datum if heights.datum is None else heights.datum,
        },
    )
    smoothed = looks.for_map(geometry, spacing_m, config.radiometry == "flatten")
    with_phase = None
    if config.complex:
        with_phase, diagnostics = complex_map.lay_out(image, heights, map_grid, config, context)
        planned += diagnostics
    return Map(
        replace(smoothed, image=image), map_grid, heights, config, context, context.announce(planned), with_phase
    )


def _checked_terrain(terrain: Terrain | None, config: GeocodingConfig, image: Image) -> Terrain:
    """A stage opens no file, so it must not be left to read one that the config names."""
    if terrain is None and config.height_m is not None:
        terrain = Terrain(config.height_m)
    elif terrain is None:
        terrain = Terrain(image.geometry.height, height_is_assumed=image.height_is_assumed)
    if any(getattr(config, name) and not getattr(terrain, name) for name in ("dem", "reference", "control_points")):
        raise ValueError("the config names files that this terrain lacks; pass sarproc.open_terrain(config)")
    return terrain


def about_crs(crs: pyproj.CRS, geometry: ImageGeometry) -> Diagnostics:
    centre = geometry.ground(geometry.lines / 2, geometry.samples / 2, geometry.height)
    longitude, latitude = map(float, earth.to_lonlat_deg(centre))
    outside_deg = _degrees_outside(crs.area_of_use.bounds, longitude, latitude) if crs.area_of_use else None
    if outside_deg == 0:
        return Diagnostics()
    scale = 1.0
    distortion = ""
    if crs.is_projected:
        factors = pyproj.Proj(crs).get_factors(longitude, latitude)
        scale = max(factors.tissot_semimajor, factors.tissot_semiminor, key=lambda factor: abs(factor - 1))
        distortion = (
            f"; there its scale is {scale:.3f}, and north is turned by {abs(factors.meridian_convergence):.0f}°"
        )
    where = "far from the place" if outside_deg is None else "outside the area of use"
    words = f"the scene, at {latitude:.1f}° N, {longitude:.1f}° E, lies {where} of {crs.name}{distortion}"
    if outside_deg is None:
        is_harmful = not 1 / _GROSS_SCALE < scale < _GROSS_SCALE
    else:
        is_harmful = outside_deg > _NEIGHBOURING_DEG or not abs(scale - 1) < _MOST_SCALE_ERROR
    if is_harmful:
        return Diagnostics(warnings=(f"{words}. geocoding.crs: utm takes the scene's own zone",))
    return Diagnostics() if outside_deg is None else Diagnostics(notes=(words,))


def _degrees_outside(bounds: tuple[float, float, float, float], longitude: float, latitude: float) -> float:
    """Return roughly how many degrees of a great circle the place lies outside these bounds."""
    west, south, east, north = bounds
    width = (east - west) % 360 or 360
    past_west = (longitude - west) % 360
    sideways = max(min(past_west - width, 360 - past_west), 0)
    northwards = max(south - latitude, latitude - north, 0)
    return math.hypot(sideways * math.cos(math.radians(latitude)), northwards)
