"""What a map rests on that its user may not know: an assumed height, and a CRS that is meant for somewhere else."""

import math

import pyproj

from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.location import shift_for_height
from sarproc.datatypes.terrain import Terrain
from sarproc.geometry import earth
from sarproc.report.diagnostics import Diagnostics

_NEIGHBOURING_DEG = 6  # Chosen: a UTM zone. Users often keep one CRS for scenes in the next zone.
_MOST_SCALE_ERROR = 0.01  # Chosen: beyond its area of use, a CRS whose scale is off by more is warned of.
_GROSS_SCALE = 1.25  # Chosen: for a CRS that states no area. No projection that is meant for a place is so far off.


def about_height(terrain: Terrain, config: GeocodingConfig, geometry: ImageGeometry) -> Diagnostics:
    if terrain.dem and config.height_m:
        return Diagnostics(notes=("geocoding.height_m has no effect, because there is a DEM",))
    if not terrain.height_is_assumed:
        return Diagnostics()
    warning = (
        "the ground was assumed to lie at height 0, on the ellipsoid. Each metre of its true height moves the map by"
        f" {shift_for_height(geometry):.1f} m towards the radar; set geocoding.height_m, to 0 if that is meant, or"
        " geocoding.dem"
    )
    return Diagnostics(warnings=(warning,))


def about_radiometry(terrain: Terrain, config: GeocodingConfig) -> Diagnostics:
    if config.radiometry != "rtc" or terrain.dem:
        return Diagnostics()
    return Diagnostics(
        warnings=("`radiometry: rtc` has no slopes to take out without geocoding.dem, and gives gamma0",)
    )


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
    """Of a great circle, roughly. The area may lie across the antimeridian."""
    west, south, east, north = bounds
    width = (east - west) % 360 or 360
    past_west = (longitude - west) % 360
    sideways = max(min(past_west - width, 360 - past_west), 0)
    northwards = max(south - latitude, latitude - north, 0)
    return math.hypot(sideways * math.cos(math.radians(latitude)), northwards)
