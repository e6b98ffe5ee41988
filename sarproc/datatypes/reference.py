"""What an image can be registered to."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from sarproc.datatypes.result import ReadOnlyArrays

REACH_M = (30_000, 5000)  # Chosen: of the search, along track and across. Two-line elements are seldom worse.


class Layer(Protocol):
    """A georeferenced raster. Its pixel coordinates are smooth in position, so they can be interpolated."""

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column from degrees; longitudes are continuous across the scene."""

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """float32 values, NaN where there are none."""

    def sample_patch(self, row: np.ndarray, column: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The same, faster, for a smooth patch: float32 places (rows, 16 n) from the row and column `origin`."""

    def averaged(self, pixels: float) -> "Layer":
        """The same raster, whose values are the means of so many pixels a side."""


@dataclass(frozen=True)
class Relief:
    """The DEM that the map is made on."""


@dataclass(frozen=True, eq=False)
class Picture:
    """The part of a georeferenced image that lies near one scene."""

    layer: Layer
    posting_m: float
    files: tuple[Path, ...]


@dataclass(frozen=True)
class Imagery:
    """Any georeferenced image, radar or optical."""

    path: Path
    near: Callable[[np.ndarray, np.ndarray], Picture | None]  # from degrees over a scene; None if it lies elsewhere


@dataclass(frozen=True, eq=False)
class Shoreline(ReadOnlyArrays):
    path: Path
    segments: np.ndarray  # (n, 2, 2): the longitude and latitude in degrees of each end


Reference = Relief | Imagery | Shoreline
