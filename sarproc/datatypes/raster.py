"""A georeferenced raster as an array, such as a scene's DEM."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarproc.kernels.fields import new_field
from sarproc.kernels.resampling import UNSCALED, bilinear, bilinear_patch, border_extent

_SPARE_PIXELS = 2  # Around a patch's window, for the interpolation.


@dataclass(frozen=True, eq=False)
class Raster:
    """Rows and columns count from 0 at pixel centres. Values are interpolated bilinearly, and NaN is no data."""

    values: np.ndarray  # float32 (rows, columns), at least 2 by 2.
    pixel: Callable[[np.ndarray, np.ndarray], np.ndarray]  # From longitudes and latitudes to (2, ...) rows and columns.
    posting_m: float  # The size of a pixel from north to south.

    def at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        return interpolated(self.values, *self.pixel(longitude, latitude))

    def sample_patch(self, row: np.ndarray, column: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Sample a smooth patch at places (rows, 16 n) from the row and column `origin`. In float32 it is quick."""
        if row.dtype != np.float32:
            return interpolated(self.values, row + origin[0], column + origin[1])
        extents = np.nan_to_num(np.array([border_extent(row), border_extent(column)]) + origin[:, None])
        first = np.clip(extents[:, 0] - _SPARE_PIXELS, 0, np.subtract(self.values.shape, 2)).astype(int)
        stop = np.clip(extents[:, 1] + 2 * _SPARE_PIXELS, first + 2, self.values.shape).astype(int)
        window = np.array(self.values[first[0] : stop[0], first[1] : stop[1]])
        out = new_field(*row.shape)
        bilinear_patch(window, row, column, np.column_stack([np.ones(2), origin - first]), out)
        return out


def interpolated(values: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Interpolate float32 `values` bilinearly. It is NaN beyond the outer pixels' edges, and beside a NaN."""
    out = new_field(*np.shape(row))
    bilinear(
        values,
        np.ravel(row).astype(float, copy=False),
        np.ravel(column).astype(float, copy=False),
        UNSCALED,
        out.reshape(-1),
    )
    return out
