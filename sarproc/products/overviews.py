"""A tile of an overview from the level below it.

Readers take an overview to cover the same ground as the map. So where a level has an odd size, a pixel of the next
covers a little less than two of its own, and the two grids part by up to one pixel at the far side.
"""

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels.resampling import shrink

_TAPS = 3  # Derived: a pixel that is up to two wide touches so many.


def coarser_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return ceil_div(shape[0], 2), ceil_div(shape[1], 2)


def overview_tile(finer: np.ndarray, finer_shape: tuple[int, int], row: int, column: int) -> np.ndarray:
    """Means by area of a float map, and the nearest pixel of a mask or of a complex map.

    `finer` holds the four tiles below the one at this `row` and `column`, after one more row and column of pixels.
    """
    size = (len(finer) - 1) // 2
    edges = [_edges(extent, index, size) for extent, index in zip(finer_shape, (row, column), strict=True)]
    if finer.dtype.kind != "f":
        nearest = [np.minimum((axis[:-1] + axis[1:]) / 2, 2 * size).astype(int) for axis in edges]
        return finer[np.ix_(*nearest)]
    firsts = [axis[:-1].astype(np.int64) for axis in edges]
    weights = np.array([_overlaps(axis, first) for axis, first in zip(edges, firsts, strict=True)], np.float32)
    out = np.empty((size, size), np.float32)
    shrink(finer, firsts[0], firsts[1], weights, out)
    return out


def _edges(finer_extent: int, tile_index: int, size: int) -> np.ndarray:
    """(size + 1,): the edges of a tile's pixels along one axis, in pixels of `finer`. They stop at the map's end."""
    coarse_edges = tile_index * size + np.arange(size + 1)
    in_finer_level = np.minimum(coarse_edges * finer_extent / ceil_div(finer_extent, 2), finer_extent)
    return in_finer_level - (2 * tile_index * size - 1)


def _overlaps(edges: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """(size, 3): how much of each of three finer pixels, from `firsts` on, lies within each coarse one."""
    starts = firsts[:, None] + np.arange(_TAPS)
    return np.maximum(np.minimum(starts + 1, edges[1:, None]) - np.maximum(starts, edges[:-1, None]), 0)
