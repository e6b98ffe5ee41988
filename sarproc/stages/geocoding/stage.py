"""The stage's steps, in order."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pyproj

from sarproc.base.messages import note, warning
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes import report
from sarproc.datatypes.context import Context
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.image import Image, ImageGeometry, Looks, Placement
from sarproc.datatypes.location import GOOD_M, level_of, require_place_settled, scene_of
from sarproc.datatypes.sensor import Sensor
from sarproc.datatypes.terrain import Heights, Terrain
from sarproc.geometry import earth
from sarproc.stages.geocoding import accuracy, complex_map, grid
from sarproc.stages.geocoding.correction.placing import find_placement
from sarproc.stages.geocoding.result import Map
from sarproc.stages.geocoding.slopes import require_pattern

_NEIGHBOURING_DEG = 6  # One UTM zone. Users often keep one CRS for scenes in the next zone.
_MOST_SCALE_ERROR = 0.01  # Beyond its area of use, a CRS whose scale is off by more is warned of.
_GROSS_SCALE = 1.25  # No CRS that is meant for a place is this far off. It serves where no area is stated.


def run(
    looks: Looks,
    terrain: Terrain | None = None,
    config: GeocodingConfig | None = None,
    context: Context | None = None,
    further: Sequence[Looks] = (),
) -> Map:
    """Lay out the map of these looks. Its pixels are made when they are read.

    `terrain` has the heights, the reference and the control points. Without one, the ground is level at the config's
    `height_m`, or else at the height that was focused for. A correction that the image has holds until it is replaced.
    The `further` channels are on the same grid as `looks`, and share its place and its radiometry.
    """
    config = config or GeocodingConfig()
    context = context or Context()
    looks.image.geometry.require_place()
    terrain = _checked_terrain(terrain, config, looks.image)
    require_pattern(config, looks.image.geometry.sensor)

    placement, failure = find_placement(looks, terrain, config.correction, context)
    image = looks.image.placed(placement)
    require_place_settled(image.messages)
    geometry = image.geometry
    with context.timed("geocoding"):
        heights = accuracy.heights_under(geometry, terrain)
        spacing_m = config.spacing_m or grid.default_spacing(looks.resolution_m)
        map_grid = grid.lay_out(geometry, heights, config.crs, spacing_m, config.bounds_deg)
        shown = accuracy.shown_ground(geometry, map_grid, heights.mean)
        placed = accuracy.location_of_map(image, terrain, heights, shown)
    scene = scene_of(geometry, heights.mean, image.report.scene)
    if placement.corrections:  # The image keeps its new place, and the error that goes with it.
        stated = Diagnostics(report=report.Sections(scene=scene, location=placed.report.location))
        image = image.placed(placement + Placement((), stated))
    planned = failure + placement.diagnostics + placed + Diagnostics(report=report.Sections(scene=scene))
    if config.bounds_deg:
        planned += accuracy.scene_within(config.bounds_deg, scene, geometry, shown)
    if terrain.dem and config.height_m:
        planned += Diagnostics(
            (note("key_without_effect", "geocoding.height_m has no effect, because there is a DEM"),)
        )
    if config.radiometry == "rtc" and not terrain.dem:
        no_slopes = warning(
            "rtc_without_dem", "`radiometry: rtc` has no slopes to take out without geocoding.dem, and gives gamma0"
        )
        planned += Diagnostics((no_slopes,))
    if config.tries_dem and not config.bounds_deg and config.correction in ("auto", "none"):
        # An area is read with room for the search, so its config must go on asking for that.
        is_new = placement.corrections and placement is not looks.image.placement
        planned += Diagnostics(resolved={"geocoding.reference": "dem" if is_new else "none"})
    if not grid.is_automatic(config.crs):
        planned += about_crs(map_grid.crs, geometry)
    planned += Diagnostics(
        messages=heights.messages,
        resolved={
            "geocoding.spacing_m": spacing_m,
            "geocoding.crs": map_grid.crs.srs if grid.is_automatic(config.crs) else config.crs,
        }
        | ({} if heights.datum is None else {"geocoding.dem_datum": heights.datum}),
    )
    is_levelled = config.radiometry == "flatten" or (
        config.radiometry == "auto" and not geometry.sensor.elevation_pattern
    )
    if config.radiometry == "auto":
        assert placed.report.location
        config = config.replaced(radiometry=_best_radiometry(geometry.sensor, heights, placed.report.location))
        if config.radiometry == "flatten" or not is_levelled:  # Only `auto` asks for both backscatter and levelling.
            planned += Diagnostics(resolved={"geocoding.radiometry": config.radiometry})

    def smoothed(channel: Looks) -> Looks:
        own = channel.image.placed(image.placement) if channel is not looks else image
        return replace(channel.for_map(own.geometry, spacing_m), image=own)

    others = tuple(map(smoothed, further))
    with_phase = None
    if config.complex:
        with_phase, diagnostics = complex_map.lay_out(image, heights, map_grid, config, context)
        with_phase = replace(with_phase, further=tuple(channel.image for channel in others))
        planned += diagnostics
    return Map(
        smoothed(looks), map_grid, heights, config, context, context.announce(planned), with_phase, others, is_levelled
    )


def _best_radiometry(sensor: Sensor, heights: Heights, location: report.LocationSection) -> str:
    """Slopes are taken out only if the image lies on them. Beside them, that would print the DEM into the map."""
    if not sensor.has_pattern:
        return "flatten"
    parts_m = [location.orbit_m, location.clock_m, location.range_bias_m, location.fit_m]
    is_placed = math.hypot(*(math.inf if part is None else part for part in parts_m)) <= GOOD_M
    return "rtc" if heights.dem and is_placed else "gamma0"


def _checked_terrain(terrain: Terrain | None, config: GeocodingConfig, image: Image) -> Terrain:
    """A stage opens no file, so it must not be left to read one that the config names."""
    if terrain is None and config.height_m is not None and config.dem_datum in (None, "ellipsoid"):
        terrain = Terrain(config.height_m)
    elif config.height_is_assumed and (terrain is None or terrain.height_is_assumed):
        terrain = replace(terrain or Terrain(), height=level_of(image), height_is_assumed=False)
    named = {"dem": config.dem, "reference": config.names_reference, "control_points": config.control_points}
    if terrain is None or any(named[name] and not getattr(terrain, name) for name in named):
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
        return Diagnostics((warning("crs_elsewhere", f"{words}. geocoding.crs: utm takes the scene's own zone"),))
    return Diagnostics() if outside_deg is None else Diagnostics((note("crs_elsewhere", words),))


def _degrees_outside(bounds: tuple[float, float, float, float], longitude: float, latitude: float) -> float:
    """Return roughly how many degrees of a great circle the place lies outside these bounds."""
    west, south, east, north = bounds
    width = (east - west) % 360 or 360
    past_west = (longitude - west) % 360
    sideways = max(min(past_west - width, 360 - past_west), 0)
    northwards = max(south - latitude, latitude - north, 0)
    return math.hypot(sideways * math.cos(math.radians(latitude)), northwards)
