"""Values of real and complex rasters at fractional positions, and their smoothing and shrinking."""

from typing import Any

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels.jit import brief_kernel, helper, kernel
from sarproc.kernels.lanes import add_times, clipped, complex_zero, each_times, empty, if_within, phasor
from sarproc.kernels.simd import (
    LANES,
    deinterleave,
    floor,
    if_less,
    imag,
    interleave,
    join,
    load,
    load_floats,
    load_from,
    load_octet,
    load_pairs,
    nearest,
    prefetch,
    real,
    splat,
    store_floats,
    store_from,
    total,
    transpose,
)

UNSCALED = np.array([[1.0, 0.0], [1.0, 0.0]])  # As `to_raster`, this leaves places as they are.
TAPS = 8  # There are this many on each axis, so one row of them fills an `octet`.
_TAPS_BEFORE = TAPS // 2 - 1  # Taps before the pixel that a position lies in.
_ROWS_AHEAD = 8  # The ring is prefetched for the tile's row this far ahead.
_UNDERSHOOT = 0.01  # Where the interpolator goes below zero, a pixel gets this share of its own power.

# Worked out for each pixel's taps, sixteen pixels at a time.
_FIRST_ROW, _FIRST_COLUMN, _PHASE_DOWN, _PHASE_ACROSS = range(4)

COMPLEX_TAPS = LANES  # An image's whole band needs this many, and one row of them fills a vector.
HALF_LINE_TAPS = 6  # Among lines that lie half as far apart, this many do as well.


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
    """Interpolate power at row first + y and column `column` + x. It is NaN where the taps leave `count` rows.

    Row r is ring[r % rows], and the ring's first TAPS rows are repeated after those `rows`. table: (phases + 1, TAPS).
    y, x and out are square tiles, whose side is a multiple of 16.
    """
    rows = len(ring) - TAPS
    width = ring.shape[1]
    size = len(out)
    phases = len(table) - 1
    weights = table.ravel()
    taps = np.empty((4, size), np.float32)  # For one row of the tile.
    in_ring = np.empty(size, np.int64)  # The offsets of its first taps.
    down = np.empty(size, np.int64)  # The offsets of their weights.
    across = np.empty(size, np.int64)
    # A tile crosses the ring's rows at a slant, which no hardware prefetcher follows.
    ahead = int(y[_ROWS_AHEAD, 0] - y[0, 0]) * width + int(x[_ROWS_AHEAD, 0] - x[0, 0]) + _TAPS_BEFORE * (width + 1)
    for i in range(size):
        for j in range(0, size, LANES):
            here_y = load_floats(y, i * size + j)
            here_x = load_floats(x, i * size + j)
            row = floor(here_y) + (first % rows - _TAPS_BEFORE)
            row = if_within(row, rows, np.inf, splat(-rows), 0.0) + row
            row = if_within(here_y, _TAPS_BEFORE, count - TAPS // 2, row, -1.0)
            row = if_within(here_x, _TAPS_BEFORE - column, width - TAPS // 2 - column, row, -1.0)
            store_floats(taps, _FIRST_ROW * size + j, row)
            store_floats(taps, _FIRST_COLUMN * size + j, floor(here_x) + (column - _TAPS_BEFORE))
            store_floats(taps, _PHASE_DOWN * size + j, nearest((here_y - floor(here_y)) * phases))
            store_floats(taps, _PHASE_ACROSS * size + j, nearest((here_x - floor(here_x)) * phases))

        for j in range(size):  # In a loop of its own, this is vectorised.
            first_row = np.int32(taps[_FIRST_ROW, j])
            in_ring[j] = first_row * width + np.int32(taps[_FIRST_COLUMN, j]) if first_row >= 0 else -1
            down[j] = TAPS * np.int32(taps[_PHASE_DOWN, j])
            across[j] = TAPS * np.int32(taps[_PHASE_ACROSS, j])

        for j in range(size):
            at = in_ring[j]
            if at < 0:
                out[i, j] = np.nan
                continue
            prefetch(ring, at + ahead)
            # There are two sums, so that neither addition waits for the other.
            even = load_octet(ring, at) * weights[np.uint64(down[j])]
            odd = load_octet(ring, at + width) * weights[np.uint64(down[j] + 1)]
            for k in range(2, TAPS, 2):
                even = even + load_octet(ring, at + k * width) * weights[np.uint64(down[j] + k)]
                odd = odd + load_octet(ring, at + (k + 1) * width) * weights[np.uint64(down[j] + k + 1)]
            value = total((even + odd) * load_octet(weights, across[j]))
            out[i, j] = np.float32(_UNDERSHOOT) * ring.flat[at + _TAPS_BEFORE * (width + 1)] if value <= 0 else value


@kernel
def bilinear_patch(raster: np.ndarray, y: np.ndarray, x: np.ndarray, to_raster: np.ndarray, out: np.ndarray) -> None:
    """Do as `bilinear`, for float32 places in sixteens.

    The raster has two or more rows and columns, and under 2²⁴ pixels.
    """
    rows, columns = raster.shape
    (y_scale, y_offset), (x_scale, x_offset) = to_raster
    for at in range(0, out.size, LANES):
        row = load_floats(y, at) * y_scale + y_offset
        column = load_floats(x, at) * x_scale + x_offset
        top = floor(clipped(row, 0.0, rows - 2.0))
        left = floor(clipped(column, 0.0, columns - 2.0))
        upper = load_pairs(raster, top * columns + left)
        lower = load_pairs(raster, top * columns + left + columns)
        sides = upper + (lower - upper) * clipped(row - top, 0.0, 1.0)
        value = real(sides) + (imag(sides) - real(sides)) * clipped(column - left, 0.0, 1.0)
        value = if_within(row, -0.5, rows - 0.5, value, np.nan)
        store_floats(out, at, if_within(column, -0.5, columns - 0.5, value, np.nan))


@brief_kernel
def border_extent(places: np.ndarray) -> tuple[float, float]:
    """Return the extremes around the edge of a smooth patch, and so of all of it. NaN is left out."""
    low = np.inf
    high = -np.inf
    for side in (places[0], places[-1]):
        low, high = _widened(low, high, side)
    for side_of_columns in (places[:, 0], places[:, -1]):
        low, high = _widened(low, high, side_of_columns)
    return low, high


@helper
def _widened(low: float, high: float, values: np.ndarray) -> tuple[float, float]:
    for value in values:
        low = value if value < low else low
        high = value if value > high else high
    return low, high


@kernel
def nearest_cells(cells: np.ndarray, y: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Look up the cell at each of these float32 places, or the nearest edge. Their columns come in sixteens."""
    width = out.shape[1]
    flat = cells.ravel()
    whole = np.empty((2, width), np.float32)
    offsets = np.empty(width, np.uint64)
    for i in range(len(out)):
        for j in range(0, width, LANES):
            store_floats(whole, j, nearest(clipped(load_floats(y, i * width + j), 0.0, cells.shape[0] - 1.0)))
            store_floats(whole, width + j, nearest(clipped(load_floats(x, i * width + j), 0.0, cells.shape[1] - 1.0)))
        for j in range(width):  # In a loop of its own, this is vectorised.
            offsets[j] = np.int32(whole[0, j]) * cells.shape[1] + np.int32(whole[1, j])
        for j in range(width):
            out[i, j] = flat[offsets[j]]


@kernel
def bilinear(raster: np.ndarray, y: np.ndarray, x: np.ndarray, to_raster: np.ndarray, out: np.ndarray) -> None:
    """Interpolate at flat float64 places, which `to_raster` (2, 2) scales and offsets to count from pixel centres.

    It is NaN beyond the outer pixels' edges and beside a NaN.
    """
    rows, columns = raster.shape
    (y_scale, y_offset), (x_scale, x_offset) = to_raster
    for i in range(len(out)):
        row = y[i] * y_scale + y_offset
        column = x[i] * x_scale + x_offset
        if not (0 <= row < rows - 1 and 0 <= column < columns - 1):
            if not (-0.5 <= row <= rows - 0.5 and -0.5 <= column <= columns - 0.5):
                out[i] = np.nan
                continue
            row = min(max(row, 0.0), rows - 1.0)
            column = min(max(column, 0.0), columns - 1.0)
        top = np.uint64(np.int64(row))  # An unsigned index spares a test for wrapping.
        left = np.uint64(np.int64(column))
        bottom = top + np.uint64(row < rows - 1)
        right = left + np.uint64(column < columns - 1)
        across = column - np.floor(column)
        upper = raster[top, left] + across * (raster[top, right] - raster[top, left])
        lower = raster[bottom, left] + across * (raster[bottom, right] - raster[bottom, left])
        out[i] = upper + (row - np.floor(row)) * (lower - upper)


@kernel
def shrink(finer: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Make pixel (y, x) a weighted mean of the three by three of `finer` from (2 y, 2 x) on, leaving NaN out.

    weights: (2, 3, size), of rows and of columns. The size of `out` is a multiple of 16; `finer` is 2 size + 16 wide.
    """
    size = len(out)
    width = finer.shape[1]
    down = np.empty((2, width), np.float32)  # Sums three rows' values, and their weights.
    for y in range(size):
        for x in range(0, width, LANES):
            summed = area = splat(0.0)
            for tap in range(3):
                value = load_floats(finer, (2 * y + tap) * width + x)
                summed = summed + if_less(value, np.inf, value, 0.0) * weights[0, tap, y]
                area = area + if_less(value, np.inf, weights[0, tap, y], 0.0)
            store_floats(down, x, summed)
            store_floats(down, width + x, area)
        for x in range(0, size, LANES):
            summed = area = splat(0.0)
            for tap in range(3):
                weight = load_floats(weights, (3 + tap) * size + x)
                summed = summed + _every_other(down, 2 * x + tap) * weight
                area = area + _every_other(down, width + 2 * x + tap) * weight
            store_floats(out, y * size + x, summed / area)


@helper
def _every_other(array: np.ndarray, at: int) -> Any:
    return real(deinterleave(join(load_floats(array, at), load_floats(array, at + LANES))))


def new_window(lines: int, samples: int) -> np.ndarray:
    """Return complex64 with a row for each half line. The even rows' first `samples` are still to be filled."""
    cache_lines = ceil_div(2 * samples, LANES) | 1  # With an odd number, the rows do not compete for a cache's sets.
    window = empty(2 * lines, cache_lines * LANES).view(np.complex64)
    window[:, samples:] = np.nan
    return window


def for_pairs(table: np.ndarray) -> np.ndarray:
    """Return an interpolator's table with each weight twice, for I and Q."""
    return table.repeat(2, axis=1)


@kernel
def fill_half_lines(window: np.ndarray, taps: np.ndarray) -> None:
    """Interpolate the odd rows of a `new_window` from the even ones. They are NaN where the taps leave it.

    `window` holds I/Q pairs, and `taps` is the later half of a symmetric interpolator.
    """
    rows, width = window.shape
    reach = COMPLEX_TAPS - 1
    for row in range(1, rows, 2):
        if not reach <= row < rows - reach:
            window[row] = np.nan
            continue
        for at in range(row * width, (row + 1) * width, LANES):
            summed = splat(0.0)
            for k in range(COMPLEX_TAPS // 2):
                away = (2 * k + 1) * width
                summed = summed + (load_floats(window, at - away) + load_floats(window, at + away)) * taps[k]
            store_floats(window, at, summed)


@kernel
def resample_complex(
    window: np.ndarray,
    half_line: np.ndarray,
    sample: np.ndarray,
    turns: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = the window at (half_line, sample), times exp(2πj turns). It is 0 where a tap is NaN or leaves the window.

    `window` and `out` hold I/Q pairs. The first is a `new_window`, and its spectrum lies about zero.
    `down` is a table of HALF_LINE_TAPS, and `across` one of COMPLEX_TAPS, `for_pairs`. All else comes in sixteens.
    """
    rows, width = window.shape
    rows_before = HALF_LINE_TAPS // 2 - 1
    samples_before = COMPLEX_TAPS // 2 - 1
    phases = len(down) - 1
    weights = down.ravel()
    taps = np.empty((4, LANES), np.float32)
    sums = np.empty((2, LANES, LANES), np.float32)
    for at in range(0, sample.size, LANES):
        y = load_floats(half_line, at)
        x = load_floats(sample, at)
        row = if_within(y, rows_before, rows - HALF_LINE_TAPS // 2, floor(y) - rows_before, -1.0)
        row = if_within(x, samples_before, (width - COMPLEX_TAPS) // 2, row, -1.0)
        store_floats(taps, _FIRST_ROW * LANES, row)
        store_floats(taps, _FIRST_COLUMN * LANES, floor(x) - samples_before)
        store_floats(taps, _PHASE_DOWN * LANES, nearest((y - floor(y)) * phases))
        store_floats(taps, _PHASE_ACROSS * LANES, nearest((x - floor(x)) * phases))

        for j in range(LANES):
            if taps[_FIRST_ROW, j] < 0:
                store_floats(sums, j * LANES, splat(np.nan))
                continue
            first = int(taps[_FIRST_ROW, j]) * width + 2 * int(taps[_FIRST_COLUMN, j])
            weight = HALF_LINE_TAPS * int(taps[_PHASE_DOWN, j])
            # There are two sums, so that neither addition waits for the other.
            even = load_from(window, first) * weights[np.uint64(weight)]
            odd = load_from(window, first + width) * weights[np.uint64(weight + 1)]
            for k in range(2, HALF_LINE_TAPS, 2):
                even = even + load_from(window, first + k * width) * weights[np.uint64(weight + k)]
                odd = odd + load_from(window, first + (k + 1) * width) * weights[np.uint64(weight + k + 1)]
            summed = each_times(even + odd, load(across, int(taps[_PHASE_ACROSS, j])))
            store_floats(sums, j * LANES, real(summed) + imag(summed))
        # Each pixel has eight I/Q pairs left to add up. Once they are transposed, all pixels do so together.
        transpose(sums, 0, LANES, sums, LANES * LANES, LANES)
        value = complex_zero()
        for pair in range(LANES // 2):
            value = value + load(sums, LANES // 2 + pair)
        value = value * phasor(load_floats(turns, at))
        held = join(if_less(real(value), np.inf, real(value), 0.0), if_less(real(value), np.inf, imag(value), 0.0))
        store_from(out, 2 * at, interleave(held))


@kernel
def smooth(values: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Smooth along both axes with an odd number of taps. It is NaN where they leave the picture."""
    reach = len(taps) // 2
    rows, columns = values.shape
    out[:] = np.nan
    if columns <= 2 * reach:
        return
    down = np.empty(columns, np.float32)
    for y in range(reach, rows - reach):
        down[:] = 0
        for tap in range(len(taps)):
            add_times(values[y + tap - reach], taps[tap], down)
        inner = out[y, reach : columns - reach]
        inner[:] = 0
        for tap in range(len(taps)):
            add_times(down[tap:], taps[tap], inner)
