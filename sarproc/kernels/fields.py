"""Smooth fields over a patch, from their values at a few nodes and the height of each point.

In both kernels, series[k] holds the (m, n) nodes of the term in the k-th power of the height above `mean`. `down`,
(rows, m), and `across`, (n, columns), interpolate between nodes. A series of one term does not read `heights`.
"""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.simd import LANES, load_floats, store_floats

NODES_ACROSS = 6  # Chosen: enough for 40 km, and few enough to be held in registers.


@helper
def _nodes_of_row(series: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out, (terms, n), is the series interpolated to one row."""
    for term in range(len(series)):
        for j in range(series.shape[2]):
            value = 0.0
            for i in range(len(weights)):
                value += weights[i] * series[term, i, j]
            out[term, j] = value


@kernel
def expand(
    series: np.ndarray, down: np.ndarray, across: np.ndarray, heights: np.ndarray, mean: float, out: np.ndarray
) -> None:
    """`across`, `heights` and `out` are float32, and their columns come in sixteens."""
    terms = len(series)
    nodes, width = across.shape
    row = np.zeros((terms, NODES_ACROSS), np.float32)
    if nodes != NODES_ACROSS:
        raise ValueError("a patch has the wrong number of nodes across")
    for y in range(len(out)):
        _nodes_of_row(series, down[y], row)
        for term in range(terms - 1, -1, -1):
            a, b, c, d, e, f = row[term]
            for x in range(0, width, LANES):
                summed = load_floats(across, x) * a + load_floats(across, width + x) * b
                summed = summed + load_floats(across, 2 * width + x) * c + load_floats(across, 3 * width + x) * d
                summed = summed + load_floats(across, 4 * width + x) * e + load_floats(across, 5 * width + x) * f
                at = y * width + x
                if term < terms - 1:
                    summed = summed + load_floats(out, at) * (load_floats(heights, at) - mean)
                store_floats(out, at, summed)


@kernel
def expand_exactly(
    series: np.ndarray, down: np.ndarray, across: np.ndarray, heights: np.ndarray, mean: float, out: np.ndarray
) -> None:
    """All are float64."""
    terms, _, nodes = series.shape
    row = np.zeros((terms, nodes))
    for y in range(len(out)):
        _nodes_of_row(series, down[y], row)
        summed = out[y]
        summed[:] = 0
        for term in range(terms - 1, -1, -1):
            for j in range(nodes):
                node = row[term, j]
                weights = across[j]
                for x in range(len(summed)):
                    summed[x] += weights[x] * node
            if term:
                height = heights[y]
                for x in range(len(summed)):
                    summed[x] *= height[x] - mean
