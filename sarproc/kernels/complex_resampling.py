"""The complex image at fractional pixels, interpolated about the centre of its spectrum."""

import numpy as np

from sarproc.kernels.jit import helper, kernel
from sarproc.kernels.lanes import complex_zero, phasor
from sarproc.kernels.simd import LANES, deinterleave, imag, join, load_floats, real, splat, store, total

TAPS = LANES  # Chosen: on each axis; one row of them fills a vector.
TAPS_BEFORE = TAPS // 2 - 1  # Derived: before the pixel that a position lies in.


@helper
def _taps(table: np.ndarray, offsets: np.ndarray, fraction: float, centre: float, turns: float) -> object:
    """`lanes` that interpolate a band about `centre` cycles a pixel, and turn the result."""
    weights = load_floats(table, TAPS * int(fraction * (len(table) - 1) + 0.5))
    to_position = splat(fraction) - load_floats(offsets, 0)
    return phasor(to_position * centre + turns) * weights


@kernel
def resample_complex(
    window: np.ndarray,
    line: np.ndarray,
    sample: np.ndarray,
    azimuth_centre: np.ndarray,
    range_centre: np.ndarray,
    turns: np.ndarray,
    azimuth_table: np.ndarray,
    range_table: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = the window at (line, sample), times exp(2πj turns). It is 0 where a tap is NaN or leaves the window.

    window: float32 I/Q pairs, (lines, 2 samples). The tables are (phases + 1, TAPS). All else has the shape of `out`.
    """
    lines = len(window)
    samples = window.shape[1] // 2
    offsets = np.arange(-TAPS_BEFORE, TAPS - TAPS_BEFORE).astype(np.float32)
    down = np.empty(2 * TAPS, np.float32)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0
            y = line[i, j]
            x = sample[i, j]
            if not (TAPS_BEFORE <= y < lines - TAPS // 2 and TAPS_BEFORE <= x < samples - TAPS // 2):
                continue
            store(down, 0, _taps(azimuth_table, offsets, y - int(y), azimuth_centre[i, j], 0.0))
            turn = turns[i, j] - np.floor(turns[i, j])
            across = _taps(range_table, offsets, x - int(x), range_centre[i, j], turn)

            # The rows are summed as they lie in memory, once with each part of their taps.
            by_real = complex_zero()
            by_imaginary = complex_zero()
            for k in range(TAPS):
                at = 2 * ((int(y) - TAPS_BEFORE + k) * samples + int(x) - TAPS_BEFORE)
                pairs = join(load_floats(window, at), load_floats(window, at + LANES))
                by_real = by_real + pairs * down[k]
                by_imaginary = by_imaginary + pairs * down[TAPS + k]
            products = (deinterleave(by_real) + deinterleave(by_imaginary) * np.complex64(1j)) * across
            value = complex(total(real(products)), total(imag(products)))
            if not np.isnan(value.real):
                out[i, j] = value
