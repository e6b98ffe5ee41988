"""Filling a DEM's voids. Wide ones are bridged on a coarse copy of the whole DEM, and the rest pixel by pixel."""

import numpy as np
from rasterio.fill import fillnodata

from sarproc.datatypes.raster import interpolated
from sarproc.readers.terrain.warping import Mosaic

_COARSE_M = 120  # The copy's pixels are about this large.
_WIDEST_PIXELS = 2048  # Of the copy, over which heights are carried.


class VoidFiller:
    """`heights` are those of the mosaic's window. Beyond the tiles lies the sea, at 0."""

    def __init__(self, mosaic: Mosaic, heights: np.ndarray) -> None:
        window = mosaic.window
        self._mosaic = mosaic
        self._heights = heights
        self._step = step = max(round(_COARSE_M / window.posting_m), 1)
        self._first = np.array([-window.rows.start % step, -window.columns.start % step])  # The same in any window.
        coarse = np.array(heights[self._first[0] :: step, self._first[1] :: step])
        self._was_void = np.isnan(coarse)
        rows, columns = np.array(np.nonzero(self._was_void)) * step + self._first[:, None]
        is_covered = mosaic.covers(rows + window.rows.start, columns + window.columns.start)
        coarse[self._was_void] = np.where(is_covered, np.nan, 0)
        self._coarse = np.nan_to_num(fillnodata(coarse, np.isfinite(coarse), _WIDEST_PIXELS))

    def filled(self, rows: slice) -> np.ndarray:
        """Return these rows of the heights, without voids."""
        reach = 2 * self._step
        start = max(rows.start - reach, 0)
        heights = np.array(self._heights[start : rows.stop + reach])
        row, column = np.nonzero(np.isnan(heights))
        if len(row):
            places = (np.array([row + start, column]) - self._first[:, None]) / self._step
            places = np.clip(places, 0, np.subtract(self._coarse.shape, 1)[:, None])
            is_wide = self._was_void[tuple(np.rint(places).astype(int))]
            heights[row[is_wide], column[is_wide]] = interpolated(self._coarse, *places[:, is_wide])
            if not is_wide.all():
                heights = np.nan_to_num(fillnodata(heights, np.isfinite(heights), reach))
        return heights[rows.start - start : rows.stop - start]
