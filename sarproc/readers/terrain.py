"""From a config to what is known of the ground."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError, NoHeights
from sarproc.config.loading import ConfigSource, as_config
from sarproc.config.models import Config, GeocodingConfig
from sarproc.datatypes.reference import Imagery, Picture, Reference, Relief
from sarproc.datatypes.terrain import Heights, Terrain
from sarproc.readers.geojson import holds_geojson, read_shoreline
from sarproc.readers.points import read_points
from sarproc.readers.tiles import Tile, find_tiles

_GROUND_M = (-1000, 9000)  # Chosen: beyond the Earth's lowest and highest land. Other values mark voids.
_GEOID_M = (-200, 200)  # Chosen: about twice the geoid's largest distance from the ellipsoid.
_BRIGHTNESS = (-9000, 1e30)  # Chosen: of an image. Values beyond, such as −9999, mark voids.
# Chosen: for peaks and pits between the points that are looked at, metres and a share of the relief.
_MARGIN_M = 50
_MARGIN_SHARE = 0.1
# Chosen: ground beyond those points that the map may read, in metres and in heights of the relief, which shifts it.
_BEYOND_M = 3000
_BEYOND_RELIEFS = 3
_OTHER_VECTORS = (".shp", ".gpkg", ".kml", ".kmz", ".gml", ".fgb")


def open_terrain(config: Config | ConfigSource) -> Terrain:
    """The heights, reference and control points that a config's `geocoding` section names. Raises SarprocError."""
    section = as_config(config).geocoding
    points = read_points(section.control_points) if section.control_points else None
    return replace(open_heights(section), control_points=points, reference=_open_reference(section.reference))


def open_heights(config: GeocodingConfig) -> Terrain:
    """A DEM is read only where a scene needs it."""
    if config.dem:
        name = str(config.dem) if isinstance(config.dem, Path) else "geocoding.dem"
        return Terrain(config.height_m, partial(_dem_under, name, find_tiles(config.dem), config.dem_datum))
    return Terrain(config.height_m, height_is_assumed="height_m" not in config.model_fields_set)


def _open_reference(given: str | Path | None) -> Reference | None:
    if not isinstance(given, Path):
        return Relief() if given else None
    if holds_geojson(given):
        return read_shoreline(given)
    if given.suffix.lower() in _OTHER_VECTORS and given.is_file():
        raise DataError(f"{given}: a shoreline must be GeoJSON; export it as that from QGIS, or with ogr2ogr")
    from sarproc.readers.georeferenced import open_georeferenced  # a run on level ground need not load GDAL yet

    tiles = find_tiles(given)
    open_georeferenced(tiles[0]).close()  # what is no image is refused before any focusing
    return Imagery(given, partial(_picture_near, tiles))


def _picture_near(tiles: list[Tile], longitude: np.ndarray, latitude: np.ndarray) -> Picture | None:
    from sarproc.readers.rasters import Raster

    image = Raster.near(tiles, longitude, latitude, _BRIGHTNESS, holds_heights=False)
    if image is None or not image.meets(longitude, latitude):
        return None
    return Picture(image, image.posting_m, tuple(image.files_under(longitude, latitude, _BEYOND_M)))


def _dem_under(
    name: str, tiles: list[Tile], given_datum: str | float | Path | None, longitude: np.ndarray, latitude: np.ndarray
) -> Heights:
    """The DEM and its datum, with their statistics at these points of a scene, in degrees."""
    from sarproc.readers import datums
    from sarproc.readers.rasters import Raster

    dem = Raster.near(tiles, longitude, latitude, _GROUND_M)
    heights = dem.sample(*dem.pixel(longitude, latitude)) if dem else np.array(np.nan)
    if dem is None or np.isnan(heights).all():
        middle = f"{latitude.flat[latitude.size // 2]:.3f}° N, {longitude.flat[longitude.size // 2]:.3f}° E"
        raise NoHeights(f"{name}: has no heights under the scene, which is near {middle}")
    datum = datums.settled_datum(given_datum, dem.crs, dem.name)
    constant = datum if isinstance(datum, float) else 0.0
    heights += constant
    rasters = [dem]
    if grid := datums.geoid_grid(datum):
        geoid = Raster(Tile(grid), longitude, latitude, _GEOID_M)
        undulation = geoid.sample(*geoid.pixel(longitude, latitude))
        if np.isnan(undulation[np.isfinite(heights)]).any():
            raise DataError(f"{grid}: geocoding.dem_datum gives no geoid heights for part of the scene")
        heights += undulation
        rasters.append(geoid)

    lowest = float(np.nanmin(heights))
    highest = float(np.nanmax(heights))
    margin = _MARGIN_M + _MARGIN_SHARE * (highest - lowest)
    beyond_m = _BEYOND_M + _BEYOND_RELIEFS * (highest - lowest)
    return Heights(
        layers=tuple(rasters),
        constant=constant,
        lowest=lowest - margin,
        mean=round(float(np.nanmean(heights)), 1),
        highest=highest + margin,
        posting_m=dem.posting_m,
        files=tuple(file for raster in rasters for file in raster.files_under(longitude, latitude, beyond_m)),
        warnings=(*dem.warnings, *datums.contradiction(given_datum, dem.crs, dem.name)),
        datum=datum,
    )
