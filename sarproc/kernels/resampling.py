"""Values of real and complex rasters at fractional positions, and their smoothing and shrinking."""

from typing import Any

import numpy as np

from sarproc.base.numbers import ceil_div
from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import add_times, clipped, each_times, empty, if_within, phasor
from sarproc.kernels.simd import (
    LANES,
    deinterleave,
    floor,
    if_less,
    imag,
    interleave,
    join,
    load_floats,
    load_from,
    load_octet,
    nearest,
    prefetch,
    real,
    splat,
    store_floats,
    store_from,
    store_pair_total,
    total,
)

TAPS = 8  # There are this many on each axis, so one row of them fills an `octet`.
_TAPS_BEFORE = TAPS // 2 - 1  # Taps before the pixel that a position lies in.
_ROWS_AHEAD = 8  # The image is prefetched for the tile's row this far ahead.
_UNDERSHOOT = 0.01  # Where the interpolator goes below zero, a pixel gets this share of its own power.

# Worked out for each pixel's taps, sixteen pixels at a time.
_FIRST_ROW, _FIRST_COLUMN, _PHASE_DOWN, _PHASE_ACROSS = range(4)

COMPLEX_TAPS = LANES  # An image's whole band needs this many, and one row of them fills a vector.
HALF_LINE_TAPS = 6  # Among lines that lie half as far apart, this many do as well.


@helper
def _ahead(places: np.ndarray) -> int:
    """Return how far a tile's places move in some rows. It lies at a slant, which no hardware prefetcher follows."""
    moved = (places[-1, 0] - places[0, 0]) * _ROWS_AHEAD / len(places)
    return 0 if np.isnan(moved) else int(moved)


@helper
def _store_taps(taps: np.ndarray, j: int, row: Any, column: Any, y: Any, x: Any, phases: int) -> None:
    """Keep the first tap's row and column for sixteen pixels, and the phases of their places."""
    size = taps.shape[1]
    store_floats(taps, _FIRST_ROW * size + j, row)
    store_floats(taps, _FIRST_COLUMN * size + j, column)
    store_floats(taps, _PHASE_DOWN * size + j, nearest((y - floor(y)) * phases))
    store_floats(taps, _PHASE_ACROSS * size + j, nearest((x - floor(x)) * phases))


@helper
def _to_offsets(taps: np.ndarray, per_row: int, per_column: int, down: int, across: int, offsets: np.ndarray) -> None:
    """Turn `taps` into the offsets of each pixel's first tap, or −1, and of its weights down and across."""
    for j in range(taps.shape[1]):  # In a loop of its own, this is vectorised.
        row = np.int32(taps[_FIRST_ROW, j])
        offsets[0, j] = row * per_row + per_column * np.int32(taps[_FIRST_COLUMN, j]) if row >= 0 else -1
        offsets[1, j] = down * np.int32(taps[_PHASE_DOWN, j])
        offsets[2, j] = across * np.int32(taps[_PHASE_ACROSS, j])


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
    offsets = np.empty((3, size), np.int64)
    ahead = _ahead(y) * width + _ahead(x) + _TAPS_BEFORE * (width + 1)
    for i in range(size):
        for j in range(0, size, LANES):
            here_y = load_floats(y, i * size + j)
            here_x = load_floats(x, i * size + j)
            row = floor(here_y) + (first % rows - _TAPS_BEFORE)
            row = if_within(row, rows, np.inf, splat(-rows), 0.0) + row
            row = if_within(here_y, _TAPS_BEFORE, count - TAPS // 2, row, -1.0)
            row = if_within(here_x, _TAPS_BEFORE - column, width - TAPS // 2 - column, row, -1.0)
            _store_taps(taps, j, row, floor(here_x) + (column - _TAPS_BEFORE), here_y, here_x, phases)
        _to_offsets(taps, width, 1, TAPS, TAPS, offsets)

        for j in range(size):
            at = offsets[0, j]
            if at < 0:
                out[i, j] = np.nan
                continue
            prefetch(ring, at + ahead)
            # There are two sums, so that neither addition waits for the other.
            even = load_octet(ring, at) * weights[np.uint64(offsets[1, j])]
            odd = load_octet(ring, at + width) * weights[np.uint64(offsets[1, j] + 1)]
            for k in range(2, TAPS, 2):
                even = even + load_octet(ring, at + k * width) * weights[np.uint64(offsets[1, j] + k)]
                odd = odd + load_octet(ring, at + (k + 1) * width) * weights[np.uint64(offsets[1, j] + k + 1)]
            value = total((even + odd) * load_octet(weights, offsets[2, j]))
            out[i, j] = np.float32(_UNDERSHOOT) * ring.flat[at + _TAPS_BEFORE * (width + 1)] if value <= 0 else value


@kernel
def extent(places: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of float32 that come in sixteens. NaN is left out."""
    low = high_negated = splat(np.inf)
    for at in range(0, places.size, LANES):
        values = load_floats(places, at)
        low = if_less(values, low, values, low)
        high_negated = if_less(values * -1.0, high_negated, values * -1.0, high_negated)
    ends = np.empty((2, LANES), np.float32)
    store_floats(ends, 0, low)
    store_floats(ends, LANES, high_negated)
    return min(ends[0]), -min(ends[1])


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
def bilinear(raster: np.ndarray, y: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Interpolate at flat float64 places, which count from pixel centres.

    It is NaN beyond the outer pixels' edges and beside a NaN.
    """
    rows, columns = raster.shape
    for i in range(len(out)):
        row = y[i]
        column = x[i]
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
def shrink(tile: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Give pixel (y, x) the weighted sum of the three by three about the tile's (2 y, 2 x), and that of their weights.

    NaN is left out. weights: (2, 3, n), of rows and of columns, with zeros beyond the tile. out: (2, rows, n).
    The tile's side and n come in sixteens.
    """
    size = len(tile)
    _, rows, width = out.shape
    down = np.zeros((2, 2 * width + LANES), np.float32)  # Sums three rows' values, and their weights, from column −1.
    for y in range(rows):
        for x in range(0, size, LANES):
            summed = area = splat(0.0)
            for tap in range(3):
                value = load_floats(tile, min(max(2 * y + tap - 1, 0), size - 1) * size + x)
                summed = summed + if_less(value, np.inf, value, 0.0) * weights[0, tap, y]
                area = area + if_less(value, np.inf, weights[0, tap, y], 0.0)
            store_floats(down, x + 1, summed)
            store_floats(down, down.shape[1] + x + 1, area)
        for part in range(2):
            for x in range(0, width, LANES):
                summed = splat(0.0)
                for tap in range(3):
                    weight = load_floats(weights, (3 + tap) * width + x)
                    summed = summed + _every_other(down, part * down.shape[1] + 2 * x + tap) * weight
                store_floats(out, (part * rows + y) * width + x, summed)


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
def fill_whole_lines(pixels: np.ndarray, down: np.ndarray, across: np.ndarray, window: np.ndarray) -> None:
    """Give the even rows of a `new_window` these pixels, times a phasor for each line and one for each sample."""
    for line in range(len(pixels)):
        for sample in range(len(across)):
            window[2 * line, sample] = pixels[line, sample] * (down[line] * across[sample])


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
    origin: np.ndarray,
    line: np.ndarray,
    sample: np.ndarray,
    turns: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = the window at origin + (line, sample), times exp(2πj turns). It is 0 where a tap is NaN or leaves it.

    `window` and `out` hold I/Q pairs. The first is a `new_window`, and its spectrum lies about zero.
    `down` is a table of HALF_LINE_TAPS, and `across` one of COMPLEX_TAPS, `for_pairs`. Columns come in sixteens.
    """
    rows, width = window.shape
    size = line.shape[1]
    rows_before = HALF_LINE_TAPS // 2 - 1
    samples_before = COMPLEX_TAPS // 2 - 1
    phases = len(down) - 1
    weights = down.ravel()
    taps = np.empty((4, size), np.float32)  # For one row of the tile.
    offsets = np.empty((3, size), np.int64)
    ahead = 2 * (_ahead(line) * width + _ahead(sample)) + rows_before * width
    for i in range(len(line)):
        for j in range(0, size, LANES):
            y = (load_floats(line, i * size + j) + origin[0]) * 2
            x = load_floats(sample, i * size + j) + origin[1]
            row = if_within(y, rows_before, rows - HALF_LINE_TAPS // 2, floor(y) - rows_before, -1.0)
            row = if_within(x, samples_before, (width - COMPLEX_TAPS) // 2, row, -1.0)
            _store_taps(taps, j, row, floor(x) - samples_before, y, x, phases)
        _to_offsets(taps, width, 2, HALF_LINE_TAPS, 2 * COMPLEX_TAPS, offsets)

        for j in range(size):
            at = offsets[0, j]
            if at < 0:
                store_pair_total(out, 2 * (i * size + j), splat(np.nan))
                continue
            prefetch(window, at + ahead)
            prefetch(window, at + ahead + LANES)
            summed = load_from(window, at) * weights[np.uint64(offsets[1, j])]
            for k in range(1, HALF_LINE_TAPS):
                summed = summed + load_from(window, at + k * width) * weights[np.uint64(offsets[1, j] + k)]
            store_pair_total(out, 2 * (i * size + j), each_times(summed, load_from(across, offsets[2, j])))

        for at in range(i * size, (i + 1) * size, LANES):
            value = deinterleave(load_from(out, 2 * at)) * phasor(load_floats(turns, at))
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
