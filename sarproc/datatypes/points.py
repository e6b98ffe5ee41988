"""Named ground points: targets to assess, and control points."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sarproc.datatypes.result import ReadOnlyArrays
from sarproc.geometry import earth


@dataclass(frozen=True, eq=False)
class Points(ReadOnlyArrays):
    """Where a point is seen in the image may be given in either of two forms. What is not given is NaN."""

    names: list[str]
    places: np.ndarray  # (n, 3): longitude and latitude in degrees, height in m above the ellipsoid
    pixels: np.ndarray  # (n, 2): line and sample, which hold for one image's grid alone
    times_and_ranges: np.ndarray  # (n, 2): zero-Doppler seconds from `epoch`, and metres, which hold for any
    epoch: datetime | None = None
    notes: tuple[str, ...] = ()  # on how their file was read

    @property
    def ecef(self) -> np.ndarray:
        """(n, 3) Earth-fixed metres."""
        return earth.to_ecef(np.radians(self.places[:, 0]), np.radians(self.places[:, 1]), self.places[:, 2])

    @property
    def given_by_pixel_alone(self) -> np.ndarray:
        """(n,) bool."""
        return np.isfinite(self.pixels[:, 0]) & np.isnan(self.times_and_ranges[:, 0])
