"""What is known of the ground: its heights, and what shows where it lies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sarproc.base.errors import DataError
from sarproc.datatypes.points import Points
from sarproc.datatypes.reference import Layer, Reference
from sarproc.geometry import earth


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
    warnings: tuple[str, ...] = ()  # where the DEM's own description and the config disagree
    datum: str | float | Path | None = None  # of the DEM, as it was settled

    @classmethod
    def level(cls, height: float) -> "Heights":
        return cls(layers=(), constant=height, lowest=height, mean=height, highest=height)

    def at(self, longitude: float, latitude: float) -> float:
        """At these degrees; NaN in a void."""
        place = np.array([longitude]), np.array([latitude])
        return self.constant + sum(float(layer.sample(*layer.pixel(*place))[0]) for layer in self.layers)

    def under(self, points: Points) -> Points:
        """The points, with the ground's height for those that have none."""
        lacking = np.flatnonzero(np.isnan(points.places[:, 2]))
        if not len(lacking):
            return points
        places = points.places.copy()
        for index in lacking:
            places[index, 2] = self.at(places[index, 0], places[index, 1])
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
    dem: Callable[[np.ndarray, np.ndarray], Heights] | None = None  # from longitudes and latitudes over a scene
    control_points: Points | None = None
    height_is_assumed: bool = False  # the user gave neither a height nor a DEM
    reference: Reference | None = None

    def heights_under(self, points: np.ndarray) -> Heights:
        """Of the scene over which the Earth-fixed `points` (..., 3) are spread."""
        if self.dem is None:
            return Heights.level(self.height)
        return self.dem(*earth.continuous_lonlat_deg(points))
