"""Making an overview's tiles: means by area of a float raster, and the nearest pixel of any other.

Each tile is shrunk at once to its *share* of the next level, so none has to be kept or read again.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels.fields import new_field, padded
from sarproc.kernels.resampling import shrink

_TAPS = 3  # An overview's pixel is up to two of the finer level's wide, and so touches this many.


class Share(NamedTuple):
    top: int  # Its first row and column in the overview.
    left: int
    values: np.ndarray  # (1, rows, columns) pixels, or for a mean (2, rows, columns): sums, and their weights.


def share_of(tile: np.ndarray, shape: tuple[int, int], row: int, column: int) -> Share:
    """Shrink the C-contiguous tile at this row and column of a level that has this shape."""
    size = len(tile)
    down = _axis(shape[0], row, size)
    across = _axis(shape[1], column, size)
    if tile.dtype.kind != "f":
        picked = tile[down.nearest].take(across.nearest, axis=1)
        return Share(down.first + down.skipped, across.first + across.skipped, picked[None])
    sums = new_field(2, size // 2 + 1, padded(size // 2 + 1))
    shrink(tile, np.array([down.overlaps, across.overlaps]), sums)
    return Share(down.first, across.first, sums[..., : size // 2 + 1])


def joined(shares: Iterable[Share], row: int, column: int, size: int, blank: np.generic) -> np.ndarray:
    """Return an overview's tile, from all the shares that reach into it."""
    is_mean = blank.dtype.kind == "f"
    out = np.zeros((2, size, size), np.float32) if is_mean else np.full((1, size, size), blank)
    for top, left, values in sorted(shares, key=lambda share: share[:2]):  # The order of a sum shows in its last bit.
        down = top - row * size
        across = left - column * size
        own = values[:, max(-down, 0) : size - down, max(-across, 0) : size - across]
        target = out[:, max(down, 0) :, max(across, 0) :][:, : own.shape[1], : own.shape[2]]
        if is_mean:
            target += own
        else:
            target[:] = own
    with np.errstate(invalid="ignore"):  # A pixel without data becomes NaN.
        return out[0] / out[1] if is_mean else out[0]


class _Axis(NamedTuple):
    """The overview's pixels that a tile touches along one axis. The last reaches back into it by up to one pixel."""

    first: int
    overlaps: np.ndarray  # float32 (3, padded): of pixel k with the tile's pixels 2 k − 1 to 2 k + 1.
    skipped: int  # So many have their nearest pixel in the tile before.
    nearest: np.ndarray  # The tile's pixels that are nearest to the next ones.


@lru_cache(maxsize=1024)
def _axis(extent: int, index: int, size: int) -> _Axis:
    first = index * size // 2
    counted = np.arange(padded(size // 2 + 1) + 1)
    edges = np.minimum((first + counted) * extent / ceil_div(extent, 2), extent) - index * size
    starts = 2 * counted[:-1] - 1 + np.arange(_TAPS)[:, None]
    overlaps = np.clip(np.minimum(starts + 1, edges[1:]), 0, size) - np.clip(np.maximum(starts, edges[:-1]), 0, size)
    nearest = np.floor((edges[:-1] + edges[1:]) / 2).astype(int)[: size // 2 + 1]
    own = nearest[(nearest >= 0) & (nearest < min(size, extent - index * size))]
    return _Axis(first, np.maximum(overlaps, 0).astype(np.float32), int(nearest[0] < 0), own)
