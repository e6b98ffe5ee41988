"""Georeferenced rasters, such as a DEM and its geoid, read a window at a time."""

import contextlib
import copy
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Self

import numpy as np
import pyproj
import rasterio
from rasterio.enums import MaskFlags, Resampling
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.fill import fillnodata
from rasterio.windows import Window

from sarproc.base.errors import DataError
from sarproc.datatypes.terrain import enclosed_voids
from sarproc.geometry.earth import from_lonlat, unwrapped
from sarproc.gis.opening import offline
from sarproc.kernels.fields import new_field
from sarproc.kernels.resampling import bilinear, bilinear_patch, border_extent
from sarproc.readers.terrain.tiles import Mosaic, Tile, crs_of, height_unit, join, open_georeferenced

_LARGEST_WINDOW = 2048  # A raster with more pixels along a window's side is averaged as it is read.
_LARGEST_AVERAGED = 4 * _LARGEST_WINDOW  # One that is finer still than this is only sampled.
_FEW_POINTS = 200_000  # This few lie too far apart in such a window to gain from that averaging, which is slow.
_SPARE_PIXELS = 2  # These lie around a window, for the interpolation.
_PROBE_DEG = 1e-3  # The length in pixels of this step north gives the posting.
_PROBE_M = 111.0  # This is that step's length on the ground.
_FILLED_BEYOND_M = 25_000  # Voids are interpolated this far beyond a scene, from where relief may reach into it.
_FEWEST_PIXELS = 1e-6  # This keeps the posting finite.

_Extent = tuple[float, float]  # These are the least and the greatest of some places along one axis.
_Filling = tuple[np.ndarray, range, range]  # This is a window without voids, and the rows and columns that it spans.
# It takes a window, the scales and offsets (2, 2) from a row and a column to its own, and the output.
_Interpolate = Callable[[np.ndarray, np.ndarray, np.ndarray], None]

_BLOCK = 512  # A map asks for thousands of windows that overlap, so blocks of this side spare slow calls to GDAL.
_KEPT_BLOCKS = 32  # Each is a megabyte, and these are enough for a 1″ DEM across any swath.
_CACHE_BYTES = 32 * 2**20  # GDAL's own blocks otherwise may take 5 % of the machine's memory.
_GDAL_LOCK = threading.Lock()  # GDAL allows one thread for each file, and has one cache for all.


class Raster:
    """A `Layer` for the scene at these degrees: the first band, with no-data and values beyond `limits` as NaN."""

    def __init__(
        self,
        source: Tile | Mosaic,
        longitude: np.ndarray,
        latitude: np.ndarray,
        limits: tuple[float, float],
        holds_heights: bool = True,
    ) -> None:
        self._source = source
        self._tile = tile = source if isinstance(source, Tile) else source.parts[0][0]
        self.name = tile.name
        self._pixels_averaged = 1.0
        self._is_raised = False
        self._filling: Callable[[], _Filling] | None = None
        self._file = open_georeferenced(source.unpacked()) if isinstance(source, Tile) else source.file
        self.crs = crs = pyproj.CRS(crs_of(self._file))
        transformer = from_lonlat(crs)
        if transformer is None:
            raise DataError(f"{tile}: there is no known way from WGS 84 to its CRS, {crs.name}")
        self._from_lonlat = transformer
        metres_per_unit = 1.0
        self.warnings = source.warnings if isinstance(source, Mosaic) else ()
        if holds_heights and isinstance(source, Tile):
            metres_per_unit, self.warnings = height_unit(tile, self._file.units[0], crs)

        seam_pixels = source.seam_pixels if isinstance(source, Mosaic) else 0
        self._band = Band(self._file, str(tile), metres_per_unit, limits, seam_pixels)

        near_longitude = float(longitude.flat[longitude.size // 2])
        near_latitude = float(latitude.flat[latitude.size // 2])
        # A raster in degrees may count longitude from 0 to 360, and may have its seam in the scene.
        self._mid_longitude: float | None = None
        self._columns_per_turn = 0.0
        if crs.is_geographic:
            own_middle = self._file.xy(0, self._file.width // 2)[0]
            self._mid_longitude = float(unwrapped(np.array(near_longitude), own_middle))
            self._columns_per_turn = 360 / abs(self._file.transform.a or 1)

        rows, columns = self.pixel(np.full(2, near_longitude), near_latitude + np.array([0, _PROBE_DEG]))
        self.posting_m = _PROBE_M / max(float(np.hypot(rows[1] - rows[0], columns[1] - columns[0])), _FEWEST_PIXELS)

    @classmethod
    def near(
        cls,
        tiles: list[Tile],
        longitude: np.ndarray,
        latitude: np.ndarray,
        limits: tuple[float, float],
        holds_heights: bool = True,
    ) -> Self | None:
        """Open one file, or those among many that lie near the scene. Return None if none of many does."""
        source = tiles[0] if len(tiles) == 1 else join(tiles, longitude, latitude, holds_heights)
        return cls(source, longitude, latitude, limits, holds_heights) if source else None

    def averaged(self, pixels: float) -> Self:
        coarser = copy.copy(self)
        coarser._pixels_averaged = max(pixels, 1.0)
        return coarser

    def raised(self) -> Self:
        """Return the same raster with no value under 0."""
        other = copy.copy(self)
        other._is_raised = True
        return other

    def filled(self, longitude: np.ndarray, latitude: np.ndarray) -> Self:
        """Return the same raster with its voids near these degrees interpolated, and with 0 beyond its tiles."""
        margins = np.array([[-_FILLED_BEYOND_M], [_FILLED_BEYOND_M]]) / self.posting_m
        row, column = self.pixel(longitude.ravel(), latitude.ravel())
        rows = _span(_extent(row + margins), self._file.height)
        columns = _span(_extent(column + margins), self._file.width)

        def filling() -> _Filling:
            if not (rows and columns):
                return np.zeros((2, 2), np.float32), range(2), range(2)
            window = self._read(rows, columns, Resampling.average)
            places = (
                np.linspace(span.start, span.stop - 1, size)
                for span, size in zip((rows, columns), window.shape, strict=True)
            )
            window[~self.covers(*np.meshgrid(*places, indexing="ij", sparse=True))] = 0
            return np.nan_to_num(fillnodata(window, np.isfinite(window), _LARGEST_WINDOW)), rows, columns

        other = copy.copy(self)
        other._filling = cache(filling)
        return other

    def covers(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Tell whether a tile lies at each of these pixels, though it may have a void there."""
        parts = [part[1:] for part in self._source.parts] if isinstance(self._source, Mosaic) else []
        parts = parts or [(range(self._file.height), range(self._file.width))]
        inside = np.zeros(np.broadcast_shapes(row.shape, column.shape), bool)
        for rows, columns in parts:
            inside |= ((row > rows.start - 1) & (row < rows.stop)) & (
                (column > columns.start - 1) & (column < columns.stop)
            )
        return inside

    def meets(self, longitude: np.ndarray, latitude: np.ndarray) -> bool:
        """Tell whether it overlaps the box around these degrees."""
        row, column = self.pixel(longitude, latitude)
        turns = (0, self._columns_per_turn, -self._columns_per_turn)
        meets_columns = any(_span(_extent(column), self._file.width, turn) for turn in turns)
        return meets_columns and bool(_span(_extent(row), self._file.height))

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.nan_to_num(self._from_lonlat.transform(longitude, latitude), posinf=np.nan, neginf=np.nan)
        if self._mid_longitude is not None:
            x = unwrapped(x, self._mid_longitude)
        inverse = ~self._file.transform
        row = inverse.d * x + inverse.e * y + inverse.f
        column = inverse.a * x + inverse.b * y + inverse.c
        return row - 0.5, column - 0.5  # Pixels count from centres, not from corners.

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        def interpolate(window: np.ndarray, to_window: np.ndarray, out: np.ndarray) -> None:
            bilinear(window, np.ravel(row).astype(float), np.ravel(column).astype(float), to_window, out.reshape(-1))

        thinning = Resampling.average if row.size > _FEW_POINTS else Resampling.nearest
        return self._sampled(_extent(row), _extent(column), np.zeros(2), row.shape, interpolate, thinning)

    def sample_patch(self, row: np.ndarray, column: np.ndarray, origin: np.ndarray) -> np.ndarray:
        def interpolate(window: np.ndarray, to_window: np.ndarray, out: np.ndarray) -> None:
            if row.dtype == np.float32:
                bilinear_patch(window, row, column, to_window, out)
            else:
                bilinear(window, row.reshape(-1), column.reshape(-1), to_window, out.reshape(-1))

        return self._sampled(
            border_extent(row), border_extent(column), origin, row.shape, interpolate, Resampling.average
        )

    def _sampled(
        self,
        row_extent: _Extent,
        column_extent: _Extent,
        origin: np.ndarray,
        shape: tuple[int, ...],
        interpolate: _Interpolate,
        thinning: Resampling,
    ) -> np.ndarray:
        """Interpolate in the window that holds these places, which count from `origin`, and past any seam."""

        def from_window(window: np.ndarray, rows: range, columns: range, turn: float = 0.0) -> np.ndarray:
            down = _to_window(origin[0], rows, window.shape[0])
            across = _to_window(origin[1] + turn, columns, window.shape[1])
            found = new_field(*shape)
            interpolate(window, np.array([down, across]), found)
            return found

        values = None
        rows = _span(row_extent, self._file.height, origin[0])
        for turn in dict.fromkeys((0, self._columns_per_turn, -self._columns_per_turn)):
            columns = _span(column_extent, self._file.width, origin[1] + turn)
            if rows and columns:
                found = from_window(self._read(rows, columns, thinning), rows, columns, turn)
                values = found if values is None else np.where(np.isnan(values), found, values)
        values = np.full(shape, np.nan, np.float32) if values is None else values
        if self._filling and np.isnan(values).any():
            np.copyto(values, np.nan_to_num(from_window(*self._filling())), where=np.isnan(values))
        return np.maximum(values, 0, out=values) if self._is_raised else values

    def _read(self, rows: range, columns: range, thinning: Resampling) -> np.ndarray:
        """Return a window as float32, of two or more rows and columns."""
        sizes = (math.ceil(len(span) / self._pixels_averaged) for span in (rows, columns))
        height, width = (min(max(size, 2), _LARGEST_WINDOW) for size in sizes)
        if (height, width) == (len(rows), len(columns)):
            return self._band.window(rows, columns)
        method = thinning if len(rows) < _LARGEST_AVERAGED else Resampling.nearest
        return self._band.resampled(rows, columns, (height, width), method)


def _to_window(origin: float, pixels: range, size: int) -> tuple[float, float]:
    """Return the scale and offset from places that count from `origin` to a window of `size` on these pixels."""
    scale = size / len(pixels)
    return scale, (origin - pixels.start + 0.5) * scale - 0.5


def _extent(places: np.ndarray) -> _Extent:
    return np.fmin.reduce(places, None), np.fmax.reduce(places, None)


def _span(extent: _Extent, size: int, origin: float = 0.0) -> range:
    """Return the pixels along one axis that places need, counted from `origin`. There may be none."""
    low = extent[0] + origin
    high = extent[1] + origin
    if not (low <= size and high >= -1):
        return range(0)
    return range(int(max(low - _SPARE_PIXELS, 0)), int(min(high + 2 * _SPARE_PIXELS, size)))


class Band:
    """Values are multiplied by `unit`, and those outside `limits` are no data. Any thread may read."""

    def __init__(
        self, file: rasterio.DatasetReader, name: str, unit: float, limits: tuple[float, float], seam_pixels: int
    ) -> None:
        self._seam_pixels = seam_pixels
        self._file = file
        self._name = name
        self._limits = limits
        self._scale = file.scales[0] * unit
        self._offset = file.offsets[0] * unit
        # GDAL makes a mask by reading the band again, so a plain value for no data is looked for here.
        self._has_mask = file.mask_flag_enums[0] not in ([MaskFlags.all_valid], [MaskFlags.nodata])
        self._no_data = None if self._has_mask else file.nodata
        self._blocks: OrderedDict[tuple[int, int], np.ndarray] = OrderedDict()  # The one used last comes last.
        self._lock = threading.Lock()

    def window(self, rows: range, columns: range) -> np.ndarray:
        out = np.empty((len(rows), len(columns)), np.float32)
        for top in range(rows.start // _BLOCK * _BLOCK, rows.stop, _BLOCK):
            for left in range(columns.start // _BLOCK * _BLOCK, columns.stop, _BLOCK):
                target = out[max(top - rows.start, 0) :, max(left - columns.start, 0) :]
                source = self._block(top, left)[max(rows.start - top, 0) :, max(columns.start - left, 0) :]
                shared = np.s_[: min(len(target), len(source)), : min(target.shape[1], source.shape[1])]
                target[shared] = source[shared]
        return out

    def resampled(self, rows: range, columns: range, shape: tuple[int, int], method: Resampling) -> np.ndarray:
        window = Window(columns.start, rows.start, len(columns), len(rows))
        try:
            with _GDAL_LOCK, _small_cache(), offline():
                stored = self._file.read(1, window=window, out_shape=shape, masked=self._has_mask, resampling=method)
        except rasterio.errors.RasterioError as error:
            raise DataError(f"{self._name}: cannot be read: {error.__cause__ or error}") from None
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.ma.filled(stored.astype(np.float32, copy=False), np.nan)
            if self._no_data is not None:
                values[stored == self._no_data] = np.nan
            if self._scale != 1 or self._offset:
                values = values * self._scale + self._offset
            values[(values < self._limits[0]) | (values > self._limits[1])] = np.nan
        return _bridged(_bridged(values, self._seam_pixels).T, self._seam_pixels).T if self._seam_pixels else values

    def _block(self, top: int, left: int) -> np.ndarray:
        with self._lock:
            if (top, left) not in self._blocks:
                spare = self._seam_pixels  # A seam at the block's edge is bridged to the next block.
                rows = range(max(top - spare, 0), min(top + _BLOCK + spare, self._file.height))
                columns = range(max(left - spare, 0), min(left + _BLOCK + spare, self._file.width))
                values = self.resampled(rows, columns, (len(rows), len(columns)), Resampling.nearest)
                self._blocks[top, left] = values[top - rows.start :, left - columns.start :][:_BLOCK, :_BLOCK]
                if len(self._blocks) > _KEPT_BLOCKS:
                    self._blocks.popitem(last=False)
            self._blocks.move_to_end((top, left))
            return self._blocks[top, left]


def _bridged(values: np.ndarray, widest: int) -> np.ndarray:
    """Interpolate linearly along each row over runs of up to `widest` NaN, in place."""
    row, first, stop = enclosed_voids(values)
    for step in range(widest):
        on = (stop - first <= widest) & (first + step < stop)
        before, after = values[row[on], np.array([first[on] - 1, stop[on]])]
        values[row[on], first[on] + step] = before + (after - before) * (step + 1) / (stop - first + 1)[on]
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
