"""Power against time, Doppler and range, and its sums along targets' paths."""

import numpy as np

from sarproc.kernels.jit import kernel
from sarproc.kernels.lanes import power
from sarproc.kernels.simd import load, splat, store_floats


@kernel
def cell_powers(lanes: np.ndarray, edges: np.ndarray, out: np.ndarray, column: int) -> None:
    """out[cell, column:column + 16] = the mean power of lanes[edges[cell]:edges[cell + 1]]."""
    for cell in range(len(edges) - 1):
        summed = splat(0.0)
        for i in range(edges[cell], edges[cell + 1]):
            summed = summed + power(load(lanes, i))
        store_floats(out, cell * out.shape[1] + column, summed * (1 / (edges[cell + 1] - edges[cell])))


@kernel
def follow_targets(
    cumulative: np.ndarray, centroid: np.ndarray, lag: np.ndarray, walk: np.ndarray, width: int, out: np.ndarray
) -> None:
    """Sum each ground cell's power over `width` Doppler bins about its centroid, as the beam passes over it.

    cumulative: (bursts + 1, cells, bins), the spectrogram summed over time. centroid: (rows, cells) in bins.
    A ground cell spans bursts lag[row, 0] to lag[row, 1] at its centroid. A bin u above the centroid sees it
    walk[cell, 0] × u bursts later and walk[cell, 1] × u × (centroid + u / 2) cells further away.
    out: (rows, cells, 3), the sums with weights 1, cos and sin of 2π u / width; NaN if the path leaves the data.
    """
    bursts, cells, bins = cumulative.shape[0] - 1, cumulative.shape[1], cumulative.shape[2]
    turn = np.exp(2j * np.pi / width)
    for row in range(centroid.shape[0]):
        for cell in range(cells):
            first = int(np.ceil(centroid[row, cell] - width / 2))
            weight = np.exp(2j * np.pi * (first - centroid[row, cell]) / width)
            level, moment = 0.0, 0j
            for k in range(first, first + width):
                u = k - centroid[row, cell]
                x = cell + walk[cell, 1] * u * (centroid[row, cell] + u / 2)
                found = 0.0 if -0.01 <= x <= cells - 0.99 else np.nan
                j, b = min(max(int(x), 0), cells - 2), k % bins
                for side in range(2):
                    t = min(max(lag[row, side] + walk[cell, 0] * u, 0.0), bursts)
                    i = min(int(t), bursts - 1)
                    near = cumulative[i, j, b] + (t - i) * (cumulative[i + 1, j, b] - cumulative[i, j, b])
                    far = cumulative[i, j + 1, b] + (t - i) * (cumulative[i + 1, j + 1, b] - cumulative[i, j + 1, b])
                    found += (2 * side - 1) * (near + (x - j) * (far - near))
                level, moment, weight = level + found, moment + found * weight, weight * turn
            out[row, cell, 0], out[row, cell, 1], out[row, cell, 2] = level, moment.real, moment.imag
