"""Georeferenced rasters, such as a DEM and its geoid, read a window at a time."""

import contextlib
import re
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyproj
import rasterio
from rasterio.enums import Resampling
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.windows import Window

from sarproc.base.errors import DataError, no_such_file
from sarproc.geometry.earth import unwrapped
from sarproc.geometry.projection import from_lonlat
from sarproc.kernels.resampling import bilinear

_LARGEST_WINDOW = 2048  # Chosen: pixels a side. A finer raster is averaged as it is read,
_LARGEST_AVERAGED = 4 * _LARGEST_WINDOW  # Chosen: and one finer than this is only sampled.
_SPARE_PIXELS = 2  # Chosen: around a window, for the interpolation.
_CACHE_BYTES = 32 * 2**20  # Chosen: for GDAL's blocks, which otherwise may take 5 % of the machine's memory.
_GDAL_LOCK = threading.Lock()  # GDAL allows one thread a file, and has one cache for all
# Source: the units' definitions. Spellings have only their letters, in lower case.
_METRES_A_UNIT = {
    r"m|met(re|er)s?|masl|mamsl": 1.0,
    r"(intl|international)?(ft|foot|feet)(intl|international)?": 0.3048,
    r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us(survey)?|survey(ft|foot|feet)": 1200 / 3937,
    r"km|kilomet(re|er)s?": 1000.0,
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
}
_NO_UNIT = ("", "unknown", "unspecified", "none")


class Raster:
    """A `terrain.Layer`: the first band in metres, with no-data and values outside `limits` as NaN."""

    def __init__(
        self, path: Path, near_longitude: float, limits: tuple[float, float], holds_heights: bool = True
    ) -> None:
        self.path = path
        self._limits = limits
        self._file = open_georeferenced(path)
        self.crs = crs = pyproj.CRS.from_wkt(self._file.crs.to_wkt())
        transformer = from_lonlat(crs)
        if transformer is None:
            raise DataError(f"{path}: there is no known way from WGS 84 to its CRS, {crs.name}")
        self._from_lonlat = transformer
        self._metres_a_unit, self.warnings = (
            _height_unit(path, self._file.units[0], crs) if holds_heights else (1.0, ())
        )

        # A raster in degrees may count longitude from 0 to 360, and may have its seam in the scene.
        self._mid_longitude: float | None = None
        self._columns_a_turn = 0.0
        if crs.is_geographic:
            own_middle = self._file.xy(0, self._file.width // 2)[0]
            self._mid_longitude = float(unwrapped(np.array(near_longitude), own_middle))
            self._columns_a_turn = 360 / abs(self._file.transform.a or 1)

    def files_under(self, row: np.ndarray, column: np.ndarray, margin_pixels: float) -> list[Path]:
        """The files that are read for these places. Of a VRT's tiles, that is those near them."""
        margins = np.array([-margin_pixels, margin_pixels])[:, None]
        rows = _span(row.ravel() + margins, self._file.height)
        turns = (0, self._columns_a_turn, -self._columns_a_turn)
        spans = [_span(column.ravel() + turn + margins, self._file.width) for turn in turns]
        near: set[Path] = set()
        far: set[Path] = set()
        for tile, tile_rows, tile_columns in self._tiles():
            is_near = _overlap(rows, tile_rows) and any(_overlap(columns, tile_columns) for columns in spans)
            (near if is_near else far).add(tile.resolve())
        far -= near
        return [path for path in map(Path, self._file.files) if path.resolve() not in far and path.is_file()]

    def _tiles(self) -> Iterator[tuple[Path, range, range]]:
        """Each source of a VRT, with the rows and columns that it fills."""
        for description in self._file.tags(1, ns="vrt_sources").values():
            source = ElementTree.fromstring(description)
            name = source.find("SourceFilename")
            place = source.find("DstRect")
            if name is not None and place is not None:
                folder = self.path.parent if name.get("relativeToVRT") == "1" else Path()
                left, top, width, height = (int(float(place.attrib[key])) for key in ("xOff", "yOff", "xSize", "ySize"))
                yield folder / (name.text or ""), range(top, top + height + 1), range(left, left + width + 1)

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.nan_to_num(self._from_lonlat.transform(longitude, latitude), posinf=np.nan, neginf=np.nan)
        if self._mid_longitude is not None:
            x = unwrapped(x, self._mid_longitude)
        inverse = ~self._file.transform
        row = inverse.d * x + inverse.e * y + inverse.f
        column = inverse.a * x + inverse.b * y + inverse.c
        return row - 0.5, column - 0.5  # from corners to centres

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        values = self._sample(row, column)
        for turn in (self._columns_a_turn, -self._columns_a_turn):
            if turn and np.isnan(values).any():
                values = np.where(np.isnan(values), self._sample(row, column + turn), values)
        return values

    def _sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        out = np.full(row.shape, np.nan, np.float32)
        rows = _span(row, self._file.height)
        columns = _span(column, self._file.width)
        if rows and columns:
            values = self._read(rows, columns)
            y = _in_window(row, rows, values.shape[0])
            x = _in_window(column, columns, values.shape[1])
            bilinear(values, y, x, out.reshape(-1))
        return out

    def _read(self, rows: range, columns: range) -> np.ndarray:
        window = Window(columns.start, rows.start, len(columns), len(rows))
        shape = min(len(rows), _LARGEST_WINDOW), min(len(columns), _LARGEST_WINDOW)
        method = Resampling.average if len(rows) < _LARGEST_AVERAGED else Resampling.nearest
        try:
            with _GDAL_LOCK, _small_cache():
                stored = self._file.read(1, window=window, out_shape=shape, masked=True, resampling=method)
        except rasterio.errors.RasterioError as error:
            raise DataError(f"{self.path}: cannot be read: {error.__cause__ or error}") from None
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32).filled(np.nan) * self._file.scales[0] + self._file.offsets[0]
            values = values * self._metres_a_unit
            values[(values < self._limits[0]) | (values > self._limits[1])] = np.nan
        return values


@contextlib.contextmanager
def _small_cache() -> Iterator[None]:
    """The cache is the whole process's, so a host program gets its own size back."""
    hosts_size = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", min(hosts_size, _CACHE_BYTES))
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", hosts_size)


def _height_unit(path: Path, band_unit: str | None, crs: pyproj.CRS) -> tuple[float, tuple[str, ...]]:
    """Metres for one unit of the raster's values, and a warning where that is a guess."""
    axis = crs.axis_info[2] if len(crs.axis_info) > 2 else None
    letters = re.sub("[^a-z]", "", (band_unit or "").lower())
    if letters in _NO_UNIT:
        if axis is None and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
            doubt = f"{path.name} is mapped in units of {crs.axis_info[0].unit_name}, and does not say what its heights"
            return 1.0, (f"{doubt} are in. They were taken as metres; set its band's unit to m or ft",)
        return axis.unit_conversion_factor if axis else 1.0, ()
    metres = next((size for spellings, size in _METRES_A_UNIT.items() if re.fullmatch(spellings, letters)), None)
    if metres is None:
        raise DataError(
            f"{path}: its heights are in {band_unit!r}, which is no known length; set its band's unit to m or ft"
        )
    if axis and not np.isclose(axis.unit_conversion_factor, metres, rtol=1e-5):
        return metres, (
            f"the band of {path.name} is in {band_unit}, which was used, but its CRS says {axis.unit_name}",
        )
    return metres, ()


def _overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def open_georeferenced(path: Path) -> rasterio.DatasetReader:
    if not path.exists():
        raise no_such_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path)
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{path}: is not a raster that can be read: {error}") from None
    if file.crs is None or file.transform.is_identity or not file.count:
        raise DataError(f"{path}: has no CRS and geotransform, so its place on the Earth is unknown")
    return file


def _span(places: np.ndarray, size: int) -> range:
    """The pixels along one axis that these places need; none if they all lie outside."""
    low = np.fmin.reduce(places, None)
    high = np.fmax.reduce(places, None)
    if not (low <= size and high >= -1):
        return range(0)
    return range(int(max(low - _SPARE_PIXELS, 0)), int(min(high + 2 * _SPARE_PIXELS, size)))


def _in_window(places: np.ndarray, span: range, size: int) -> np.ndarray:
    """Flat, in the pixels of a window that was read as `size` of them."""
    return (np.asarray(places, float).ravel() - span.start + 0.5) * (size / len(span)) - 0.5
