"""A tile of an overview from the level below it.

Readers take an overview to cover the same ground as the map. So where a level has an odd size, a pixel of the next
covers a little less than two of its own, and the two grids part by up to one pixel at the far side.
"""

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels.resampling import shrink
from sarproc.kernels.simd import LANES

_TAPS = 3  # Derived: a pixel that is up to two wide touches so many.


def coarser_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return ceil_div(shape[0], 2), ceil_div(shape[1], 2)


def room_for_finer(size: int, dtype: np.dtype) -> np.ndarray:
    """For the four tiles below one of an overview, after one more row and column. Any columns beyond are spare."""
    finer = np.empty((1 + 2 * size, 2 * size + LANES), dtype)
    finer[:, 1 + 2 * size :] = 0
    return finer


def overview_tile(finer: np.ndarray, finer_shape: tuple[int, int], row: int, column: int) -> np.ndarray:
    """The tile at this `row` and `column`: means by area of a float map, and the nearest pixel of any other."""
    size = (len(finer) - 1) // 2
    edges = np.array([_edges(extent, index, size) for extent, index in zip(finer_shape, (row, column), strict=True)])
    if finer.dtype.kind != "f":
        rows, columns = np.minimum((edges[:, :-1] + edges[:, 1:]) / 2, 2 * size).astype(int)
        return finer[rows].take(columns, axis=1)
    starts = 2 * np.arange(size) + np.arange(_TAPS)[:, None]
    overlaps = np.minimum(starts + 1, edges[:, None, 1:]) - np.maximum(starts, edges[:, None, :-1])
    out = np.empty((size, size), np.float32)
    shrink(finer, np.maximum(overlaps, 0).astype(np.float32), out)
    return out


def _edges(finer_extent: int, tile_index: int, size: int) -> np.ndarray:
    """(size + 1,): the edges of a tile's pixels along one axis, in pixels of `finer`. They stop at the map's end."""
    coarse_edges = tile_index * size + np.arange(size + 1)
    in_finer_level = np.minimum(coarse_edges * finer_extent / ceil_div(finer_extent, 2), finer_extent)
    return in_finer_level - (2 * tile_index * size - 1)
