"""Cutting the focus up: into blocks that fit the memory, and those into segments that follow the band and Ω in time.

After the inverse azimuth FFT, each segment gets the window about its own centroid, and the phase by which its range
history differs from that of the block's middle. Segments lie on a grid that is fixed in time, so the pixels do not
depend on where blocks begin.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sarproc.base.errors import ConfigError
from sarproc.base.numbers import GIGABYTE, ceil_div
from sarproc.config.models import LEAST_BLOCK_LINES, AzimuthCompressionConfig, ProcessingConfig
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.image import ImageGeometry
from sarproc.dsp.filters import ChebyshevNodes, band_weights
from sarproc.geometry.earth import norm
from sarproc.kernels import focusing, lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.simd import LANES
from sarproc.stages.azimuth_compression.beam_lines import Layout
from sarproc.stages.azimuth_compression.phase_history import range_doppler_response

GUARD_LINES = 64  # The circular FFT of a segment spoils this many lines at each end.
_EDGE = 0.018  # The band's soft edges take this share of the PRF. Their ringing then dies within the guard.
_MARGIN_LINES = 160  # This many are read beyond the beam lines, for the guard and the band's edges.

_USABLE_MEMORY = 0.95  # Blocks are planned for this share of the budget.
_OTHER_MEMORY_GB = 0.38  # Fitted: Python, the libraries and the scratch arrays keep this much resident.
_RANGE_DRIFT_M = 0.1  # A change of Ω within a block may displace a target by this much in range.
_LEAST_ROOM = 0.03  # The centroid may always move by this share of the PRF within a block.
_STEADY = 1e-9  # This rate stands in for zero.
_STEADY_BLOCK_LINES = 1024  # No change of the geometry makes blocks shorter than this.
_SHORT_BLOCK_LINES = 256  # No lack of memory makes them much shorter than this.

_SEGMENT_LINES = 1024  # Under a second, within which neither Ω nor the centroid changes much.
_FADE_LINES = 64  # One segment gives way to the next over this many lines.
_HOP_LINES = _SEGMENT_LINES - 2 * GUARD_LINES - _FADE_LINES
_BATCH = 3  # This many segments are worked at a time, which then stay in a second-level cache.
_WINDOW_DELAYS = 64  # The window is placed to this fraction of a bin.
_FAINTEST_PATTERN = 0.1  # The azimuth pattern is not divided out below this, where there is mostly noise.


def band_edge_hz(geometry: ImageGeometry) -> float:
    return min(_EDGE * geometry.sensor.prf_hz, geometry.bandwidth / 4)


@dataclass(frozen=True)
class Block:
    lines: range  # Lines of the image.
    inputs: range  # Lines of signal memory.
    fft_length: int
    mid_time: float  # The block is focused with the range history of this time.

    @property
    def rows(self) -> int:
        """A tile has an odd multiple of 16 rows, so that the same row of all tiles does not fall on one cache set."""
        return self.fft_length | LANES


@dataclass(frozen=True)
class BlockPlanner:
    layout: Layout
    echoes: Echoes
    partial_aperture: bool

    def blocks(self, lines: range, block_lines: int) -> list[Block]:
        return [self._block(lines[at : at + block_lines]) for at in range(0, len(lines), block_lines)]

    def block_lines(self, processing: ProcessingConfig, bytes_per_row: int) -> int:
        """Return the longest even blocks that fit the budget, and within which the geometry changes little enough."""
        geometry = self.layout.geometry
        most_rows = (_USABLE_MEMORY * processing.memory_gb - _OTHER_MEMORY_GB) * GIGABYTE / bytes_per_row

        def fits(lines: int) -> bool:
            return max(block.fft_length for block in self.blocks(range(geometry.lines), lines)) <= most_rows

        if processing.block_lines:
            if not fits(processing.block_lines):
                raise ConfigError(
                    f"processing.block_lines: {processing.block_lines} lines need more than processing.memory_gb"
                )
            return processing.block_lines
        longest = min(_steady_seconds(geometry) * geometry.sensor.prf_hz, self.echoes.frame_lines or np.inf)
        steady_lines = max(longest, _STEADY_BLOCK_LINES)  # A strip then needs no more memory than a frame.
        fewest_blocks = int(geometry.lines / steady_lines) + 1
        most_blocks = geometry.lines // _SHORT_BLOCK_LINES + 2
        for count in range(fewest_blocks, most_blocks + 1):
            lines = ceil_div(geometry.lines, count)
            if fits(lines):
                return max(lines, LEAST_BLOCK_LINES)
        raise ConfigError(
            f"processing.memory_gb: {processing.memory_gb:g} GB cannot hold one aperture; raise it or cut input.samples"
        )

    def _block(self, lines: range) -> Block:
        lit = self.layout.lit_lines[lines.start : lines.stop]
        wanted = range(int(lit[:, 0].min()) - _MARGIN_LINES, int(lit[:, 1].max()) + _MARGIN_LINES)
        first = max(wanted.start, 0)
        inputs = range(first, max(min(wanted.stop, self.echoes.lines), first))
        # The FFT is circular. Whole apertures never reach past the data; partial ones must meet zeros there.
        needed = len(wanted) if self.partial_aperture else min(len(wanted), len(inputs) + _MARGIN_LINES)
        fft_length = fast_length(max(needed, len(lines) + 2 * GUARD_LINES, len(inputs) + LANES))
        return Block(lines, inputs, fft_length, float(self.layout.geometry.time((lines.start + lines.stop) / 2)))


def _steady_seconds(geometry: ImageGeometry) -> float:
    """Return for how long one RCMC serves, and the band stays within one PRF of Doppler."""
    tables = geometry.tables
    prf = geometry.sensor.prf_hz
    relative_migration = (geometry.sensor.wavelength * tables.centroid) ** 2 / (8 * tables.omega)
    relative_omega_rate = np.abs(np.gradient(tables.omega, tables.times, axis=0)) / tables.omega
    range_drift = (relative_omega_rate * relative_migration * tables.ranges).max()  # m/s

    room_hz = max(prf - geometry.bandwidth - band_edge_hz(geometry), _LEAST_ROOM * prf)
    centroid_rate = np.abs(np.gradient(tables.centroid, tables.times, axis=0)).max()
    return min(2 * _RANGE_DRIFT_M / (range_drift + _STEADY), room_hz / (centroid_rate + _STEADY))


class BandWindow:
    """The weights across the processed band, for the spectrum of a segment."""

    def __init__(self, layout: Layout, config: AzimuthCompressionConfig, echoes: Echoes) -> None:
        geometry = layout.geometry
        prf = geometry.sensor.prf_hz
        bins = np.arange(2 * _SEGMENT_LINES) - np.arange(_WINDOW_DELAYS)[:, None] / _WINDOW_DELAYS
        cycles = (bins / _SEGMENT_LINES + 0.5) % 1 - 0.5  # Cycles per line from the centroid.
        weights = band_weights(config, cycles * prf / geometry.bandwidth, band_edge_hz(geometry) / geometry.bandwidth)
        speed = float(norm(geometry.beam.orbit.state(echoes.mid_time)[1]))
        pattern = geometry.sensor.azimuth_pattern(cycles * prf + layout.band_off_beam_hz, speed)
        if config.compensate_pattern:
            weights = weights / np.maximum(pattern, _FAINTEST_PATTERN)
        target_spectrum = weights * pattern
        # Terrain comes out with the power that it would have if the beam's peak filled the PRF.
        weights = weights / np.sqrt(np.mean(target_spectrum**2)) / _SEGMENT_LINES
        if echoes.usual_duty:  # That power goes with the pulse's length and the PRF, which differ between modes.
            weights *= np.sqrt(echoes.usual_duty / (geometry.sensor.pulse_length_s * prf))
        self.table = np.ascontiguousarray(weights, np.float32)  # `filter_segments` takes it in this form.
        self.target_spectrum = cycles[0, :_SEGMENT_LINES], target_spectrum[0, :_SEGMENT_LINES]
        self.mean_square_cycles = float(np.average(cycles**2, weights=target_spectrum))


class Segments:
    def __init__(
        self, layout: Layout, block: Block, window: BandWindow, range_nodes: ChebyshevNodes, fft_library: str
    ) -> None:
        geometry = layout.geometry
        self._geometry = geometry
        self._block = block
        self._window = window
        lines_since_epoch = round(geometry.start_time * geometry.sensor.prf_hz)
        first_hop = (lines_since_epoch + block.lines.start - GUARD_LINES - _FADE_LINES) // _HOP_LINES
        self._first_lines = np.arange(
            first_hop * _HOP_LINES - lines_since_epoch, block.lines.stop - GUARD_LINES, _HOP_LINES
        )
        self._source_rows = self._first_lines + layout.first_line - block.inputs.start
        self._target_rows = self._first_lines - block.lines.start
        self._terms = self._terms_of_tiles(range_nodes)

        self._ramp = np.arange(_SEGMENT_LINES, dtype=np.float32)
        from_end = _SEGMENT_LINES / 2 - np.abs(self._ramp + 0.5 - _SEGMENT_LINES / 2)
        self._fade = np.clip((from_end - GUARD_LINES) / _FADE_LINES, 0, 1)
        self._block_fft = Fft(block.fft_length, fft_library)
        self._segment_fft = Fft(_SEGMENT_LINES, fft_library)

    def centroids(self, ranges: np.ndarray) -> np.ndarray:
        """Return (segments, ranges) Hz, at each segment's middle."""
        times = self._geometry.time(self._first_lines + _SEGMENT_LINES / 2)
        return self._geometry.tables.centroid_at(times[:, None], ranges)

    def tile_finisher(self) -> Callable[[np.ndarray, int], None]:
        """Return one thread's function that turns a tile, given its index, from Doppler rows to image lines."""
        lines = lanes.vectors(self._block.fft_length)
        batch_segments, batch_spectra = lanes.vectors(2, _BATCH, _SEGMENT_LINES)
        scratch = lanes.vectors()

        def to_image_lines(tile: np.ndarray, index: int) -> None:
            self._block_fft.inverse(tile[: self._block.fft_length], lines)
            out = tile[: len(self._block.lines)]
            for first in range(0, len(self._first_lines), _BATCH):
                batch = slice(first, first + _BATCH)
                terms = self._terms[index, batch]
                segments = batch_segments[: len(terms)]
                spectra = batch_spectra[: len(terms)]
                focusing.cut_segments(lines, self._source_rows[batch], segments)
                self._segment_fft.forward(segments, spectra)
                focusing.filter_segments(spectra, terms, self._window.table, self._ramp, scratch)
                self._segment_fft.inverse(spectra, segments)
                focusing.blend_segments(segments, terms, self._target_rows[batch], self._fade, self._ramp, scratch, out)

        return to_image_lines

    def _omega_change(self, range_nodes: ChebyshevNodes) -> np.ndarray:
        """Return the turns that the block's matched filter lacks, (3, 2, segments, range nodes).

        They are at the band's low edge, centre and high edge, and at each segment's start and end.
        """
        geometry = self._geometry
        half_band = geometry.bandwidth / 2
        hz = self.centroids(range_nodes.points) + np.array([-half_band, 0, half_band])[:, None, None]
        ends = geometry.time(self._first_lines + np.array([0, _SEGMENT_LINES])[:, None])[:, None, :, None]
        own = range_doppler_response(geometry, ends, range_nodes.points, hz)
        applied = range_doppler_response(geometry, self._block.mid_time, range_nodes.points, hz)
        return np.moveaxis(own.matched_filter - applied.matched_filter, 1, 0)

    def _terms_of_tiles(self, range_nodes: ChebyshevNodes) -> np.ndarray:
        """Return (tiles, segments, 5), with the columns that `kernels.focusing` names."""
        geometry = self._geometry
        prf = geometry.sensor.prf_hz
        half_band = geometry.bandwidth / 2
        low, centre, high = self._omega_change(range_nodes)
        linear = (high - low) / (2 * half_band / prf)
        quadratic = (high - 2 * centre + low) / (2 * (half_band / prf) ** 2)

        # The phase at a target's peak is corrected line by line. Only the shape of the rest is held for a segment.
        at_peak = centre + quadratic * self._window.mean_square_cycles
        at_start = at_peak[0] - quadratic.mean(0) * self._window.mean_square_cycles
        per_line = (at_peak[1] - at_peak[0]) / _SEGMENT_LINES

        tile_centres = LANES * np.arange(ceil_div(geometry.samples, LANES)) + (LANES - 1) / 2
        ranges = geometry.slant_range(tile_centres)
        phases = range_nodes.interpolate(np.array([linear.mean(0), quadratic.mean(0), at_start, per_line]), ranges)
        return np.ascontiguousarray(np.concatenate([self.centroids(ranges)[None] / prf, phases]).T)
