"""From a config to what is known of the ground."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from sarproc.base.errors import DataError
from sarproc.config.loading import ConfigSource, as_config
from sarproc.config.models import Config, GeocodingConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.terrain import Imagery, OtherPass, Reference, Relief, Terrain
from sarproc.gis.features import holds_features
from sarproc.products.slc import open_slc
from sarproc.readers.formats import is_slc
from sarproc.readers.terrain.vectors import read_points, read_shoreline

_TILES_OF_A_SCENE = 12  # Of more tiles than this, most would be unpacked for nothing.


def open_terrain(config: Config | ConfigSource) -> Terrain:
    """Open the heights, reference and control points of a config's `geocoding` section. Raises SarprocError."""
    config = as_config(config)
    section = config.geocoding
    points = read_points(section.control_points) if section.control_points else None
    heights = open_heights(section, Context(config.processing).threads)
    return replace(heights, control_points=points, reference=_open_reference(section))


def open_heights(config: GeocodingConfig, threads: int = 1) -> Terrain:
    """A DEM is read only where a scene needs it."""
    if config.dem:
        from sarproc.readers.terrain.dem import Dem  # Only a run that has a DEM waits for GDAL.

        dem = Dem(config, threads)
        prefetch = (lambda: [tile.unpacked() for tile in dem.tiles]) if len(dem.tiles) <= _TILES_OF_A_SCENE else None
        return Terrain(config.height_m or 0.0, dem, prefetch=prefetch)
    if config.height_m is None:
        return Terrain(height_is_assumed=True)
    if config.dem_datum in (None, "ellipsoid") or isinstance(config.dem_datum, float):
        return Terrain(config.height_m + (config.dem_datum if isinstance(config.dem_datum, float) else 0.0))
    from sarproc.readers.terrain import datums

    return Terrain(config.height_m, geoid=datums.sea_level_of(config.dem_datum))


def kind_of_reference(given: Path) -> Literal["pass", "shoreline", "picture"]:
    if (given / "slc.h5").is_file() or (given.suffix == ".h5" and is_slc(given)):
        return "pass"
    if (given / "report.json").is_file():
        raise DataError(f"{given}: has no slc.h5 to align to; name its image.tif, or keep it with output.keep_slc")
    return "shoreline" if holds_features(given) else "picture"


def _open_pass(given: Path) -> OtherPass:
    other = open_slc(given)
    if not other.geometry.is_placed:
        raise DataError(f"geocoding.reference: {given} was focused with no orbit, and so has no place to align to")
    return OtherPass(given / "slc.h5" if given.is_dir() else given, other)


def _open_reference(config: GeocodingConfig) -> Reference | None:
    if not config.reference_paths:
        is_asked = config.reference == "dem"
        return Relief(is_asked=is_asked) if is_asked or config.tries_dem else None
    given, *further = config.reference_paths
    kind = kind_of_reference(given)
    if kind == "pass" or further:
        return replace(_open_pass(given), further=tuple(map(_open_pass, further)))
    if kind == "shoreline":
        return read_shoreline(given)
    from sarproc.readers.terrain.pictures import picture_near
    from sarproc.readers.terrain.tiles import find_tiles, open_georeferenced

    tiles = find_tiles(given)
    open_georeferenced(tiles[0]).close()  # What is no image is refused before any focusing.
    return Imagery(given.name, partial(picture_near, tiles))
