"""Windows of a raster's first band, as float32 with NaN for no data."""

import contextlib
import threading
from collections import OrderedDict
from collections.abc import Iterator

import numpy as np
import rasterio
from rasterio.enums import MaskFlags, Resampling
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.windows import Window

from sarproc.base.errors import DataError
from sarproc.readers.georeferenced import leaving_no_trace

_BLOCK = 512  # Chosen: pixels a side. A map asks for thousands of windows that overlap, and a call to GDAL is slow.
_KEPT_BLOCKS = 32  # Chosen: a megabyte each; enough for a 1″ DEM across any swath.
_CACHE_BYTES = 32 * 2**20  # Chosen: for GDAL's own blocks, which otherwise may take 5 % of the machine's memory.
_GDAL_LOCK = threading.Lock()  # GDAL allows one thread a file, and has one cache for all


class Band:
    """Values are multiplied by `unit`, and those outside `limits` are no data. Any thread may read."""

    def __init__(self, file: rasterio.DatasetReader, name: str, unit: float, limits: tuple[float, float]) -> None:
        self._file = file
        self._name = name
        self._limits = limits
        self._scale = file.scales[0] * unit
        self._offset = file.offsets[0] * unit
        # GDAL makes a mask by reading the band again, so a plain value for no data is looked for here.
        self._has_mask = file.mask_flag_enums[0] not in ([MaskFlags.all_valid], [MaskFlags.nodata])
        self._no_data = None if self._has_mask else file.nodata
        self._blocks: OrderedDict[tuple[int, int], np.ndarray] = OrderedDict()  # the one used last comes last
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
            with _GDAL_LOCK, _small_cache(), leaving_no_trace():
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
        return values

    def _block(self, top: int, left: int) -> np.ndarray:
        with self._lock:
            if (top, left) not in self._blocks:
                rows = range(top, min(top + _BLOCK, self._file.height))
                columns = range(left, min(left + _BLOCK, self._file.width))
                self._blocks[top, left] = self.resampled(rows, columns, (len(rows), len(columns)), Resampling.nearest)
                if len(self._blocks) > _KEPT_BLOCKS:
                    self._blocks.popitem(last=False)
            self._blocks.move_to_end((top, left))
            return self._blocks[top, left]


@contextlib.contextmanager
def _small_cache() -> Iterator[None]:
    """The cache is the whole process's, so a host program gets its own size back."""
    hosts_size = get_gdal_config("GDAL_CACHEMAX")
    set_gdal_config("GDAL_CACHEMAX", min(hosts_size, _CACHE_BYTES))
    try:
        yield
    finally:
        set_gdal_config("GDAL_CACHEMAX", hosts_size)
