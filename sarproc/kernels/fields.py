"""Smooth fields over a patch, from their values at a few nodes and the height of each point.

In these kernels, series[k] holds the (m, n) nodes of the term in the k-th power of the height above `mean`. `down`,
(rows, m), and `across`, (n, columns), interpolate between nodes. A series of one term does not read `heights`.
"""

from typing import Any

import numpy as np

from sarproc.base.numbers import round_up
from sarproc.kernels.jit import brief_kernel, helper, kernel
from sarproc.kernels.lanes import clipped, empty, if_within
from sarproc.kernels.simd import LANES, floor, imag, load_floats, load_pairs, real, store_floats

NODES_ACROSS = 6  # Enough for 40 km, and few enough to be held in registers.


def padded(columns: int) -> int:
    return round_up(columns, LANES)


def new_field(*shape: int) -> np.ndarray:
    """Return uninitialised float32, aligned for these kernels."""
    return empty(*shape)


@brief_kernel
def piece_series(
    nodes: np.ndarray, to_series: np.ndarray, to_piece: np.ndarray, scale: float, origin: float
) -> np.ndarray:
    """Return the series of nodes × scale − origin, at the nodes of one piece of a patch.

    nodes: (heights, m, the patch's nodes across). to_series: (terms, heights). to_piece: (the patch's nodes across, n).
    """
    series = np.zeros((len(to_series), nodes.shape[1], to_piece.shape[1]))
    for height, i, across in np.ndindex(nodes.shape):
        value = nodes[height, i, across] * scale - origin
        for term in range(len(series)):
            for j in range(series.shape[2]):
                series[term, i, j] += to_series[term, height] * value * to_piece[across, j]
    return series


@helper
def _nodes_of_row(series: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Interpolate the series to one row, into `out` (terms, n)."""
    for term in range(len(series)):
        for j in range(series.shape[2]):
            value = 0.0
            for i in range(len(weights)):
                value += weights[i] * series[term, i, j]
            out[term, j] = value


@helper
def _six(nodes: np.ndarray) -> tuple[float, ...]:
    """Return the nodes as a tuple, which stays in registers."""
    return nodes[0], nodes[1], nodes[2], nodes[3], nodes[4], nodes[5]


@helper
def _across(nodes: tuple[float, ...], weights: np.ndarray, x: int) -> Any:
    """Return the nodes of a row, interpolated to the sixteen columns from x on."""
    summed = load_floats(weights, x) * nodes[0]
    for j in range(1, NODES_ACROSS):
        summed = summed + load_floats(weights, j * weights.shape[1] + x) * nodes[j]
    return summed


@kernel
def expand(
    series: np.ndarray, down: np.ndarray, across: np.ndarray, heights: np.ndarray, mean: float, out: np.ndarray
) -> None:
    """Evaluate a series of one term or three. `across`, `heights` and `out` are float32, with columns in sixteens."""
    terms = len(series)
    nodes, width = across.shape
    row = np.zeros((terms, NODES_ACROSS), np.float32)
    if nodes != NODES_ACROSS or terms not in (1, 3):
        raise ValueError("a patch has the wrong number of nodes across, or of heights")
    for y in range(len(out)):
        _nodes_of_row(series, down[y], row)
        constant = _six(row[0])
        if terms == 1:
            for x in range(0, width, LANES):
                store_floats(out, y * width + x, _across(constant, across, x))
            continue
        linear = _six(row[1])
        quadratic = _six(row[2])
        for x in range(0, width, LANES):
            height = load_floats(heights, y * width + x) - mean
            slope = _across(quadratic, across, x) * height + _across(linear, across, x)
            store_floats(out, y * width + x, slope * height + _across(constant, across, x))


@helper
def _exactly_across(nodes: tuple[float, ...], weights: np.ndarray, x: int) -> float:
    summed = 0.0
    for j in range(NODES_ACROSS):
        summed += weights[j, x] * nodes[j]
    return summed


@kernel
def expand_fraction(
    series: np.ndarray, down: np.ndarray, across: np.ndarray, heights: np.ndarray, mean: float, out: np.ndarray
) -> None:
    """Evaluate a series of any length in float64, and give float32 `out` its fractional part."""
    row = np.zeros((len(series), NODES_ACROSS))
    summed = np.empty(across.shape[1])
    for y in range(len(out)):
        _nodes_of_row(series, down[y], row)
        summed[:] = 0
        for term in range(len(series) - 1, -1, -1):
            nodes = _six(row[term])
            for x in range(len(summed)):
                summed[x] = summed[x] * (heights[y, x] - mean) + _exactly_across(nodes, across, x)
        for x in range(len(summed)):
            out[y, x] = summed[x] - np.floor(summed[x])


@helper
def _cells(places: Any, origin: float, size: int) -> tuple[Any, Any]:
    """Return the first of the two pixels about origin + place, and the second's share. That is NaN beyond the edges."""
    first = clipped(floor(places) + origin, 0.0, size - 2.0)
    share = places - (first - origin)
    return first, if_within(share, -0.5, 1.5, clipped(share, 0.0, 1.0), np.nan)


@kernel
def sample(
    raster: np.ndarray, origin: np.ndarray, places: np.ndarray, down: np.ndarray, across: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate a raster bilinearly. `places`, (2, m, n), are its row and column at the nodes, from a whole `origin`.

    The raster has two or more rows and columns, and under 2³¹ pixels. `across` and `out` are as in `expand`.
    """
    columns = raster.shape[1]
    width = out.shape[1]
    nodes = np.zeros((2, NODES_ACROSS), np.float32)
    corners = np.empty(width, np.uint32)
    firsts = np.empty((2, width), np.float32)
    shares = np.empty((2, width), np.float32)
    for y in range(len(out)):
        _nodes_of_row(places, down[y], nodes)
        for axis in range(2):
            six = _six(nodes[axis])
            for x in range(0, width, LANES):
                first, share = _cells(_across(six, across, x), origin[axis], raster.shape[axis])
                store_floats(firsts, axis * width + x, first)
                store_floats(shares, axis * width + x, share)
        for x in range(width):  # In a loop of its own, this is vectorised.
            corners[x] = np.int32(firsts[0, x]) * columns + np.int32(firsts[1, x])
        for x in range(0, width, LANES):
            upper = load_pairs(raster, corners, x, 0)
            sides = upper + (load_pairs(raster, corners, x, columns) - upper) * load_floats(shares, x)
            value = real(sides) + (imag(sides) - real(sides)) * load_floats(shares, width + x)
            store_floats(out, y * width + x, value)
