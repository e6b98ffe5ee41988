"""From a config to what is known of the ground."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.config.loading import as_config
from sarproc.config.models import Config, GeocodingConfig
from sarproc.datatypes.terrain import Heights, Layer, Terrain
from sarproc.readers.lists import read_points

_GROUND_M = (-1000, 9000)  # Chosen: beyond the Earth's lowest and highest land. Other values mark voids.
_GEOID_M = (-200, 200)  # Chosen: about twice the geoid's largest distance from the ellipsoid.
# Chosen: for peaks and pits between the points that are looked at, metres and a share of the relief.
_MARGIN_M = 50
_MARGIN_SHARE = 0.1
_PROBE_DEG = 1e-3  # Chosen: a step north, whose length in pixels gives the DEM's posting.
_PROBE_M = 111.0  # Derived: its length on the ground.
_FEWEST_PIXELS = 1e-6  # Chosen: keeps that posting finite.


def open_terrain(config: Config | str | os.PathLike[str]) -> Terrain:
    """The heights and the control points that a config's `geocoding` section names. Raises SarprocError."""
    section = as_config(config).geocoding
    points = read_points(section.control_points) if section.control_points else None
    return replace(open_heights(section), control_points=points)


def open_heights(config: GeocodingConfig) -> Terrain:
    """A DEM is read only where a scene needs it."""
    return Terrain(config.height_m, partial(_dem_under, config.dem, config.dem_datum) if config.dem else None)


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
    return Heights(
        layers=tuple(rasters),
        constant=constant,
        lowest=lowest - margin,
        mean=round(float(np.nanmean(heights)), 1),
        highest=highest + margin,
        posting_m=_posting_m(dem, mid_longitude, mid_latitude),
        files=tuple(file for raster in rasters for file in raster.files),
    )


def _posting_m(dem: Layer, longitude: float, latitude: float) -> float:
    rows, columns = dem.pixel(np.full(2, longitude), latitude + np.array([0, _PROBE_DEG]))
    return _PROBE_M / max(float(np.hypot(rows[1] - rows[0], columns[1] - columns[0])), _FEWEST_PIXELS)
