"""A map's grid, and the meaning of its values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.numbers import TINY, ceil_div
from sarproc.datatypes.result import ReadOnlyArrays

if TYPE_CHECKING:
    import pyproj

# The bits of mask.tif, and its value for no data.
LAYOVER = 1
SHADOW = 2
FILLED = 4  # The height is not the DEM's, but interpolated or sea level; or it lies below the sea, and is in doubt.
MASK_NO_DATA = 255

# Each raster that a map may have marks its missing pixels with this value and type.
NO_DATA: dict[str, np.generic] = {
    "image": np.float32(np.nan),
    "mask": np.uint8(MASK_NO_DATA),
    "incidence": np.float32(np.nan),
    "gslc": np.complex64(0),
}


def no_data(layer: str) -> np.generic:
    """A further channel's layer is named as `image-HV` is."""
    return NO_DATA[layer.partition("-")[0]]


# Takes a tile's row and column, and its pixels in each of those rasters. Any thread may call it.
TileSink = Callable[[int, int, dict[str, np.ndarray]], None]


@dataclass(frozen=True, eq=False)
class MapGrid(ReadOnlyArrays):
    """North-up pixels in square tiles. `left`, `top` and the steps are in the CRS's units, at pixel corners."""

    crs: "pyproj.CRS"
    from_lonlat: "pyproj.Transformer"
    left: float
    top: float
    step: tuple[float, float]  # The steps in x and in y, both positive.
    spacing_m: float
    shape: tuple[int, int]
    tile: int  # A tile has this many pixels along each side.
    used: np.ndarray  # (tile rows, tile columns), and true for the tiles that the image may touch.

    @property
    def transform(self) -> tuple[float, ...]:
        """The six affine coefficients, in rasterio's order."""
        return self.step[0], 0.0, self.left, 0.0, -self.step[1], self.top

    def coarser(self, factor: int) -> "MapGrid":
        """Return the same tiles, with pixels that are this many times as wide."""
        return replace(
            self,
            step=(self.step[0] * factor, self.step[1] * factor),
            spacing_m=self.spacing_m * factor,
            shape=(ceil_div(self.shape[0], factor), ceil_div(self.shape[1], factor)),
            tile=self.tile // factor,
        )

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the degrees of these pixels' centres."""
        x = self.left + (column + 0.5) * self.step[0]
        y = self.top - (row + 0.5) * self.step[1]
        longitude, latitude = self.from_lonlat.transform(x, y, direction="INVERSE")
        if not np.isfinite([longitude, latitude]).all():
            raise DataError(f"geocoding.crs: {self.crs.name} is not defined over the whole map")
        return longitude, latitude


def from_power(power: np.ndarray, scale: str) -> np.ndarray:
    """Put power on a `geocoding.scale`."""
    if scale == "db":
        return 10 * np.log10(np.maximum(power, np.float32(TINY)))
    return np.sqrt(power) if scale == "amplitude" else power


def to_power(values: np.ndarray, scale: str) -> np.ndarray:
    if scale == "db":
        return 10 ** (values / 10)
    return values**2 if scale == "amplitude" else values
