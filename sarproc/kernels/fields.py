"""Smooth fields over a patch, from their values at a few nodes and the height of each point.

In both kernels, series[k] holds the (n, n) nodes of the term in the k-th power of the height. `down`, (rows, n), and
`across`, (n, columns), interpolate between nodes. A series of one term does not read `heights`.
"""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.simd import LANES, load_floats, splat, store_floats


@helper
def _nodes_of_row(series: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out, (terms, n), is the series interpolated to one row."""
    for term in range(len(series)):
        for j in range(len(weights)):
            value = 0.0
            for i in range(len(weights)):
                value += weights[i] * series[term, i, j]
            out[term, j] = value


@kernel
def expand(series: np.ndarray, down: np.ndarray, across: np.ndarray, heights: np.ndarray, out: np.ndarray) -> None:
    """`across`, `heights` and `out` are float32, and their columns come in sixteens."""
    terms, nodes = series.shape[:2]
    width = across.shape[1]
    row = np.zeros((terms, nodes), np.float32)
    for y in range(len(out)):
        _nodes_of_row(series, down[y], row)
        for x in range(0, width, LANES):
            summed = splat(0.0)
            for term in range(terms - 1, -1, -1):
                for j in range(nodes):
                    summed = summed + load_floats(across, j * width + x) * row[term, j]
                if term:
                    summed = summed * load_floats(heights, y * width + x)
            store_floats(out, y * width + x, summed)


@kernel
def expand_exactly(
    series: np.ndarray, down: np.ndarray, across: np.ndarray, heights: np.ndarray, out: np.ndarray
) -> None:
    """All are float64."""
    terms, nodes = series.shape[:2]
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
                    summed[x] *= height[x]
