"""What is known of the ground: its heights, and points on it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from sarproc.datatypes.result import ReadOnlyArrays
from sarproc.geometry import earth


@dataclass(frozen=True, eq=False)
class Points(ReadOnlyArrays):
    """Named ground points."""

    names: list[str]
    places: np.ndarray  # (n, 3): longitude and latitude in degrees, height in m
    pixels: np.ndarray  # (n, 2): line and sample in the image, or NaN

    @property
    def ecef(self) -> np.ndarray:
        """(n, 3) Earth-fixed metres."""
        return earth.to_ecef(np.radians(self.places[:, 0]), np.radians(self.places[:, 1]), self.places[:, 2])


class Layer(Protocol):
    """A raster of metres. Its pixel coordinates are smooth in position, so they can be interpolated."""

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column from degrees; longitudes are continuous across the scene."""

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """float32 values, NaN where there are none."""


@dataclass(frozen=True, eq=False)
class Heights:
    """Metres above the ellipsoid under one scene: the sum of the layers, a DEM and its geoid, and a constant."""

    layers: tuple[Layer, ...]
    constant: float
    lowest: float  # with a margin
    mean: float
    highest: float  # likewise
    posting_m: float = np.inf  # the DEM's pixel size
    files: tuple[Path, ...] = ()

    @classmethod
    def level(cls, height: float) -> "Heights":
        return cls(layers=(), constant=height, lowest=height, mean=height, highest=height)


@dataclass(frozen=True, eq=False)
class Terrain:
    """Level ground at `height` metres above the ellipsoid, or a DEM; and any control points."""

    height: float = 0.0
    dem: Callable[[np.ndarray, np.ndarray], Heights] | None = None  # from longitudes and latitudes over a scene
    control_points: Points | None = None

    def heights_under(self, points: np.ndarray) -> Heights:
        """Of the scene over which the Earth-fixed `points` (..., 3) are spread."""
        if self.dem is None:
            return Heights.level(self.height)
        longitude, latitude = earth.to_lonlat_deg(points)
        return self.dem(earth.unwrapped(longitude, float(longitude.flat[0])), latitude)
