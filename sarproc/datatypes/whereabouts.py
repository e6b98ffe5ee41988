"""Whether ground points lie anywhere near a scene, and what to say if they do not."""

import numpy as np
from numpy.typing import ArrayLike

from sarproc.base.numbers import KILOMETRE
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.geometry import earth

_NEAR_M = 50_000  # Chosen: beyond the scene's corners; five times a poor orbit's error.


class SceneExtent:
    """A scene as a circle on the ground. Longitudes and latitudes are in degrees."""

    def __init__(self, geometry: ImageGeometry) -> None:
        self._centre = geometry.ground(geometry.lines / 2, geometry.samples / 2, geometry.height)
        corners = geometry.ground([[0], [geometry.lines]], [0, geometry.samples], geometry.height)
        self._radius_m = float(earth.norm(corners - self._centre).max())

    def is_near(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        return self.distance_m(longitude, latitude) < self._radius_m + _NEAR_M

    def seen_from(self, longitude: float, latitude: float) -> str:
        """Words that follow the name of a point that is not near."""
        centre_longitude, centre_latitude = earth.to_lonlat_deg(self._centre)
        words = (
            f"lies {self.distance_m(longitude, latitude) / KILOMETRE:.0f} km from the scene, whose centre is at"
            f" longitude {centre_longitude:.3f}, latitude {centre_latitude:.3f}"
        )
        if abs(longitude) <= 90 and self.is_near(latitude, longitude):
            return f"{words}; its longitude and latitude look swapped"
        if self.is_near(-longitude, latitude) or self.is_near(longitude, -latitude):
            return f"{words}; west and south are negative"
        return words

    def distance_m(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        point = earth.to_ecef(np.radians(longitude), np.radians(latitude), 0.0)
        cosine = earth.dot(earth.unit(point), earth.unit(self._centre))
        return earth.MEAN_RADIUS_M * np.arccos(np.clip(cosine, -1, 1))
