"""What a DEM's values mean: their unit, and the surface that they count from."""

import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyproj

from sarproc.base.errors import ConfigError, DataError
from sarproc.base.messages import Message, warning
from sarproc.readers.terrain.tiles import Header, Tile, header_of, read_values
from sarproc.readers.terrain.warping import values_at

Datum = str | float | Path  # As geocoding.dem_datum has it.

GEOID_M = (-200, 200)  # About twice the geoid's largest distance from the ellipsoid.
# Source: PROJ's database. Each grid's name in PROJ-data, and its older name in proj-datumgrid.
_GRIDS = {"EGM96": ("us_nga_egm96_15.tif", "egm96_15.gtx"), "EGM2008": ("us_nga_egm08_25.tif", "egm08_25.gtx")}
_SYSTEM_FOLDERS = (Path(sys.prefix, "share/proj"), Path("/usr/local/share/proj"), Path("/usr/share/proj"))

# Source: the units' definitions. Spellings have only their letters, in lower case.
_METRES_PER_UNIT = {
    r"m|met(re|er)s?|masl|mamsl": 1.0,
    r"(intl|international)?(ft|foot|feet)(intl|international)?": 0.3048,
    r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us(survey)?|survey(ft|foot|feet)": 1200 / 3937,
    r"km|kilomet(re|er)s?": 1000.0,
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
}
_SET_UNIT = "set its band's unit to m or ft, as `rio edit-info --units` does"
_NO_UNIT = ("", "unknown", "unspecified", "none")


def height_unit(header: Header) -> float:
    """Return the metres in one unit of a raster's values. A guess could be 3.3 times off, so none is made."""
    axes = header.crs.axis_info
    letters = re.sub("[^a-z]", "", (header.unit or "").lower())
    if letters in _NO_UNIT:
        if len(axes) == 2 and header.crs.is_projected and axes[0].unit_conversion_factor != 1:
            raise DataError(
                f"{header.tile}: is mapped in units of {axes[0].unit_name}, and does not say what its heights are in;"
                f" {_SET_UNIT}"
            )
        return axes[2].unit_conversion_factor if len(axes) > 2 else 1.0
    metres = next((size for spellings, size in _METRES_PER_UNIT.items() if re.fullmatch(spellings, letters)), None)
    if metres is None:
        raise DataError(f"{header.tile}: its heights are in {header.unit!r}, which is no known length; {_SET_UNIT}")
    if len(axes) > 2 and not np.isclose(axes[2].unit_conversion_factor, metres, rtol=1e-5):
        raise DataError(f"{header.tile}: its band is in {header.unit}, but its CRS says {axes[2].unit_name}; mend one")
    return metres


def require_one_datum(headers: list[Header]) -> None:
    datums = {part.name: header.tile.name for header in headers for part in header.crs.sub_crs_list if part.is_vertical}
    if len(datums) > 1:
        named = " and ".join(f"{tile} ({datum})" for datum, tile in datums.items())
        raise DataError(f"the heights of {named} count from different datums; keep the tiles of one")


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


def sea_level_of(datum: Datum | None) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return the function that gives, at degrees, the height above the ellipsoid of what the datum calls 0."""
    if (grid := geoid_grid(datum)) is None:
        return lambda longitude, latitude: np.full(
            longitude.shape, datum if isinstance(datum, float) else 0, np.float32
        )
    return partial(geoid_heights, grid)


def geoid_heights(grid: Path, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    header = header_of(Tile(grid))
    heights = values_at(header, partial(read_values, limits=GEOID_M, unit=height_unit(header)), longitude, latitude)
    if np.isnan(heights).all():
        raise DataError(f"{grid}: geocoding.dem_datum gives no geoid heights for the scene")
    return heights


def contradiction(given: Datum | None, crs: pyproj.CRS, dem: str) -> tuple[Message, ...]:
    """Warn if the config and the CRS disagree. A number of metres, even 0, is taken as the user's answer."""
    stated = stated_datum(crs)
    if given is None or stated in (None, given):
        return ()
    vertical = next((part.name for part in crs.sub_crs_list if part.is_vertical), stated)
    if stated == "ellipsoid" and given != 0.0:
        text = (
            f"the CRS of {dem} says that its heights are above the ellipsoid, but geocoding.dem_datum adds a geoid to"
            " them, and was followed; set it to ellipsoid if the CRS is right"
        )
    elif given == "ellipsoid":
        text = (
            f"the CRS of {dem} says {vertical}, but geocoding.dem_datum says ellipsoid, and was followed. The two"
            " differ by up to 100 m, which moves the map by up to 250 m. Give geocoding.dem_datum the geoid's name,"
            " its height in metres or its grid file, or 0 if the CRS is wrong"
        )
    elif given in _GRIDS and stated in _GRIDS:
        text = (
            f"the CRS of {dem} says {vertical}, but geocoding.dem_datum says {given}, and was followed. The two geoids"
            " differ by up to several metres; without that key, the CRS is followed"
        )
    else:
        return ()
    return (warning("dem_datum", text),)
