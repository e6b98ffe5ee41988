"""The FFTs of the spectrogram, on threads and vector lanes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sarproc.base.parallel import parallel_workers
from sarproc.datatypes.context import Context
from sarproc.datatypes.signal import DWELL_LINES, RangeSpectra
from sarproc.dsp.filters import tukey
from sarproc.kernels import lanes
from sarproc.kernels.detection import cell_powers
from sarproc.kernels.fft import Fft
from sarproc.kernels.focusing import tiles_to_lanes
from sarproc.kernels.simd import LANES

_RANGE_TAPER = 0.3  # This share of each half band is tapered, to keep bright targets in their cells.
_DWELL_TAPER = 0.5  # This share of each dwell is tapered, to keep them in their Doppler bins.


@dataclass(frozen=True)
class RangeCells:
    """Cells across the swath, in lines that are compressed from half of the chirp's band."""

    fft_length: int  # Such a line has this many samples.
    edges: np.ndarray  # (cells + 1,), in those samples.
    ranges: np.ndarray  # (cells,) m
    samples: int  # Each cell spans this many samples of the echoes.


def half_band_power(
    spectra: RangeSpectra, half_band_bins: int, first_lines: np.ndarray, cells: RangeCells, context: Context
) -> np.ndarray:
    """Return float32 (dwells, 2, cells, Doppler bins), for the lower and the upper half of the chirp's band."""
    half = spectra.bin_count // 2
    upper_weights = np.pad(tukey(half_band_bins, _RANGE_TAPER), (0, half - half_band_bins))
    band_weights = (upper_weights[::-1].copy(), upper_weights)
    dwell_weights = np.repeat(tukey(DWELL_LINES, _DWELL_TAPER), 2 * LANES).reshape(DWELL_LINES, 2 * LANES)
    range_fft = Fft(cells.fft_length, context.processing.fft)
    azimuth_fft = Fft(DWELL_LINES, context.processing.fft)
    power = np.zeros((len(first_lines), 2, len(cells.ranges), DWELL_LINES), np.float32)

    def measure(dwells: Iterator[int]) -> None:
        write = spectra.tile_writer()
        lines = lanes.zeros(spectra.bin_count // LANES, DWELL_LINES, 2 * LANES)
        doppler_rows = lanes.zeros(*lines.shape)
        half_band = lanes.vectors(cells.fft_length)
        compressed = lanes.vectors(cells.fft_length)
        no_phase = lanes.zeros(3, LANES)
        for dwell in dwells:
            first = int(first_lines[dwell])
            write(range(first, first + DWELL_LINES), lines, 0)
            lines *= dwell_weights
            azimuth_fft.forward(lines, doppler_rows)
            for row in range(0, DWELL_LINES, LANES):
                for side, weights in enumerate(band_weights):
                    tiles_to_lanes(doppler_rows, row, side * half // LANES, weights, no_phase, half_band)
                    range_fft.inverse(half_band, compressed)
                    cell_powers(compressed, cells.edges, power[dwell, side], row)

    parallel_workers(measure, range(len(first_lines)), context.threads, context.task("Doppler"))
    return power
