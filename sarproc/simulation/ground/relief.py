"""The true shape of a scene's ground: smooth mountains, generated hills, or a user's DEM.

Heights are looked up in two steps. `place` turns degrees into coordinates of the relief's own, which are smooth and so
can be interpolated. `height` then gives the metres above the ellipsoid there.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
from scipy.ndimage import map_coordinates

from sarproc.base.errors import ConfigError
from sarproc.readers.terrain.tiles import Tile, crs_of, open_georeferenced
from sarproc.simulation.ground import landscape
from sarproc.simulation.scene import Ground

DEGREE_M = 111_200.0  # Derived: one degree of a great circle of the Earth's mean radius is this long.
_MOST_DEM_PIXELS = 4e8  # A scene's DEM is read whole.


@dataclass(frozen=True)
class GeneratedRelief:
    """Mountains and hills on the level ground. Its coordinates are metres east and north of the scene's centre."""

    ground: Ground
    centre_deg: np.ndarray
    hills: np.ndarray | None  # A picture like the landscape's.

    def place(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre_longitude, centre_latitude = self.centre_deg
        east = ((longitude - centre_longitude + 180) % 360 - 180) * DEGREE_M * np.cos(np.radians(centre_latitude))
        return east, (latitude - centre_latitude) * DEGREE_M

    def height(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        east, north = np.broadcast_arrays(east, north)
        height = np.full(east.shape, self.ground.height_m)
        if self.ground.relief_m:
            height += self.ground.relief_m * landscape.mountains(east, north)
        if self.hills is not None:
            middle = (landscape.SIZE - 1) / 2
            rows = middle - north / landscape.PIXEL_M
            columns = middle + east / landscape.PIXEL_M
            height += _looked_up(self.hills, rows, columns, beyond="mirror")
        return height


class DemRelief:
    """The first band of a raster, bilinear between its pixels' centres. Its coordinates are rows and columns."""

    def __init__(self, path: Path, void_m: float) -> None:
        with open_georeferenced(Tile(path)) as file:
            if file.width * file.height > _MOST_DEM_PIXELS:
                raise ConfigError(f"ground.dem: {path.name} is too large to hold; cut it to the scene")
            self._heights = np.nan_to_num(file.read(1, masked=True).astype(np.float32).filled(np.nan), nan=void_m)
            self._to_pixels = ~file.transform
            self._to_map = pyproj.Transformer.from_crs(4326, pyproj.CRS(crs_of(file)).to_2d(), always_xy=True)

    def place(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        longitude, latitude = map(np.array, np.broadcast_arrays(longitude, latitude))
        x, y = self._to_map.transform(longitude, latitude)
        a, b, c, d, e, f = self._to_pixels[:6]
        return d * x + e * y + f - 0.5, a * x + b * y + c - 0.5

    def height(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return _looked_up(self._heights, row, column, beyond="nearest").astype(float)


def _looked_up(picture: np.ndarray, rows: np.ndarray, columns: np.ndarray, beyond: str) -> np.ndarray:
    return map_coordinates(picture, [np.ravel(rows), np.ravel(columns)], order=1, mode=beyond).reshape(np.shape(rows))
