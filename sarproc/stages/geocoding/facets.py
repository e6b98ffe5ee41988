"""The terrain as the radar sees it: the lit area of its facets, summed in radar geometry.

This is the sum of Small's terrain flattening. The facets are laid along profiles of equal zero-Doppler time. The area
that one shows to the radar is then its slant range, times the look angle that it spans, times the profiles' spacing.
Layover adds up by itself, and what lies in shadow spans no angle.
"""

import math
from collections.abc import Callable

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.datatypes.terrain import Heights
from sarproc.geometry import earth
from sarproc.kernels.facets import LAST_COLUMN, new_walks, sum_facets
from sarproc.kernels.fields import padded
from sarproc.stages.geocoding.patches import Geo2RdrInterpolator
from sarproc.stages.geocoding.swath_grid import SwathGrid

_POINTS_PER_PIECE = 1024  # Chosen: of a profile. Shorter pieces cost more calls, and longer ones leave the cache.
_WIDEST_PIECE_M = 40e3  # Derived: what a piece's nodes can span.
_SPARE_COLUMNS = 2  # Chosen: beyond the reach of the relief.

Weights = Callable[[int, np.ndarray | None], np.ndarray]  # from a piece and its heights, a value for each point


class Facets:
    """The ground that can appear in some windows of a swath grid. They have `shape` cells from their `corners` (n, 2).

    Each window is one of the `patches`, which begin `spare_rows` and `spare_columns` before it.
    """

    def __init__(
        self, grid: SwathGrid, heights: Heights, corners: np.ndarray, shape: tuple[int, int], points_per_cell: int = 1
    ) -> None:
        self.spare_rows, self.spare_columns, after = _reach(grid, heights)
        origins = corners - [self.spare_rows, self.spare_columns]
        self._first_rows = origins[:, 0]
        self._profiles = shape[0] + 2 * self.spare_rows
        points = (self.spare_columns + shape[1] + after) * points_per_cell
        pieces = max(
            ceil_div(points, _POINTS_PER_PIECE), math.ceil(points / points_per_cell * grid.spacing_m / _WIDEST_PIECE_M)
        )
        piece_shape = self._profiles, padded(ceil_div(points, pieces))
        self.patches = Geo2RdrInterpolator(
            grid.geometry, grid, heights, origins, piece_shape, pieces, 1 / points_per_cell
        )
        self._row = grid.row(self.patches.line)
        self.look_angle = self.patches.look_angle()

    def lit_angle(self, window: int, column: np.ndarray, first: float, width: int, *weights: Weights) -> np.ndarray:
        """float32 (weights, rows, width): the weighted radians of look angle that each pixel of a window receives.

        `column` is the field that says in which pixel a point appears, of which the window has `width` from `first`.
        Where the heights have voids, it is NaN.
        """
        patches = self.patches
        mid_angle = self.look_angle[:, window].mean()
        out = np.zeros((len(weights), self._profiles, padded(width)), np.float32)
        walks = new_walks(len(weights), self._profiles)
        for piece in patches.pieces_of(window):
            heights = patches.heights(piece)
            rows = patches.field(self._row, piece, heights, origin=self._first_rows[window])
            columns = patches.field(column, piece, heights, origin=first)
            angles = patches.field(self.look_angle, piece, heights, origin=mid_angle)
            for weigh, walk, sums in zip(weights, walks, out, strict=True):
                sum_facets(rows, columns, angles, weigh(piece, heights), walk, sums)
        unreached = np.clip(np.floor(walks[..., LAST_COLUMN]), 0, width).astype(int)
        for weight, profile in np.argwhere(unreached < width):
            out[weight, profile, unreached[weight, profile] :] = np.nan
        return out[:, self.spare_rows : -self.spare_rows, :width]

    def evenly(self, piece: int, heights: np.ndarray | None) -> np.ndarray:
        """The `Weights` of ground that is the same everywhere."""
        return np.ones(self.patches.shape, np.float32)


def _reach(grid: SwathGrid, heights: Heights) -> tuple[int, int, int]:
    """From how many rows beside a window, and columns before and after it, the relief can reach into it."""
    geometry = grid.geometry
    edges = grid.ground(grid.shape[0] / 2, np.array([0, grid.shape[1]]))
    near, far = earth.incidence(geometry.beam.orbit.state(geometry.mid_time)[0], edges)
    above = heights.highest - grid.height
    below = grid.height - heights.lowest
    longitude, latitude, _ = earth.to_geodetic(edges)
    summits = earth.to_ecef(longitude, latitude, grid.height + max(above, below))
    rows = np.abs(grid.row(geometry.pixel(summits)[0]) - grid.shape[0] / 2).max()
    before_m = below / math.tan(near) + (above + below) * math.tan(far)  # pits appear further, and summits hide
    after_m = above / math.tan(near)  # summits appear nearer
    before, after = (math.ceil(metres / grid.spacing_m) + _SPARE_COLUMNS for metres in (before_m, after_m))
    return math.ceil(rows) + 2, before, after
