"""A georeferenced raster as an array, such as a scene's DEM."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarproc.kernels.fields import new_field
from sarproc.kernels.resampling import bilinear


@dataclass(frozen=True, eq=False)
class Raster:
    """Rows and columns count from 0 at pixel centres. Values are interpolated bilinearly, and NaN is no data."""

    values: np.ndarray  # float32 (rows, columns), at least 2 by 2.
    pixel: Callable[[np.ndarray, np.ndarray], np.ndarray]  # From longitudes and latitudes to (2, ...) rows and columns.
    posting_m: float  # The size of a pixel from north to south.

    def at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        return interpolated(self.values, *self.pixel(longitude, latitude))


def interpolated(values: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Interpolate float32 `values` bilinearly. It is NaN beyond the outer pixels' edges, and beside a NaN."""
    out = new_field(*np.shape(row))
    bilinear(values, np.ravel(row).astype(float, copy=False), np.ravel(column).astype(float, copy=False), out.ravel())
    return out
