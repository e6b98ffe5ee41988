"""Values from a real raster at fractional positions."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.simd import load_octet, prefetch, total

TAPS = 8  # Chosen: on each axis; one row of them fills an `octet`.
_TAPS_BEFORE = TAPS // 2 - 1  # Derived: before the pixel that a position lies in.
_ROWS_AHEAD = 8  # Chosen: of the tile, for which the ring is prefetched.
_UNDERSHOOT = 0.01  # Chosen: of the pixel's own power, where the interpolator goes below zero beside a bright target.


@kernel
def resample(
    ring: np.ndarray,
    first: int,
    count: int,
    column: int,
    y: np.ndarray,
    x: np.ndarray,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Power at row first + y and column `column` + x; NaN where the taps leave the `count` rows from `first`.

    Row r is ring[r % len(ring)]. table: (phases + 1, TAPS). y, x and out are square tiles.
    """
    rows, width = ring.shape
    origin = first % rows
    # The loop stays in float32 and int32, which convert to each other fastest.
    phases = np.float32(len(table) - 1)
    half = np.float32(0.5)
    low_y = np.float32(_TAPS_BEFORE)
    high_y = np.float32(count - TAPS // 2)
    low_x = np.float32(_TAPS_BEFORE - column)
    high_x = np.float32(width - TAPS // 2 - column)
    # A tile crosses the ring's rows at a slant, which no hardware prefetcher follows.
    ahead = int(y[_ROWS_AHEAD, 0] - y[0, 0]) * width + int(x[_ROWS_AHEAD, 0] - x[0, 0])
    for i in range(len(out)):
        for j in range(len(out)):
            here_y = y[i, j]
            here_x = x[i, j]
            if not ((here_y >= low_y) & (here_y < high_y) & (here_x >= low_x) & (here_x < high_x)):
                out[i, j] = np.nan
                continue
            whole_y = np.floor(here_y)
            whole_x = np.floor(here_x)
            phase_y = np.uint32(np.int32((here_y - whole_y) * phases + half))
            phase_x = np.int32((here_x - whole_x) * phases + half)
            row = origin + np.int32(whole_y) - _TAPS_BEFORE
            at = (row - rows if row >= rows else row) * width + column + np.int32(whole_x) - _TAPS_BEFORE
            prefetch(ring, at + _TAPS_BEFORE * width + _TAPS_BEFORE + ahead)

            summed = load_octet(ring, at) * table[phase_y, 0]
            own_row = at
            for k in range(1, TAPS):
                at = at + width if at + width < ring.size else at + width - ring.size
                summed = summed + load_octet(ring, at) * table[phase_y, k]
                own_row = at if k == _TAPS_BEFORE else own_row
            value = total(summed * load_octet(table, TAPS * phase_x))
            out[i, j] = np.float32(_UNDERSHOOT) * ring.flat[own_row + _TAPS_BEFORE] if value <= 0 else value


@kernel
def bilinear(raster: np.ndarray, y: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Values at flat pixel-centre coordinates; NaN beyond the outer pixels' edges and beside a NaN."""
    rows, columns = raster.shape
    for i in range(len(out)):
        if not (-0.5 <= y[i] <= rows - 0.5 and -0.5 <= x[i] <= columns - 0.5):
            out[i] = np.nan
            continue
        row = min(max(y[i], 0.0), rows - 1.0)
        column = min(max(x[i], 0.0), columns - 1.0)
        top = int(row)
        left = int(column)
        bottom = min(top + 1, rows - 1)
        right = min(left + 1, columns - 1)
        upper = raster[top, left] + (column - left) * (raster[top, right] - raster[top, left])
        lower = raster[bottom, left] + (column - left) * (raster[bottom, right] - raster[bottom, left])
        out[i] = upper + (row - top) * (lower - upper)


@kernel
def shrink(finer: np.ndarray, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Each pixel as a weighted mean of three by three of `finer`, leaving NaN out.

    rows, columns: the first of the three, for each row and column of `out`. weights: (2, size, 3), of rows and columns.
    """
    zero = np.float32(0)
    sums = np.empty(finer.shape[1], np.float32)
    areas = np.empty(finer.shape[1], np.float32)
    for y in range(len(out)):
        sums[:] = 0
        areas[:] = 0
        for tap in range(3):
            weight = weights[0, y, tap]
            if weight > 0:
                source = finer[rows[y] + tap]
                for x in range(len(sums)):
                    value = source[x]
                    sums[x] += weight * value if value == value else zero
                    areas[x] += weight if value == value else zero
        for x in range(out.shape[1]):
            summed = area = zero
            for tap in range(3):
                weight = weights[1, x, tap]
                if weight > 0:
                    summed += weight * sums[columns[x] + tap]
                    area += weight * areas[columns[x] + tap]
            out[y, x] = summed / area
