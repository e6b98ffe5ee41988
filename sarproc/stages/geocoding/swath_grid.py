"""A grid that follows the radar: rows of equal zero-Doppler time, and columns of equal distance on level ground.

An error of the orbit along or across track moves the whole image alike on it, which in slant range it does not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.geometry import earth


@dataclass(frozen=True)
class SwathGrid:
    """Square cells. Rows and columns count from 0 at cell centres, and run on beyond the image."""

    geometry: ImageGeometry
    height: float  # m, of the level ground
    lines_per_row: int
    spacing_m: float
    # Distances are arcs on a sphere that fits the middle of the image.
    orbit_radius: float
    ground_radius: float

    @classmethod
    def of(cls, geometry: ImageGeometry, height: float, spacing_m: float) -> Self:
        """With the spacing rounded to whole lines."""
        line_m = geometry.ground_steps()[0]
        lines_per_row = max(1, round(spacing_m / line_m))
        orbit_radius = earth.norm(geometry.beam.orbit.state(geometry.mid_time)[0])
        ground_radius = earth.norm(geometry.ground(geometry.lines / 2, geometry.samples / 2, height))
        return cls(geometry, height, lines_per_row, lines_per_row * line_m, float(orbit_radius), float(ground_radius))

    @property
    def shape(self) -> tuple[int, int]:
        """The cells that the image fills."""
        return self.geometry.lines // self.lines_per_row, int(self.column(self.geometry.samples - 0.5) + 0.5)

    def line(self, row: ArrayLike) -> np.ndarray:
        return (np.asarray(row) + 0.5) * self.lines_per_row - 0.5

    def row(self, line: ArrayLike) -> np.ndarray:
        return (np.asarray(line) + 0.5) / self.lines_per_row - 0.5

    def sample(self, column: ArrayLike) -> np.ndarray:
        arc = self._arc(-0.5) + (np.asarray(column) + 0.5) * self.spacing_m / self.ground_radius
        sides = self.orbit_radius**2 + self.ground_radius**2
        slant_range = np.sqrt(sides - 2 * self.orbit_radius * self.ground_radius * np.cos(arc))
        return (slant_range - self.geometry.near_range) / self.geometry.sensor.range_step

    def column(self, sample: ArrayLike) -> np.ndarray:
        return (self._arc(sample) - self._arc(-0.5)) * self.ground_radius / self.spacing_m - 0.5

    def ground(self, row: ArrayLike, column: ArrayLike) -> np.ndarray:
        """Earth-fixed points (..., 3) on the level ground."""
        return self.geometry.ground(self.line(row), self.sample(column), self.height)

    def lonlat(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Degrees."""
        return earth.to_lonlat_deg(self.ground(row, column))

    def _arc(self, sample: ArrayLike) -> np.ndarray:
        """Radians at the Earth's centre from nadir, by the law of cosines."""
        sides = self.orbit_radius**2 + self.ground_radius**2 - self.geometry.slant_range(sample) ** 2
        return np.arccos(np.minimum(sides / (2 * self.orbit_radius * self.ground_radius), 1))
