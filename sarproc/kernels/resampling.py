"""Map tiles: smooth fields from a few nodes, and values from a raster at fractional positions."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.simd import load_floats, load_octet, prefetch, splat, store_floats, total

TAPS = 8


@kernel
def expand(nodes: np.ndarray, down: np.ndarray, across: np.ndarray, out: np.ndarray) -> None:
    """out = down @ nodes @ across, for (rows, n), (n, n) and float32 (n, columns); columns come in sixteens."""
    width, row = across.shape[1], np.zeros(len(nodes), np.float32)
    for y in range(len(out)):
        for j in range(len(nodes)):
            value = 0.0
            for i in range(len(nodes)):
                value += down[y, i] * nodes[i, j]
            row[j] = value
        for x in range(0, width, 16):
            summed = splat(0.0)
            for j in range(len(nodes)):
                summed = summed + load_floats(across, j * width + x) * row[j]
            store_floats(out, y * width + x, summed)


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
    rows, width, phases = ring.shape[0], ring.shape[1], np.float32(len(table) - 1)
    before, origin, half = TAPS // 2 - 1, first % len(ring), np.float32(0.5)
    low_y, high_y = np.float32(before), np.float32(count - TAPS // 2)
    low_x, high_x = np.float32(before - column), np.float32(width - TAPS // 2 - column)
    # A tile crosses the ring's rows at a slant, which no hardware prefetcher follows.
    ahead = int(y[8, 0] - y[0, 0]) * width + int(x[8, 0] - x[0, 0])
    for i in range(len(out)):
        for j in range(len(out)):
            v, u = y[i, j], x[i, j]
            if not ((v >= low_y) & (v < high_y) & (u >= low_x) & (u < high_x)):
                out[i, j] = np.nan
                continue
            whole_y, whole_x = np.floor(v), np.floor(u)
            down, across = np.uint32(np.int32((v - whole_y) * phases + half)), np.int32((u - whole_x) * phases + half)
            row = origin + np.int32(whole_y) - before
            at = (row - rows if row >= rows else row) * width + column + np.int32(whole_x) - before
            prefetch(ring, at + before * width + before + ahead)
            summed, centre = load_octet(ring, at) * table[down, 0], at
            for k in range(1, TAPS):
                at = at + width if at + width < ring.size else at + width - ring.size
                summed = summed + load_octet(ring, at) * table[down, k]
                centre = at if k == before else centre
            value = total(summed * load_octet(table, TAPS * across))
            # Beside a bright target the interpolator can undershoot zero.
            out[i, j] = np.float32(0.01) * ring.flat[centre + before] if value <= 0 else value


@kernel
def bilinear(raster: np.ndarray, y: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Values at flat pixel-centre coordinates; NaN beyond the outer pixels' edges and beside a NaN."""
    rows, columns = raster.shape
    for i in range(len(out)):
        if not (-0.5 <= y[i] <= rows - 0.5 and -0.5 <= x[i] <= columns - 0.5):
            out[i] = np.nan
            continue
        v, u = min(max(y[i], 0.0), rows - 1.0), min(max(x[i], 0.0), columns - 1.0)
        top, left = int(v), int(u)
        bottom, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
        upper = raster[top, left] + (u - left) * (raster[top, right] - raster[top, left])
        lower = raster[bottom, left] + (u - left) * (raster[bottom, right] - raster[bottom, left])
        out[i] = upper + (v - top) * (lower - upper)


@kernel
def halve(tile: np.ndarray, out: np.ndarray) -> None:
    """The mean of each two by two pixels, leaving NaN out."""
    one, zero = np.float32(1), np.float32(0)
    for y in range(len(out)):
        upper, lower, target = tile[2 * y], tile[2 * y + 1], out[y]
        for x in range(len(target)):
            summed, count = zero, zero
            for value in (upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]):
                summed += value if value == value else zero
                count += one if value == value else zero
            target[x] = summed / count
