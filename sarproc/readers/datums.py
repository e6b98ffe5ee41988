"""What a DEM's heights count from, and where the grid of a named geoid is."""

import os
import sys
from pathlib import Path

import pyproj

from sarproc.base.errors import ConfigError, DataError

Datum = str | float | Path  # as geocoding.dem_datum has it

# Source: PROJ's database. Each grid's name in PROJ-data, and its older name in proj-datumgrid.
_GRIDS = {"EGM96": ("us_nga_egm96_15.tif", "egm96_15.gtx"), "EGM2008": ("us_nga_egm08_25.tif", "egm08_25.gtx")}
_SYSTEM_FOLDERS = (Path(sys.prefix, "share/proj"), Path("/usr/local/share/proj"), Path("/usr/share/proj"))


def stated_datum(crs: pyproj.CRS) -> str | None:
    """`ellipsoid`, a geoid that is known by name, or else the name of the vertical CRS; None if there is none."""
    vertical = next((part for part in crs.sub_crs_list if part.is_vertical), None)
    if vertical is None or "ellipsoid" in vertical.name.lower():
        return "ellipsoid" if len(crs.axis_info) == 3 else None
    return next((name for name in _GRIDS if name in vertical.name.upper().replace(" ", "")), vertical.name)


def settled_datum(given: Datum | None, crs: pyproj.CRS, dem: str) -> Datum:
    """The config's, or else that of the CRS of the DEM that is so named."""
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
    """The file of geoid heights that a datum needs, if it needs one."""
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
    """A warning. A number of metres, even 0, is taken as the user's answer to what the CRS says of the geoid."""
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
