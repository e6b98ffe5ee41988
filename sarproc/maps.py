"""Map grids, and the ground that is draped on them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sarproc.geometry.earth import SEMI_MAJOR_M

if TYPE_CHECKING:
    import pyproj

LAYOVER, SHADOW, MASK_NO_DATA = 1, 2, 255


def from_lonlat(crs: "pyproj.CRS", past_seam: bool = False) -> "pyproj.Transformer | None":
    """From WGS 84 degrees; None where PROJ would have to ignore a change of datum, as it silently does by default."""
    import pyproj

    same_ellipsoid = abs(getattr(crs.ellipsoid, "semi_major_metre", 0) - SEMI_MAJOR_M) < 1
    guessing = None if same_ellipsoid else False  # True would switch `force_over` off
    try:
        return pyproj.Transformer.from_crs(
            4326, crs.to_2d(), always_xy=True, allow_ballpark=guessing, force_over=past_seam
        )
    except pyproj.exceptions.ProjError:
        return None


@dataclass(frozen=True, eq=False)
class MapGrid:
    """North-up pixels in square tiles. `left`, `top` and the steps are in the CRS's units, at pixel corners."""

    crs: "pyproj.CRS"
    from_lonlat: "pyproj.Transformer"
    left: float
    top: float
    step: tuple[float, float]  # x and y, both positive
    spacing_m: float
    shape: tuple[int, int]
    tile: int
    used: np.ndarray  # (tile rows, tile columns) bool: the tiles that the image may touch

    @property
    def transform(self) -> tuple[float, ...]:
        """The six affine coefficients, in rasterio's order."""
        return self.step[0], 0.0, self.left, 0.0, -self.step[1], self.top

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Degrees, of pixel centres."""
        x, y = self.left + (column + 0.5) * self.step[0], self.top - (row + 0.5) * self.step[1]
        return self.from_lonlat.transform(x, y, direction="INVERSE")


class Layer(Protocol):
    """A raster of metres. Its pixel coordinates are smooth in position, so they can be interpolated."""

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column from degrees; longitudes are continuous across the scene."""

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """float32 values, NaN where there are none."""


@dataclass(frozen=True, eq=False)
class Terrain:
    """Heights above the ellipsoid: the sum of the layers and a constant."""

    layers: list[Layer]
    constant: float
    lowest: float  # under the scene, with a margin
    mean: float
    highest: float
    posting_m: float = np.inf

    @classmethod
    def level(cls, height: float) -> "Terrain":
        return cls([], height, height, height, height)


def unwrapped(longitude: np.ndarray, centre: float) -> np.ndarray:
    """Degrees within half a turn of `centre`."""
    return centre + (longitude - centre + 180) % 360 - 180


def from_power(power: np.ndarray, scale: str) -> np.ndarray:
    """In a `geocoding.scale`."""
    if scale == "db":
        return 10 * np.log10(np.maximum(power, np.float32(1e-30)))
    return np.sqrt(power) if scale == "amplitude" else power


def to_power(values: np.ndarray, scale: str) -> np.ndarray:
    return 10 ** (values / 10) if scale == "db" else values**2 if scale == "amplitude" else values
