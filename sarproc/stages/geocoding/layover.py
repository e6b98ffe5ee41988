"""Layover and shadow, found by walking the terrain away from the radar."""

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.datatypes.map_grid import LAYOVER, SHADOW, MapGrid
from sarproc.datatypes.terrain import Heights
from sarproc.kernels.resampling import nearest_cells
from sarproc.kernels.slopes import flag_profiles
from sarproc.stages.geocoding.facets import Facets
from sarproc.stages.geocoding.patches import Geo2RdrInterpolator
from sarproc.stages.geocoding.swath_grid import SwathGrid

_STEP_PIXELS = (1, 4)  # Chosen: between the points of a profile; within these, half the DEM's posting.
_BAND_ROWS = (8, 128)  # Chosen: profiles that are walked together; within these,
_BAND_M = 20e3  # Chosen: as many as cover this.
_SPARE_LINES = 64  # Chosen: beyond the image, for ground that relief moves into it.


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

        # Two fields: where each tile's ground lies, from the first cell of the first band.
        self._row = swath.row(tiles.at_mean_height(tiles.line)) + spare_rows
        self._column = swath.column(tiles.at_mean_height(tiles.sample)) + self._ground.spare_columns
        rows = np.array(tiles.span(self._row)).T + np.array([-1, 1])
        ends = np.clip(rows // self._band_rows, 0, len(first_rows) - 1).astype(int)
        self.bands_under = [range(first, last + 1) for first, last in ends.tolist()]  # each tile
        self._columns_under = (np.array(tiles.span(self._column)).T + np.array([-2, 2])).astype(int)

    def band(self, index: int) -> np.ndarray:
        """uint8 (rows, columns) of LAYOVER and SHADOW bits."""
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
        """uint8 (tile, tile), from the flags of the `bands` under it."""
        width = bands[0].shape[1]
        first, last = np.clip(self._columns_under[index], 0, width - 1)
        flags = np.concatenate([band[:, first : last + 1] for band in bands])
        rows = self._tiles.field(self._row, index, None, origin=self.bands_under[index].start * self._band_rows)
        columns = self._tiles.field(self._column, index, None, origin=first)
        out = np.empty(rows.shape, np.uint8)
        nearest_cells(flags, rows, columns, out)
        return out
