"""Opening a raster that says where it lies, and the unit of its heights."""

import re
import warnings

import numpy as np
import pyproj
import rasterio

from sarproc.base.errors import DataError, no_such_file
from sarproc.readers.tiles import Tile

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
_NO_UNIT = ("", "unknown", "unspecified", "none")


def leaving_no_trace() -> rasterio.Env:
    """GDAL would otherwise write an index beside a gzipped file."""
    return rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO")


def open_georeferenced(tile: Tile) -> rasterio.DatasetReader:
    if not tile.file.exists():
        raise no_such_file(tile.file)
    try:
        with warnings.catch_warnings(), leaving_no_trace():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(tile.address)
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{tile}: is not a raster that can be read: {error}") from None
    if file.crs is None or file.transform.is_identity or not file.count:
        raise DataError(f"{tile}: has no CRS and geotransform, so its place on the Earth is unknown")
    return file


def height_unit(tile: Tile, band_unit: str | None, crs: pyproj.CRS) -> tuple[float, tuple[str, ...]]:
    """Metres for one unit of the raster's values, and a warning where that is a guess."""
    axis = crs.axis_info[2] if len(crs.axis_info) > 2 else None
    letters = re.sub("[^a-z]", "", (band_unit or "").lower())
    if letters in _NO_UNIT:
        if axis is None and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
            doubt = f"{tile.name} is mapped in units of {crs.axis_info[0].unit_name}, and does not say what its heights"
            return 1.0, (f"{doubt} are in. They were taken as metres; set its band's unit to m or ft",)
        return axis.unit_conversion_factor if axis else 1.0, ()
    metres = next((size for spellings, size in _METRES_PER_UNIT.items() if re.fullmatch(spellings, letters)), None)
    if metres is None:
        raise DataError(
            f"{tile}: its heights are in {band_unit!r}, which is no known length; set its band's unit to m or ft"
        )
    if axis and not np.isclose(axis.unit_conversion_factor, metres, rtol=1e-5):
        return metres, (
            f"the band of {tile.name} is in {band_unit}, which was used, but its CRS says {axis.unit_name}",
        )
    return metres, ()
