"""The heights under a scene from a DEM and its datum, and the part of a reference image that lies near it."""

import os
import sys
from pathlib import Path

import numpy as np
import pyproj

from sarproc.base.errors import ConfigError, DataError, NoHeights
from sarproc.config.models import GeocodingConfig
from sarproc.datatypes.terrain import Heights, Picture
from sarproc.geometry.area import Box
from sarproc.geometry.earth import LAND_M
from sarproc.readers.terrain import sea
from sarproc.readers.terrain.rasters import Raster
from sarproc.readers.terrain.tiles import Tile, files_near, find_tiles, headers_near

Datum = str | float | Path  # It is as geocoding.dem_datum has it.

# Source: PROJ's database. Each grid's name in PROJ-data, and its older name in proj-datumgrid.
_GRIDS = {"EGM96": ("us_nga_egm96_15.tif", "egm96_15.gtx"), "EGM2008": ("us_nga_egm08_25.tif", "egm08_25.gtx")}
_SYSTEM_FOLDERS = (Path(sys.prefix, "share/proj"), Path("/usr/local/share/proj"), Path("/usr/share/proj"))
GEOID_M = (-200, 200)  # These are about twice the geoid's largest distance from the ellipsoid.
_BRIGHTNESS = (-9000, 1e30)  # An image's values beyond these, such as −9999, mark voids.


def dem_under(tiles: list[Tile], config: GeocodingConfig, longitude: np.ndarray, latitude: np.ndarray) -> Heights:
    """Return the DEM and its datum, with their statistics at these points of a scene, in degrees."""
    stored = Raster.near(tiles, longitude, latitude, LAND_M) or Raster(tiles[0], longitude, latitude, LAND_M)
    pixels = stored.pixel(longitude, latitude)
    heights = stored.sample(*pixels)
    if np.isnan(heights).all() and not config.fill_voids:
        middle = f"{latitude.flat[latitude.size // 2]:.3f}° N, {longitude.flat[longitude.size // 2]:.3f}° E"
        name = config.dem if isinstance(config.dem, Path) else "geocoding.dem"
        raise NoHeights(
            f"{name}: has no heights under the scene, which is near {middle}; at sea, set geocoding.fill_voids"
        )
    datum = settled_datum(config.dem_datum, stored.crs, stored.name)
    dem, about_sea = _with_sea(stored, heights, config, datum, longitude, latitude)
    heights = heights if dem is stored else dem.sample(*pixels)
    constant = datum if isinstance(datum, float) else 0.0
    heights += constant
    rasters = [dem]
    if grid := geoid_grid(datum):
        geoid = Raster(Tile(grid), longitude, latitude, GEOID_M)
        undulation = geoid.sample(*geoid.pixel(longitude, latitude))
        if np.isnan(undulation[np.isfinite(heights)]).any():
            raise DataError(f"{grid}: geocoding.dem_datum gives no geoid heights for part of the scene")
        heights += undulation
        rasters.append(geoid)

    mean = round(float(np.nanmean(heights)), 1)
    return Heights(
        layers=tuple(rasters),
        constant=constant,
        lowest=mean,
        mean=mean,
        highest=mean,
        relief_m=round(float(np.nanstd(heights)), 1),
        posting_m=dem.posting_m,
        warnings=(*dem.warnings, *contradiction(config.dem_datum, dem.crs, dem.name), *about_sea),
        unfilled=stored if config.fill_voids else None,
        datum=datum,
    ).including(heights)


def _with_sea(
    dem: Raster, heights: np.ndarray, config: GeocodingConfig, datum: Datum, longitude: np.ndarray, latitude: np.ndarray
) -> tuple[Raster, tuple[str, ...]]:
    """Return the DEM as the config mends it, and any warnings. It has these `heights` at these degrees."""
    depression = sea.depression_near(longitude, latitude)
    raises = config.raise_sea_floor and not depression
    warnings = () if raises or depression else sea.about_depths(heights, dem.name, datum == "ellipsoid")
    if config.raise_sea_floor and depression:
        warnings = (f"geocoding.raise_sea_floor was not applied, because the land near {depression} lies that low",)
    is_beyond = config.fill_voids and not dem.covers(*dem.pixel(longitude, latitude)).all()
    if datum == "ellipsoid" and (is_beyond or (raises and np.any(heights < 0))):
        warnings += (
            "the sea was laid on the ellipsoid, since the DEM's heights count from there, but it may lie 100 m higher"
            " or lower. `sarproc dem` writes a DEM with the sea at its level; dem_datum: 0 says that it does lie there",
        )
    if config.fill_voids:
        dem = dem.filled(longitude, latitude)
    return dem.raised() if raises else dem, warnings


def files_of_dem(config: GeocodingConfig, box: Box) -> list[Path]:
    """Return the files that give the heights in a box: the tiles with their sidecars, and any geoid."""
    tiles = find_tiles(config.dem or ())
    stated = (stated_datum(header.crs) for header in headers_near(tiles, box))
    grid = geoid_grid(next(stated, None) if config.dem_datum is None else config.dem_datum)
    return files_near(tiles, box) + (files_near([Tile(grid)], box) if grid else [])


def picture_near(tiles: list[Tile], longitude: np.ndarray, latitude: np.ndarray) -> Picture | None:
    image = Raster.near(tiles, longitude, latitude, _BRIGHTNESS, holds_heights=False)
    if image is None or not image.meets(longitude, latitude):
        return None
    return Picture(image, image.posting_m)


def stated_datum(crs: pyproj.CRS) -> str | None:
    """Return `ellipsoid`, a geoid that is known by name, another vertical CRS's name, or None."""
    vertical = next((part for part in crs.sub_crs_list if part.is_vertical), None)
    if vertical is None or "ellipsoid" in vertical.name.lower():
        return "ellipsoid" if len(crs.axis_info) == 3 else None
    return next((name for name in _GRIDS if name in vertical.name.upper().replace(" ", "")), vertical.name)


def settled_datum(given: Datum | None, crs: pyproj.CRS, dem: str) -> Datum:
    """Return the config's datum, or else that of the DEM's CRS. `dem` is its name, for a message."""
    stated = stated_datum(crs)
    if given is not None:
        return given
    if stated in ("ellipsoid", *_GRIDS):
        return str(stated)
    cause = f"counts from {stated}, whose grid is not known by name" if stated else "does not say what it counts from"
    raise ConfigError(
        f"geocoding.dem needs dem_datum, because {dem} {cause}. Give EGM96 (as for SRTM, NASADEM, ASTER and AW3D30),"
        " EGM2008 (Copernicus), `ellipsoid`, the geoid's height in metres, or a geoid grid file"
    )


def geoid_grid(datum: Datum | None) -> Path | None:
    """Return the file of geoid heights that a datum needs, if it needs one."""
    if not isinstance(datum, str) or datum not in _GRIDS:
        return datum if isinstance(datum, Path) else None
    named = [os.environ.get(name, "") for name in ("PROJ_USER_WRITABLE_DIRECTORY", "PROJ_DATA", "PROJ_LIB")]
    lists = [*named, pyproj.datadir.get_user_data_dir(), pyproj.datadir.get_data_dir()]
    folders = [Path(folder) for listed in lists for folder in listed.split(os.pathsep) if folder]
    for folder in (*folders, *_SYSTEM_FOLDERS):
        for name in _GRIDS[datum]:
            if (folder / name).is_file():
                return folder / name
    raise DataError(
        f"geocoding.dem_datum: the grid of {datum} is not on this machine. This gets it, once:"
        f" {sys.executable} -m pyproj sync --file {_GRIDS[datum][0]}"
    )


def contradiction(given: Datum | None, crs: pyproj.CRS, dem: str) -> tuple[str, ...]:
    """Warn if the config and the CRS disagree. A number of metres, even 0, is taken as the user's answer."""
    stated = stated_datum(crs)
    if given is None or stated in (None, given):
        return ()
    if stated == "ellipsoid" and given != 0.0:
        return (
            f"the CRS of {dem} says that its heights are above the ellipsoid, but geocoding.dem_datum adds a geoid to"
            " them, and was followed; set it to ellipsoid if the CRS is right",
        )
    vertical = next((part.name for part in crs.sub_crs_list if part.is_vertical), stated)
    if given == "ellipsoid":
        return (
            f"the CRS of {dem} says {vertical}, but geocoding.dem_datum says ellipsoid, and was followed. The two"
            " differ by up to 100 m, which moves the map by up to 250 m. Give geocoding.dem_datum the geoid's name,"
            " its height in metres or its grid file, or 0 if the CRS is wrong",
        )
    if given in _GRIDS and stated in _GRIDS:
        return (
            f"the CRS of {dem} says {vertical}, but geocoding.dem_datum says {given}, and was followed. The two geoids"
            " differ by up to several metres; without that key, the CRS is followed",
        )
    return ()
