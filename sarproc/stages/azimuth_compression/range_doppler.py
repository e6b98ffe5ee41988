"""The heart of the range-Doppler algorithm, for sixteen Doppler rows at a time.

1. In range frequency: secondary range compression (SRC), and each row's own shift from the mean of the sixteen.
2. The inverse range FFT, which oversamples.
3. Range cell migration correction (RCMC) by interpolation, and the azimuth matched filter.

All of it is for the range history at the block's middle time; `segments` corrects for the rest.
"""

from collections.abc import Iterator

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.range_spectra import RangeSpectra
from sarproc.dsp.interpolation import ChebyshevNodes, interpolator, matmul
from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.focusing import STRIDE, TAPS, migrate_and_filter
from sarproc.kernels.range_lines import lanes_to_tiles, tiles_to_lanes
from sarproc.kernels.simd import LANES
from sarproc.stages.azimuth_compression import phase_history
from sarproc.stages.azimuth_compression.blocks import Block, band_edge_hz
from sarproc.stages.azimuth_compression.segments import Segments

_OVERSAMPLING = 1.35  # Chosen: of the chirp's band, so that ten taps interpolate to −45 dB.
_DOPPLER_NODES = 10  # Chosen: the response is solved exactly at so many frequencies, and is a polynomial between.
_SPARE_BAND = 0.005  # Chosen: of the PRF, kept beyond the band, since the centroid is taken only every STRIDE samples.


class RangeDopplerFilter:
    """A *group* is sixteen neighbouring bins of absolute Doppler.

    Where the band and the centroid's spread across the swath exceed the PRF, two groups alias onto the same rows.
    Each then gives the ranges at which it is the true one.
    """

    def __init__(
        self,
        spectra: RangeSpectra,
        geometry: ImageGeometry,
        block: Block,
        segments: Segments,
        range_nodes: ChebyshevNodes,
        fft_library: str,
    ) -> None:
        sensor = geometry.sensor
        self._block = block
        self._samples = round_up(geometry.samples, LANES)
        exact_ranges = geometry.slant_range(STRIDE * np.arange(ceil_div(self._samples, STRIDE) + 1))
        self._nodes_to_exact_ranges = range_nodes.weights(exact_ranges)

        # Which Doppler frequencies are needed.
        self._band = _needed_band(geometry, segments.centroids(exact_ranges + STRIDE / 2 * sensor.range_step))
        bin_hz = sensor.prf_hz / block.fft_length
        group_hz = LANES * bin_hz
        self._groups = np.arange(self._band.min() // group_hz, self._band.max() // group_hz + 1).astype(int)
        self._doppler_hz = (LANES * self._groups[:, None] + np.arange(LANES)) * bin_hz

        # The response, as tables of (Doppler nodes, range nodes).
        doppler_nodes = ChebyshevNodes(self._doppler_hz.min(), self._doppler_hz.max(), _DOPPLER_NODES)
        node_hz = doppler_nodes.points[:, None]
        response = phase_history.range_doppler_response(geometry, block.mid_time, range_nodes.points, node_hz)
        migrated = (response.slant_range - spectra.echoes.near_range) / sensor.range_step  # samples of the echoes
        migrated -= phase_history.chirp_doppler_shift(sensor, node_hz)
        to_mid_swath = range_nodes.weights(np.array([geometry.mid_range])).T
        mid_src = matmul(response.src, to_mid_swath)
        src_residual = phase_history.src_residual(response.src, mid_src, spectra.mean_square_frequency)
        to_bins = doppler_nodes.weights(self._doppler_hz)  # (groups, 16, Doppler nodes)

        # Step 2.
        self._fft = Fft(fast_length(_OVERSAMPLING * spectra.bin_count), fft_library)
        self._scale = np.full(spectra.bin_count, 1 / block.fft_length, np.float32)  # for the two azimuth FFTs
        zoom = self._fft.length / spectra.length
        lead = TAPS / zoom  # samples by which ranges are delayed, so that the first have taps before them

        # Step 1: (groups, 3, 16), the turns for each power of the range bin.
        mid_migrated = matmul(to_bins, matmul(migrated, to_mid_swath))[..., 0]
        src = matmul(to_bins, mid_src)[..., 0]
        shift = (mid_migrated - mid_migrated.mean(1, keepdims=True) - lead) / spectra.length
        second_order = phase_history.src_second_order(src, spectra.bin_hz)
        third_order = phase_history.src_third_order(src, spectra.bin_hz, sensor)
        self._range_phase = np.stack([shift, second_order, third_order], 1).astype(np.float32)

        # Step 3: (groups, range nodes), and (groups, range nodes, 16).
        self._first_taps = (matmul(to_bins.mean(1), migrated) + lead) * zoom - (TAPS // 2 - 1)
        matched_filter = matmul(to_bins, response.matched_filter + src_residual)
        self._matched_filter = np.ascontiguousarray(matched_filter.transpose(0, 2, 1))
        self._interpolator = interpolator(TAPS, 1 / _OVERSAMPLING)

    def apply(self, tiles: np.ndarray, first_rows: Iterator[int]) -> None:
        """To the sixteen rows of `tiles` from each of `first_rows`, in place."""
        spectrum = lanes.vectors(self._fft.length)
        oversampled = lanes.vectors(self._fft.length)
        focused = lanes.vectors(self._samples)
        groups_a_prf = self._block.fft_length // LANES
        for row in first_rows:
            aliases = range((row // LANES - self._groups[0]) % groups_a_prf, len(self._groups), groups_a_prf)
            if not aliases:
                tiles[: self._samples // LANES, row : row + LANES] = 0
                continue
            for group in aliases:
                tiles_to_lanes(tiles, row, 0, self._scale, self._range_phase[group], spectrum)
                self._fft.inverse(spectrum, oversampled)
                migrate_and_filter(
                    oversampled,
                    self._nodes_to_exact_ranges,
                    self._first_taps[group],
                    self._matched_filter[group],
                    self._doppler_hz[group],
                    self._band,
                    self._interpolator,
                    group != aliases[0],
                    focused,
                )
            lanes_to_tiles(focused, tiles, row)


def _needed_band(geometry: ImageGeometry, centroids: np.ndarray) -> np.ndarray:
    """(ranges, 2): the lowest and highest Hz that any segment needs, from `centroids` (segments, ranges)."""
    prf = geometry.sensor.prf_hz
    centre = (centroids.min(0) + centroids.max(0)) / 2
    reach = (np.ptp(centroids, axis=0) + geometry.bandwidth + band_edge_hz(geometry)) / 2 + _SPARE_BAND * prf
    reach = np.minimum(reach, prf / 2)
    return np.stack([centre - reach, centre + reach], 1)
