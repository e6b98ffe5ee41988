"""Georeferenced rasters, such as a DEM and its geoid, read a window at a time."""

import threading
import warnings
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.enums import Resampling
from rasterio.windows import Window

from sarproc.config.models import GeocodingConfig
from sarproc.errors import DataError
from sarproc.kernels.resampling import bilinear
from sarproc.maps import Layer, Terrain, from_lonlat, unwrapped

_LARGEST_WINDOW = 2048  # pixels a side; a finer raster is averaged as it is read
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}


class Raster:
    """A `maps.Layer`: the first band, with no-data and values outside `limits` as NaN."""

    def __init__(self, path: Path, near_longitude: float, limits: tuple[float, float]) -> None:
        self.path, self._limits, self._lock = path, limits, threading.Lock()
        if not path.exists():
            raise DataError(f"{path}: no such file")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                self._file = rasterio.open(path)
        except rasterio.errors.RasterioError as error:
            raise DataError(f"{path}: is not a raster that can be read: {error}") from None
        if self._file.crs is None or self._file.transform.is_identity or not self._file.count:
            raise DataError(f"{path}: has no CRS and geotransform, so its place on the Earth is unknown")
        crs = pyproj.CRS.from_wkt(self._file.crs.to_wkt())
        transformer = from_lonlat(crs)
        if transformer is None:
            raise DataError(f"{path}: there is no known way from WGS 84 to its CRS, {crs.name}")
        self._from_lonlat = transformer
        vertical = crs.axis_info[2].unit_conversion_factor if len(crs.axis_info) > 2 else 1.0
        self._unit = _FEET.get((self._file.units[0] or "").lower(), vertical)
        self._centre = (
            unwrapped(np.array(near_longitude), self._file.xy(0, self._file.width // 2)[0])
            if crs.is_geographic
            else None
        )
        self._turn = 360 / abs(self._file.transform.a or 1) if crs.is_geographic else 0.0

    @property
    def files(self) -> list[Path]:
        return [path for path in map(Path, self._file.files) if path.is_file()]

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = (
            np.nan_to_num(a, posinf=np.nan, neginf=np.nan) for a in self._from_lonlat.transform(longitude, latitude)
        )
        if self._centre is not None:
            x = unwrapped(x, float(self._centre))
        a, b, c, d, e, f = (~self._file.transform)[:6]
        return d * x + e * y + f - 0.5, a * x + b * y + c - 0.5

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        values = self._sample(row, column)
        for turn in (self._turn, -self._turn):  # a scene across the raster's own seam
            if turn and np.isnan(values).any():
                values = np.where(np.isnan(values), self._sample(row, column + turn), values)
        return values

    def _sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        out, spans = np.full(row.shape, np.nan, np.float32), []
        for place, size in ((row, self._file.height), (column, self._file.width)):
            low, high = np.fmin.reduce(place, None), np.fmax.reduce(place, None)
            if not (low <= size and high >= -1):
                return out
            spans.append((int(max(low - 2, 0)), int(min(high + 4, size))))
        shape = [min(stop - first, _LARGEST_WINDOW) for first, stop in spans]
        method = Resampling.average if spans[0][1] - spans[0][0] < 4 * _LARGEST_WINDOW else Resampling.nearest
        try:
            with self._lock:
                window = self._file.read(
                    1, window=Window.from_slices(*spans), out_shape=tuple(shape), masked=True, resampling=method
                )
        except rasterio.errors.RasterioError as error:
            raise DataError(f"{self.path}: cannot be read: {error.__cause__ or error}") from None
        with np.errstate(over="ignore", invalid="ignore"):
            values = (
                window.astype(np.float32).filled(np.nan) * self._file.scales[0] + self._file.offsets[0]
            ) * self._unit
            values[(values < self._limits[0]) | (values > self._limits[1])] = np.nan
        y, x = (
            (np.asarray(place, float).ravel() - first + 0.5) * (size / (stop - first)) - 0.5
            for place, (first, stop), size in zip((row, column), spans, shape, strict=True)
        )
        bilinear(values, y, x, out.reshape(-1))
        return out


def open_terrain(config: GeocodingConfig, longitude: np.ndarray, latitude: np.ndarray) -> tuple[Terrain, list[Path]]:
    """The DEM and its datum, with their statistics at these points (degrees) of the scene; and the files read."""
    assert config.dem is not None
    lon, lat = float(longitude.flat[longitude.size // 2]), float(latitude.flat[latitude.size // 2])
    rasters = [Raster(config.dem, lon, (-1000, 9000))]
    constant = config.dem_datum if isinstance(config.dem_datum, float) else 0.0
    heights = rasters[0].sample(*rasters[0].pixel(longitude, latitude)) + constant
    if isinstance(config.dem_datum, Path):
        rasters.append(Raster(config.dem_datum, lon, (-200, 200)))
        geoid = rasters[1].sample(*rasters[1].pixel(longitude, latitude))
        if np.isnan(geoid[np.isfinite(heights)]).any():
            raise DataError(f"{config.dem_datum}: geocoding.dem_datum gives no geoid heights for part of the scene")
        heights += geoid
    if np.isnan(heights).all():
        raise DataError(f"{config.dem}: has no heights under the scene, which is near {lat:.3f}° N, {lon:.3f}° E")
    low, mean, high = (float(f(heights)) for f in (np.nanmin, np.nanmean, np.nanmax))
    margin = 50 + 0.1 * (high - low)  # for peaks and pits between the points
    posting = 111.0 / max(
        float(np.hypot(*np.diff(rasters[0].pixel(np.full(2, lon), lat + np.array([0, 1e-3])))[:, 0])), 1e-6
    )
    layers: list[Layer] = [*rasters]
    return Terrain(layers, constant, low - margin, round(mean, 1), high + margin, posting), [
        f for r in rasters for f in r.files
    ]
