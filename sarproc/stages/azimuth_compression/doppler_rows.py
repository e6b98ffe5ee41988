"""Applying the range-Doppler filter to the tiles of a block, sixteen Doppler rows at a time."""

from collections.abc import Iterator

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.datatypes.image_geometry import ImageGeometry
from sarproc.datatypes.range_spectra import RangeSpectra
from sarproc.dsp.interpolation import ChebyshevNodes, interpolator
from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.focusing import STRIDE, migrate_and_filter
from sarproc.kernels.pulses import TAPS
from sarproc.kernels.range_lines import lanes_to_tiles, tiles_to_lanes
from sarproc.kernels.simd import LANES
from sarproc.stages.azimuth_compression.blocks import Block, band_edge_hz
from sarproc.stages.azimuth_compression.range_doppler import design_filter
from sarproc.stages.azimuth_compression.segments import Segments

_OVERSAMPLING = 1.35  # Chosen: of the chirp's band, so that ten taps interpolate to −45 dB.
_SPARE_BAND = 0.005  # Chosen: of the PRF, kept beyond the band, since the centroid is taken only every STRIDE samples.


class DopplerRowFilter:
    """Takes each *group*, which is sixteen neighbouring bins of absolute Doppler, through `range_doppler`'s steps.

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

        self._filter = design_filter(spectra, geometry, block.mid_time, self._doppler_hz, range_nodes)
        self._fft = Fft(fast_length(_OVERSAMPLING * spectra.bin_count), fft_library)
        self._scale = np.full(spectra.bin_count, 1 / block.fft_length, np.float32)  # It is for both azimuth FFTs.
        self._interpolator = interpolator(TAPS, 1 / _OVERSAMPLING)

        # Ranges are delayed by `lead` samples, so that the first ones have taps before them.
        zoom = self._fft.length / spectra.length
        lead = TAPS / zoom
        shift = (self._filter.differential_migration - lead) / spectra.length
        self._range_phase = np.stack([shift, *self._filter.src], 1).astype(np.float32)
        self._first_taps = (self._filter.migrated_sample + lead) * zoom - (TAPS // 2 - 1)

    def apply(self, tiles: np.ndarray, first_rows: Iterator[int]) -> None:
        """To the sixteen rows of `tiles` from each of `first_rows`, in place."""
        spectrum = lanes.vectors(self._fft.length)
        oversampled = lanes.vectors(self._fft.length)
        focused = lanes.vectors(self._samples)
        groups_per_prf = self._block.fft_length // LANES
        for row in first_rows:
            aliases = range((row // LANES - self._groups[0]) % groups_per_prf, len(self._groups), groups_per_prf)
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
                    self._filter.azimuth_phase[group],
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
