"""From complex lines to power: the cells of a registration, and the Doppler spectrogram."""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import power
from sarproc.kernels.simd import load, splat, store_floats

_EDGE_CELLS = 0.01  # A path may leave the swath by this little.


@kernel
def sum_cells(lines: np.ndarray, borders: np.ndarray, out: np.ndarray) -> None:
    """Sum the power of lines of I/Q pairs in cells. `out` is (rows, cells), and each row takes as many lines.

    borders: (cells + 1,), rising, in samples from the near edge of the first. A sample that one cuts is shared out.
    """
    samples = lines.shape[1] // 2
    lines_per_row = len(lines) // len(out)
    squares = np.empty(2 * samples, np.float32)
    before = np.zeros(samples + 1)  # The power before each sample.
    for row in range(len(out)):
        squares[:] = 0
        for line in range(row * lines_per_row, (row + 1) * lines_per_row):
            values = lines[line]
            for i in range(len(squares)):
                squares[i] += values[i] * values[i]
        for sample in range(samples):
            before[sample + 1] = before[sample] + (squares[2 * sample] + squares[2 * sample + 1])
        before_cell = 0.0
        for border in range(len(borders)):
            place = min(max(borders[border], 0.0), samples)
            cut = min(int(place), samples - 1)
            before_border = before[cut] + (place - cut) * (before[cut + 1] - before[cut])
            if border:
                out[row, border - 1] = max(before_border - before_cell, 0.0)
            before_cell = before_border


@kernel
def cell_powers(lanes: np.ndarray, edges: np.ndarray, out: np.ndarray, column: int) -> None:
    """out[cell, column:column + 16] = the mean power of lanes[edges[cell]:edges[cell + 1]]."""
    for cell in range(len(edges) - 1):
        summed = splat(0.0)
        for i in range(edges[cell], edges[cell + 1]):
            summed = summed + power(load(lanes, i))
        store_floats(out, cell * out.shape[1] + column, summed * (1 / (edges[cell + 1] - edges[cell])))


@helper
def _between(table: np.ndarray, dwell: float, cell: float, doppler_bin: int) -> float:
    """Interpolate bilinearly in dwell and cell, and hold the table constant beyond the first and last dwell."""
    dwells = table.shape[0] - 1
    time = min(max(dwell, 0.0), dwells)
    i = min(int(time), dwells - 1)
    j = min(max(int(cell), 0), table.shape[1] - 2)
    k = doppler_bin % table.shape[2]
    near = table[i, j, k] + (time - i) * (table[i + 1, j, k] - table[i, j, k])
    far = table[i, j + 1, k] + (time - i) * (table[i + 1, j + 1, k] - table[i, j + 1, k])
    return near + (cell - j) * (far - near)


@kernel
def follow_targets(
    cumulative: np.ndarray, centroid: np.ndarray, spans: np.ndarray, walk: np.ndarray, width: int, out: np.ndarray
) -> None:
    """Sum each ground cell's power over `width` Doppler bins about its centroid, as the beam passes over it.

    cumulative: (dwells + 1, cells, bins), the spectrogram summed over time. centroid: (rows, cells) in bins.
    A ground cell spans dwells spans[row, 0] to spans[row, 1] at its centroid. A bin u above the centroid sees it
    walk[cell, 0] × u dwells later and walk[cell, 1] × u × (centroid + u / 2) cells further away.
    out: (rows, cells, 3), the sums with weights 1, cos and sin of 2π u / width; NaN if the path leaves the data.
    """
    cells = cumulative.shape[1]
    harmonic_step = np.exp(2j * np.pi / width)
    for row in range(centroid.shape[0]):
        for cell in range(cells):
            centre = centroid[row, cell]
            first_bin = int(np.ceil(centre - width / 2))
            harmonic = np.exp(2j * np.pi * (first_bin - centre) / width)
            level = 0.0
            moment = 0j
            for doppler_bin in range(first_bin, first_bin + width):
                u = doppler_bin - centre
                migrated = cell + walk[cell, 1] * u * (centre + u / 2)
                before = _between(cumulative, spans[row, 0] + walk[cell, 0] * u, migrated, doppler_bin)
                after = _between(cumulative, spans[row, 1] + walk[cell, 0] * u, migrated, doppler_bin)
                found = after - before if -_EDGE_CELLS <= migrated <= cells - 1 + _EDGE_CELLS else np.nan
                level += found
                moment += found * harmonic
                harmonic *= harmonic_step
            out[row, cell, 0] = level
            out[row, cell, 1] = moment.real
            out[row, cell, 2] = moment.imag
