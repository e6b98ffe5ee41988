"""What is known of the ground: its heights, named points on it, and what an image can be registered to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.base.messages import Message
from sarproc.datatypes.image import Image
from sarproc.datatypes.raster import Raster
from sarproc.datatypes.result import ReadOnlyArrays
from sarproc.geometry import earth
from sarproc.geometry.area import Box, holds

REACH_M = (30_000, 5000)  # The search reaches this far along track and across. Two-line elements are seldom worse.
# These metres and this share of the relief allow for peaks and pits between the points that are looked at.
_MARGIN_M = 50
_MARGIN_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Points(ReadOnlyArrays):
    """Named ground points. Their place in the image may be given in either of two forms, and is otherwise NaN."""

    names: list[str]
    places: np.ndarray  # (n, 3): longitude and latitude in degrees, and metres above the ellipsoid.
    pixels: np.ndarray  # (n, 2): line and sample, which hold for one image's grid alone.
    times_and_ranges: np.ndarray  # (n, 2): zero-Doppler s from `epoch`, and m. These hold for any grid.
    epoch: datetime | None = None
    notes: tuple[str, ...] = ()  # How their file was read.
    above_sea: bool = False  # The heights count from the sea, until `Heights.under` has added its level.

    @property
    def ecef(self) -> np.ndarray:
        """The Earth-fixed metres, (n, 3)."""
        return earth.to_ecef(np.radians(self.places[:, 0]), np.radians(self.places[:, 1]), self.places[:, 2])

    @property
    def given_by_pixel_alone(self) -> np.ndarray:
        return np.isfinite(self.pixels[:, 0]) & np.isnan(self.times_and_ranges[:, 0])


@dataclass(frozen=True)
class Relief:
    """The DEM that the map is made on."""

    name: str = "the DEM"
    is_asked: bool = True  # False if it is only tried, and must earn its use.


@dataclass(frozen=True, eq=False)
class Picture:
    """The part of a georeferenced image that lies near one scene."""

    averaged: Callable[[float], Raster]  # Takes the metres to which the pixels are averaged.
    posting_m: float


@dataclass(frozen=True)
class Imagery:
    """Any georeferenced image, radar or optical."""

    name: str
    near: Callable[[np.ndarray, np.ndarray], Picture | None]  # Takes a scene's degrees, and may find none.


@dataclass(frozen=True, eq=False)
class Shoreline(ReadOnlyArrays):
    path: Path
    segments: np.ndarray  # (n, 2, 2): the longitude and latitude in degrees of each end.

    @property
    def name(self) -> str:
        return self.path.name


@dataclass(frozen=True, eq=False)
class OtherPass:
    """The complex image of another pass over the same ground, with its correction."""

    path: Path
    image: Image
    further: tuple["OtherPass", ...] = ()  # These lie where it does, and their speckle counts too.

    @property
    def name(self) -> str:
        return self.path.parent.name if self.path.name == "slc.h5" else self.path.name


Reference = Relief | Imagery | Shoreline | OtherPass


@dataclass(frozen=True, eq=False)
class Heights:
    """Metres above the ellipsoid under one scene: a DEM, or else level ground at the `mean`."""

    lowest: float  # This and `highest` include a margin.
    mean: float
    highest: float
    dem: Raster | None = None
    relief_m: float | None = None  # The standard deviation of the DEM's heights.
    messages: tuple[Message, ...] = ()
    unfilled: Raster | None = None  # It is NaN where the heights were filled or raised, or are in doubt.
    datum: str | float | Path | None = None  # What the DEM's own heights were taken to count from.
    sea_level: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # That datum's height, at degrees.
    box_deg: Box = (-180, -90, 180, 90)  # The ground that the DEM was made for.

    @classmethod
    def level(cls, height: float) -> "Heights":
        return cls(height, height, height)

    @property
    def posting_m(self) -> float:
        return self.dem.posting_m if self.dem else np.inf

    def at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Return the heights at these degrees, with NaN in a void."""
        return self.dem.at(longitude, latitude).astype(float) if self.dem else np.full(longitude.shape, self.mean)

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
        if points.above_sea:
            points = self._above_ellipsoid(points)
        lacking = np.flatnonzero(np.isnan(points.places[:, 2]))
        if not len(lacking):
            return points
        places = points.places.copy()
        places[lacking, 2] = self.mean  # A list may hold points of other scenes, whose height does not matter.
        near = lacking[holds(self.box_deg, replace(points, places=places).ecef[lacking])]
        places[near, 2] = self.at(places[near, 0], places[near, 1])
        for index in np.flatnonzero(np.isnan(places[:, 2])):
            raise DataError(
                f"{points.names[index]} has no height, and the DEM has none at {places[index, 1]:.4f}° N,"
                f" {places[index, 0]:.4f}° E; check its place, or give its height_m"
            )
        ground = "the DEM's" if self.dem else f"the ground's, {self.mean:g} m"
        note = f"{len(lacking)} of {len(places)} points have no height, and were given {ground}"
        return replace(points, places=places, notes=(*points.notes, note))

    def _above_ellipsoid(self, points: Points) -> Points:
        if self.sea_level is None or self.datum == "ellipsoid":
            raise DataError(
                "the points' elevations count from the sea, whose level only a DEM with a geoid gives. If they are"
                " above the ellipsoid, call their column height_m"
            )
        places = points.places.copy()
        places[:, 2] += self.sea_level(places[:, 0], places[:, 1])
        return replace(points, places=places, above_sea=False)


@dataclass(frozen=True, eq=False)
class Terrain:
    """Level ground at `height` metres above the ellipsoid, or a DEM; and what may correct the orbit."""

    height: float = 0.0
    dem: Callable[[np.ndarray, np.ndarray], Heights] | None = None  # Takes degrees that are spread over a scene.
    control_points: Points | None = None
    height_is_assumed: bool = False  # The user gave neither a height nor a DEM.
    reference: Reference | None = None
    prefetch: Callable[[], object] | None = None  # Does beforehand some of what `dem` would have to do.
    geoid: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # At degrees. `height` then counts from it.

    def heights_under(self, points: np.ndarray) -> Heights:
        """Return the heights of the scene over which the Earth-fixed `points` (..., 3) are spread."""
        if self.dem:
            return self.dem(*earth.continuous_lonlat_deg(points))
        if self.geoid:
            return Heights.level(
                round(self.height + float(np.nanmean(self.geoid(*earth.continuous_lonlat_deg(points)))), 1)
            )
        return Heights.level(self.height)
