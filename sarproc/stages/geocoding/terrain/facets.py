"""The terrain as the radar sees it, walked along profiles: its illuminated area, its layover and its shadow.

This is the sum of Small's terrain flattening. The facets are laid along profiles of equal zero-Doppler time. The area
that one shows to the radar is then its slant range, times the look angle that it spans, times the profiles' spacing.
Layover adds up by itself, and what lies in shadow spans no angle.
"""

import math
from collections.abc import Callable

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.datatypes.map_grid import LAYOVER, SHADOW, MapGrid
from sarproc.datatypes.terrain import Heights
from sarproc.geometry import earth
from sarproc.kernels.fields import padded
from sarproc.kernels.resampling import nearest_cells
from sarproc.kernels.terrain import LAST_COLUMN, flag_profiles, new_walks, sum_facets
from sarproc.stages.geocoding.geo2rdr import Geo2RdrInterpolator, SwathGrid

_POINTS_PER_PIECE = 1024  # Shorter pieces of a profile cost more calls, and longer ones leave the cache.
_WIDEST_PIECE_M = 40e3  # A piece's nodes can span this much.
_SPARE_COLUMNS = 2  # This many lie beyond the reach of the relief.

Weights = Callable[[int, np.ndarray | None], np.ndarray]  # It gives each point of a piece a value, from its heights.


_STEP_PIXELS = (1, 4)  # Within these, a profile's points lie half the DEM's posting apart.
_BAND_ROWS = (8, 128)  # The number of profiles that are walked together stays between these.
_BAND_M = 20e3  # Within those limits, a band covers this much ground.
_SPARE_LINES = 64  # This many lie beyond the image, for ground that relief moves into it.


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
        """Return (weights, rows, width): the weighted radians of look angle that a window's pixels receive.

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
        """Weigh ground that is the same everywhere."""
        return np.ones(self.patches.shape, np.float32)


def _reach(grid: SwathGrid, heights: Heights) -> tuple[int, int, int]:
    """Return from how many rows beside a window, and columns before and after it, relief can reach into it."""
    geometry = grid.geometry
    edges = grid.ground(grid.shape[0] / 2, np.array([0, grid.shape[1]]))
    near, far = earth.incidence(geometry.beam.orbit.state(geometry.mid_time)[0], edges)
    above = heights.highest - grid.height
    below = grid.height - heights.lowest
    longitude, latitude, _ = earth.to_geodetic(edges)
    summits = earth.to_ecef(longitude, latitude, grid.height + max(above, below))
    rows = np.abs(grid.row(geometry.pixel(summits)[0]) - grid.shape[0] / 2).max()
    before_m = below / math.tan(near) + (above + below) * math.tan(far)  # Pits appear further, and summits hide.
    after_m = above / math.tan(near)  # Summits appear nearer.
    before, after = (math.ceil(metres / grid.spacing_m) + _SPARE_COLUMNS for metres in (before_m, after_m))
    return math.ceil(rows) + 2, before, after


class LayoverShadowMasks:
    """The flags are found on a swath grid, in *bands* of rows. A map's pixel takes those of the nearest cell."""

    def __init__(self, grid: MapGrid, heights: Heights, tiles: Geo2RdrInterpolator) -> None:
        geometry = tiles.geometry
        step_m = float(np.clip(heights.posting_m / 2, *np.multiply(_STEP_PIXELS, grid.spacing_m)))
        swath = SwathGrid.of(geometry, heights.mean, step_m)
        self._tiles = tiles
        self._band_rows = int(np.clip(_BAND_M / swath.spacing_m, *_BAND_ROWS))
        spare_rows = ceil_div(_SPARE_LINES, swath.lines_per_row)
        first_rows = np.arange(-spare_rows, swath.shape[0] + spare_rows + 1, self._band_rows)
        corners = np.column_stack([first_rows, np.zeros_like(first_rows)])
        self._ground = Facets(swath, heights, corners, (self._band_rows, swath.shape[1]))

        # These two fields say where each tile's ground lies, from the first cell of the first band.
        self._row = swath.row(tiles.at_mean_height(tiles.line)) + spare_rows
        self._column = swath.column(tiles.at_mean_height(tiles.sample)) + self._ground.spare_columns
        rows = np.array(tiles.span(self._row)).T + np.array([-1, 1])
        ends = np.clip(rows // self._band_rows, 0, len(first_rows) - 1).astype(int)
        self.bands_under = [range(first, last + 1) for first, last in ends.tolist()]
        self._columns_under = (np.array(tiles.span(self._column)).T + np.array([-2, 2])).astype(int)

    def band(self, index: int) -> np.ndarray:
        """Return the LAYOVER and SHADOW bits of one band, as uint8 (rows, columns)."""
        ground = self._ground
        patches = ground.patches
        pieces = patches.pieces_of(index)
        rows, width = patches.shape
        ranges, look_angles = np.empty((2, rows, len(pieces) * width), np.float32)
        mid_sample = patches.sample[:, index].mean()
        mid_angle = ground.look_angle[:, index].mean()
        for number, piece in enumerate(pieces):
            heights = patches.heights(piece)
            own = np.s_[:, number * width : (number + 1) * width]
            ranges[own] = patches.field(patches.sample, piece, heights, origin=mid_sample)
            look_angles[own] = patches.field(ground.look_angle, piece, heights, origin=mid_angle)
        flags = np.empty(ranges.shape, np.uint8)
        flag_profiles(ranges, look_angles, LAYOVER, SHADOW, flags)
        return flags[ground.spare_rows : -ground.spare_rows]

    def tile(self, index: int, bands: list[np.ndarray]) -> np.ndarray:
        """Return a tile's mask, from the flags of the `bands` under it."""
        width = bands[0].shape[1]
        first, last = np.clip(self._columns_under[index], 0, width - 1)
        flags = np.concatenate([band[:, first : last + 1] for band in bands])
        rows = self._tiles.field(self._row, index, None, origin=self.bands_under[index].start * self._band_rows)
        columns = self._tiles.field(self._column, index, None, origin=first)
        out = np.empty(rows.shape, np.uint8)
        nearest_cells(flags, rows, columns, out)
        return out
