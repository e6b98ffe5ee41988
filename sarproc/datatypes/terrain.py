"""What is known of the ground: its heights, named points on it, and what an image can be registered to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Protocol

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes.image import Image
from sarproc.datatypes.result import ReadOnlyArrays
from sarproc.geometry import earth

REACH_M = (30_000, 5000)  # The search reaches this far along track and across. Two-line elements are seldom worse.
# These metres and this share of the relief allow for peaks and pits between the points that are looked at.
_MARGIN_M = 50
_MARGIN_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Points(ReadOnlyArrays):
    """Named ground points. Their place in the image may be given in either of two forms, and is otherwise NaN."""

    names: list[str]
    places: np.ndarray  # It is (n, 3): longitude and latitude in degrees, and metres above the ellipsoid.
    pixels: np.ndarray  # It is (n, 2): line and sample, which hold for one image's grid alone.
    times_and_ranges: np.ndarray  # It is (n, 2): zero-Doppler s from `epoch`, and m. These hold for any grid.
    epoch: datetime | None = None
    notes: tuple[str, ...] = ()  # These say how their file was read.

    @property
    def ecef(self) -> np.ndarray:
        """These are the Earth-fixed metres, (n, 3)."""
        return earth.to_ecef(np.radians(self.places[:, 0]), np.radians(self.places[:, 1]), self.places[:, 2])

    @property
    def given_by_pixel_alone(self) -> np.ndarray:
        return np.isfinite(self.pixels[:, 0]) & np.isnan(self.times_and_ranges[:, 0])


class Layer(Protocol):
    """A georeferenced raster. Its pixel coordinates are smooth in position, so they can be interpolated."""

    def pixel(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column at these degrees, whose longitudes are continuous across the scene."""

    def sample(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return float32 values, with NaN where there are none."""

    def sample_patch(self, row: np.ndarray, column: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Sample a smooth patch at places (rows, 16 n) from the row and column `origin`. In float32 it is quick."""

    def averaged(self, pixels: float) -> "Layer":
        """Return the same raster, whose values are the means of so many pixels a side."""


def enclosed_voids(values: np.ndarray) -> np.ndarray:
    """Return (3, n): the row, first column and stop column of each run of NaN that has a value at both ends."""
    rows, edges = np.nonzero(np.diff(np.isnan(values), prepend=False, append=False))
    runs = np.array([rows[::2], edges[::2], edges[1::2]])
    return runs[:, (runs[1] > 0) & (runs[2] < values.shape[1])]


@dataclass(frozen=True)
class Relief:
    """The DEM that the map is made on."""

    name: str = "the DEM"


@dataclass(frozen=True, eq=False)
class Picture:
    """The part of a georeferenced image that lies near one scene."""

    layer: Layer
    posting_m: float


@dataclass(frozen=True)
class Imagery:
    """Any georeferenced image, radar or optical."""

    name: str
    near: Callable[[np.ndarray, np.ndarray], Picture | None]  # It takes a scene's degrees, and may find none.


@dataclass(frozen=True, eq=False)
class Shoreline(ReadOnlyArrays):
    path: Path
    segments: np.ndarray  # It is (n, 2, 2): the longitude and latitude in degrees of each end.

    @property
    def name(self) -> str:
        return self.path.name


@dataclass(frozen=True, eq=False)
class OtherPass:
    """The complex image of another pass over the same ground, with its correction."""

    path: Path
    image: Image

    @property
    def name(self) -> str:
        return self.path.parent.name if self.path.name == "slc.h5" else self.path.name


Reference = Relief | Imagery | Shoreline | OtherPass


@dataclass(frozen=True, eq=False)
class Heights:
    """Metres above the ellipsoid under one scene: the sum of the layers, a DEM and its geoid, and a constant."""

    layers: tuple[Layer, ...]
    constant: float
    lowest: float  # This and `highest` include a margin.
    mean: float
    highest: float
    relief_m: float | None = None  # A DEM's heights have this standard deviation.
    posting_m: float = np.inf  # This is the DEM's pixel size.
    warnings: tuple[str, ...] = ()  # These say where the DEM's own description and the config disagree.
    unfilled: Layer | None = None  # If the DEM's voids were filled, this is the DEM with them.
    datum: str | float | Path | None = None  # The DEM's heights were taken to count from this.

    @classmethod
    def level(cls, height: float) -> "Heights":
        return cls(layers=(), constant=height, lowest=height, mean=height, highest=height)

    def at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Return the heights at these degrees, with NaN in a void."""
        level = np.full(longitude.shape, self.constant)
        return sum((layer.sample(*layer.pixel(longitude, latitude)) for layer in self.layers), level)

    def including(self, heights: np.ndarray) -> "Heights":
        """Widen the span to hold these heights, and the peaks and pits between the points where they were taken."""
        if not np.isfinite(heights).any():
            return self
        lowest = float(np.nanmin(heights))
        highest = float(np.nanmax(heights))
        margin = _MARGIN_M + _MARGIN_SHARE * (highest - lowest)
        return replace(self, lowest=min(self.lowest, lowest - margin), highest=max(self.highest, highest + margin))

    def under(self, points: Points) -> Points:
        """Return the points, with the ground's height for those that have none."""
        lacking = np.flatnonzero(np.isnan(points.places[:, 2]))
        if not len(lacking):
            return points
        places = points.places.copy()
        for index in lacking:
            places[index, 2] = self.at(places[[index], 0], places[[index], 1])[0]
            if np.isnan(places[index, 2]):
                raise DataError(
                    f"{points.names[index]} has no height, and the DEM has none at {places[index, 1]:.4f}° N,"
                    f" {places[index, 0]:.4f}° E; check its place, or give its height_m"
                )
        ground = "the DEM's" if self.layers else f"the ground's, {self.constant:g} m"
        note = f"{len(lacking)} of {len(places)} points have no height, and were given {ground}"
        return replace(points, places=places, notes=(*points.notes, note))


@dataclass(frozen=True, eq=False)
class Terrain:
    """Level ground at `height` metres above the ellipsoid, or a DEM; and what may correct the orbit."""

    height: float = 0.0
    dem: Callable[[np.ndarray, np.ndarray], Heights] | None = None  # It takes degrees that are spread over a scene.
    control_points: Points | None = None
    height_is_assumed: bool = False  # The user gave neither a height nor a DEM.
    reference: Reference | None = None
    prefetch: Callable[[], object] | None = None  # It does beforehand some of what `dem` would have to do.

    def heights_under(self, points: np.ndarray) -> Heights:
        """Return the heights of the scene over which the Earth-fixed `points` (..., 3) are spread."""
        if self.dem is None:
            return Heights.level(self.height)
        return self.dem(*earth.continuous_lonlat_deg(points))
