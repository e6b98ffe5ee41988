"""Georeferenced rasters, such as a DEM and its geoid, read a window at a time."""

import threading
import warnings
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.enums import Resampling
from rasterio.windows import Window

from sarproc.base.errors import DataError
from sarproc.geometry.earth import unwrapped
from sarproc.geometry.projection import from_lonlat
from sarproc.kernels.resampling import bilinear

_LARGEST_WINDOW = 2048  # Chosen: pixels a side. A finer raster is averaged as it is read,
_LARGEST_AVERAGED = 4 * _LARGEST_WINDOW  # Chosen: and one finer than this is only sampled.
_SPARE_PIXELS = 2  # Chosen: around a window, for the interpolation.
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}  # Source: their definitions.


class Raster:
    """A `terrain.Layer`: the first band in metres, with no-data and values outside `limits` as NaN."""

    def __init__(self, path: Path, near_longitude: float, limits: tuple[float, float]) -> None:
        self.path = path
        self._limits = limits
        self._lock = threading.Lock()  # GDAL allows one thread a file
        self._file = _open_georeferenced(path)
        crs = pyproj.CRS.from_wkt(self._file.crs.to_wkt())
        transformer = from_lonlat(crs)
        if transformer is None:
            raise DataError(f"{path}: there is no known way from WGS 84 to its CRS, {crs.name}")
        self._from_lonlat = transformer
        unit_of_crs = crs.axis_info[2].unit_conversion_factor if len(crs.axis_info) > 2 else 1.0
        self._metres_a_unit = _FEET.get((self._file.units[0] or "").lower(), unit_of_crs)

        # A raster in degrees may count longitude from 0 to 360, and may have its seam in the scene.
        self._mid_longitude: float | None = None
        self._columns_a_turn = 0.0
        if crs.is_geographic:
            own_middle = self._file.xy(0, self._file.width // 2)[0]
            self._mid_longitude = float(unwrapped(np.array(near_longitude), own_middle))
            self._columns_a_turn = 360 / abs(self._file.transform.a or 1)

    @property
    def files(self) -> list[Path]:
        return [path for path in map(Path, self._file.files) if path.is_file()]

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
            with self._lock:
                stored = self._file.read(1, window=window, out_shape=shape, masked=True, resampling=method)
        except rasterio.errors.RasterioError as error:
            raise DataError(f"{self.path}: cannot be read: {error.__cause__ or error}") from None
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32).filled(np.nan) * self._file.scales[0] + self._file.offsets[0]
            values = values * self._metres_a_unit
            values[(values < self._limits[0]) | (values > self._limits[1])] = np.nan
        return values


def _open_georeferenced(path: Path) -> rasterio.DatasetReader:
    if not path.exists():
        raise DataError(f"{path}: no such file")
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
