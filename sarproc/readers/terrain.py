"""From a config to what is known of the ground."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sarproc.base.errors import DataError
from sarproc.config.loading import ConfigSource, as_config
from sarproc.config.models import Config, GeocodingConfig
from sarproc.datatypes.terrain import Heights, Layer, Terrain
from sarproc.readers.points import read_points

if TYPE_CHECKING:
    from sarproc.readers.rasters import Raster

_GROUND_M = (-1000, 9000)  # Chosen: beyond the Earth's lowest and highest land. Other values mark voids.
_GEOID_M = (-200, 200)  # Chosen: about twice the geoid's largest distance from the ellipsoid.
# Chosen: for peaks and pits between the points that are looked at, metres and a share of the relief.
_MARGIN_M = 50
_MARGIN_SHARE = 0.1
# Chosen: ground beyond those points that the map may read, in metres and in heights of the relief, which shifts it.
_BEYOND_M = 3000
_BEYOND_RELIEFS = 3
_PROBE_DEG = 1e-3  # Chosen: a step north, whose length in pixels gives the DEM's posting.
_PROBE_M = 111.0  # Derived: its length on the ground.
_FEWEST_PIXELS = 1e-6  # Chosen: keeps that posting finite.


def open_terrain(config: Config | ConfigSource) -> Terrain:
    """The heights and the control points that a config's `geocoding` section names. Raises SarprocError."""
    section = as_config(config).geocoding
    points = read_points(section.control_points) if section.control_points else None
    return replace(open_heights(section), control_points=points)


def open_heights(config: GeocodingConfig) -> Terrain:
    """A DEM is read only where a scene needs it."""
    if config.dem:
        return Terrain(config.height_m, partial(_dem_under, config.dem, config.dem_datum))
    return Terrain(config.height_m, height_is_assumed="height_m" not in config.model_fields_set)


def _dem_under(path: Path, datum: str | float | Path | None, longitude: np.ndarray, latitude: np.ndarray) -> Heights:
    """The DEM and its datum, with their statistics at these points of a scene, in degrees."""
    from sarproc.readers.rasters import Raster  # a run on level ground need not load GDAL yet

    mid_longitude = float(longitude.flat[longitude.size // 2])
    mid_latitude = float(latitude.flat[latitude.size // 2])
    dem = Raster(path, mid_longitude, _GROUND_M)
    rasters = [dem]
    constant = datum if isinstance(datum, float) else 0.0
    heights = dem.sample(*dem.pixel(longitude, latitude)) + constant
    if isinstance(datum, Path):
        geoid = Raster(datum, mid_longitude, _GEOID_M)
        undulation = geoid.sample(*geoid.pixel(longitude, latitude))
        if np.isnan(undulation[np.isfinite(heights)]).any():
            raise DataError(f"{datum}: geocoding.dem_datum gives no geoid heights for part of the scene")
        heights += undulation
        rasters.append(geoid)
    if np.isnan(heights).all():
        raise DataError(
            f"{path}: has no heights under the scene, which is near {mid_latitude:.3f}° N, {mid_longitude:.3f}° E"
        )

    lowest = float(np.nanmin(heights))
    highest = float(np.nanmax(heights))
    margin = _MARGIN_M + _MARGIN_SHARE * (highest - lowest)
    files = []
    for raster in rasters:
        beyond = (_BEYOND_M + _BEYOND_RELIEFS * (highest - lowest)) / _posting_m(raster, mid_longitude, mid_latitude)
        files += raster.files_under(*raster.pixel(longitude, latitude), margin_pixels=beyond)
    return Heights(
        layers=tuple(rasters),
        constant=constant,
        lowest=lowest - margin,
        mean=round(float(np.nanmean(heights)), 1),
        highest=highest + margin,
        posting_m=_posting_m(dem, mid_longitude, mid_latitude),
        files=tuple(files),
        warnings=(*dem.warnings, *_datum_contradiction(dem, datum)),
    )


def _datum_contradiction(dem: "Raster", datum: str | float | Path | None) -> tuple[str, ...]:
    """A number of metres, even 0, is taken as the user's answer to what the DEM's CRS says of the geoid."""
    vertical = next((part for part in dem.crs.sub_crs_list if part.is_vertical), None)
    is_ellipsoidal = len(dem.crs.axis_info) == 3 and (vertical is None or "ellipsoid" in vertical.name.lower())
    if vertical and not is_ellipsoidal and datum == "ellipsoid":
        return (
            f"the CRS of {dem.path.name} says {vertical.name}, but geocoding.dem_datum says ellipsoid, and was"
            " followed. The two differ by up to 100 m, which moves the map by up to 250 m. Give geocoding.dem_datum"
            " the geoid's height in metres or its grid file, or 0 if the CRS is wrong",
        )
    if is_ellipsoidal and datum not in ("ellipsoid", 0.0):
        return (
            f"the CRS of {dem.path.name} says that its heights are above the ellipsoid, but geocoding.dem_datum adds a"
            " geoid to them, and was followed; set it to ellipsoid if the CRS is right",
        )
    return ()


def _posting_m(dem: Layer, longitude: float, latitude: float) -> float:
    rows, columns = dem.pixel(np.full(2, longitude), latitude + np.array([0, _PROBE_DEG]))
    return _PROBE_M / max(float(np.hypot(rows[1] - rows[0], columns[1] - columns[0])), _FEWEST_PIXELS)
