"""Signal memory to image memory, block by block.

A block passes through the azimuth FFT; then, sixteen Doppler rows at a time, through secondary range
compression, the inverse range FFT, migration correction and the matched filter for the block's middle time;
and through the inverse azimuth FFT. Last, short segments on a grid that is fixed in time each get the band
of their own beam lines, and the phase by which their range history differs from the block's. So the pixels
do not depend on where blocks begin.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sarproc.config.models import AzimuthCompressionConfig, ProcessingConfig
from sarproc.dsp import Nodes, band_weights, interpolator, product
from sarproc.errors import ConfigError
from sarproc.geometry.earth import LIGHT_SPEED, norm
from sarproc.geometry.history import Spectrum, spectrum
from sarproc.geometry.locating import ground_point
from sarproc.image import STRIP_SAMPLES, Image
from sarproc.journal import Journal
from sarproc.kernels import focusing, lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.range_lines import lanes_to_tiles, tiles_to_lanes
from sarproc.parallel import share
from sarproc.radar import Apertures, SignalMemory
from sarproc.workspace import Workspace

Sink = Callable[[int, int, np.ndarray], None]  # first line, first sample, complex64 (lines, STRIP_SAMPLES); any thread

_SEGMENT, _GUARD, _FADE = 1024, 64, 64  # lines: a segment, what its FFT spoils at each end, and the cross-fade
_HOP = _SEGMENT - 2 * _GUARD - _FADE
_EDGE = 0.018  # of the PRF: the width of the band's edges, whose ringing then dies within the guard
_MARGIN = 160  # lines read beyond the beam lines, for the guard and the band's edges
_OVERSAMPLING = 1.35  # in range, so that ten taps interpolate to −45 dB
_RANGE_DRIFT_M = 0.1  # the most that a change of Ω within a block may displace a target in range
_MOST_MISSING = 0.25  # of an aperture


@dataclass(frozen=True)
class _Block:
    lines: range  # of the image
    inputs: range  # of signal memory
    length: int  # of the FFT

    @property
    def rows(self) -> int:
        """Of a tile: an odd multiple of 16, so that the same row of every tile does not fall on one cache set."""
        return self.length | 16


class Focuser:
    """Focuses any run of image lines, within a memory budget."""

    def __init__(
        self,
        signal: SignalMemory,
        image: Image,
        apertures: Apertures,
        config: AzimuthCompressionConfig,
        processing: ProcessingConfig,
    ) -> None:
        self.signal, self.image, self.apertures, self.config = signal, image, apertures, config
        self.sensor, self.threads = image.sensor, processing.threads or 1
        self._columns = -(-image.samples // 16)
        self._tiles = max(self._columns, signal.bins // 16)
        self._ranges = Nodes(image.near_range, float(image.range(image.samples + focusing.STRIDE)), 10)
        self._edge_hz = min(_EDGE * self.sensor.prf_hz, image.bandwidth / 4)
        self._window, self._mean_square = self._band_window()
        self.block_lines = self._block_lines(processing)

    def focus(self, lines: range, sink: Sink, workspace: Workspace, journal: Journal, task: str = "Focusing") -> None:
        """Pass `lines` to `sink`. Lines whose apertures prove to be mostly filler are struck from `image.valid`."""
        blocks = [self._block(lines[at : at + self.block_lines]) for at in range(0, len(lines), self.block_lines)]
        memory = workspace.take(self._tiles * max(block.rows for block in blocks) * 32)
        for index, block in enumerate(blocks):
            tiles = memory[: self._tiles * block.rows * 32].reshape(self._tiles, block.rows, 32)
            with journal.timed("range_compression"):
                self._load(block, tiles)
                journal.count("image_lines_voided", self._void_unlit(block))
            journal.progress(task, (index + 0.25) / len(blocks))
            with journal.timed("azimuth_compression"):
                self._transform(block, tiles)
                self._migrate(block, tiles)
                journal.progress(task, (index + 0.6) / len(blocks))
                self._finish(block, tiles, sink, workspace.release if block is blocks[-1] else lambda strip: None)
            journal.progress(task, (index + 1) / len(blocks))
        workspace.release(memory)

    def _block(self, lines: range) -> _Block:
        spans = self.apertures.spans[lines.start : lines.stop]
        first, stop = int(spans[:, 0].min()) - _MARGIN, int(spans[:, 1].max()) + _MARGIN
        inputs = range(max(first, 0), max(min(stop, self.signal.echoes.lines), max(first, 0)))
        # The FFT is circular. Whole apertures never reach past the data; partial ones must meet zeros there.
        needed = stop - first if self.config.partial_aperture else min(stop - first, len(inputs) + _MARGIN)
        return _Block(lines, inputs, fast_length(max(needed, len(lines) + 2 * _GUARD, len(inputs) + 16)))

    def _block_lines(self, processing: ProcessingConfig) -> int:
        """The longest even blocks that fit the budget, and within which the geometry changes little enough."""
        image, tables, prf = self.image, self.image.tables, self.sensor.prf_hz
        rows = (0.95 * processing.memory_gb - 0.38) * 1e9 / (self._tiles * 128)

        def fits(lines: int) -> bool:
            return (
                max(self._block(range(a, min(a + lines, image.lines))).length for a in range(0, image.lines, lines))
                <= rows
            )

        if processing.block_lines:
            if not fits(processing.block_lines):
                raise ConfigError(
                    f"processing.block_lines: {processing.block_lines} lines need more than processing.memory_gb"
                )
            return processing.block_lines
        squint = (self.sensor.wavelength * tables.centroid) ** 2 / (8 * tables.omega)
        drift = np.abs(np.gradient(tables.omega, tables.times, axis=0)) / tables.omega * squint * tables.ranges
        room = max(prf - image.bandwidth - self._edge_hz, 0.03 * prf)
        swing = np.abs(np.gradient(tables.centroid, tables.times, axis=0)).max()
        seconds = min(2 * _RANGE_DRIFT_M / (drift.max() + 1e-9), room / (swing + 1e-9))
        for count in range(int(image.lines / max(seconds * prf, 1024)) + 1, image.lines // 256 + 3):
            if fits(-(-image.lines // count)):
                return max(-(-image.lines // count), 64)
        raise ConfigError(
            f"processing.memory_gb: {processing.memory_gb:g} GB cannot hold one aperture; raise it or cut input.samples"
        )

    def _band_window(self) -> tuple[np.ndarray, float]:
        """The table for `focusing.weigh`, and the band's mean square frequency in (cycles a line)²."""
        prf, delays = self.sensor.prf_hz, 64
        u = ((np.arange(2 * _SEGMENT) - np.arange(delays)[:, None] / delays) / _SEGMENT + 0.5) % 1 - 0.5
        weights = band_weights(self.config, u * prf / self.image.bandwidth, self._edge_hz / self.image.bandwidth)
        speed = float(norm(self.image.beam.orbit.state(self.signal.echoes.mid_time)[1]))
        pattern = self.sensor.azimuth_pattern(u * prf, speed)
        if self.config.compensate_pattern:
            weights = weights / np.maximum(pattern, 0.1)
        response = weights * pattern
        # Terrain comes out with the power that it would have if the beam's peak filled the PRF.
        window = weights / np.sqrt(np.mean(response**2)) / _SEGMENT
        return np.ascontiguousarray(window, np.float32), float(np.average(u**2, weights=response))

    def _history(self, time: np.ndarray | float, hz: np.ndarray) -> tuple[Spectrum, np.ndarray]:
        """At the range nodes, along the last axis: the targets' spectra, and the matched filter in turns."""
        image, sensor = self.image, self.sensor
        points = ground_point(image.beam.orbit, time, self._ranges.points, image.height, image.beam.side)
        found = spectrum(image.beam.orbit, points, time, -sensor.wavelength / 2 * hz, image.velocity_offset)
        # The platform moves while the pulse is out: the echo belongs to the middle of its flight, and the
        # mean of the two legs is a fraction of a millimetre longer than the distance then.
        flight = found.distance / LIGHT_SPEED + sensor.pulse_length_s / 2
        bow = image.tables.omega.mean() * found.distance / (2 * LIGHT_SPEED**2)
        return found, 2 / sensor.wavelength * (found.excess + bow) + 1 / 8 - hz * flight

    def _middle(self, block: _Block) -> float:
        return float(self.image.time((block.lines.start + block.lines.stop) / 2))

    def _segments(self, block: _Block) -> np.ndarray:
        """The first image line of each segment that the block needs."""
        origin = round(self.image.start_time * self.sensor.prf_hz)
        first = (origin + block.lines.start - _GUARD - _FADE) // _HOP
        return np.arange(first * _HOP - origin, block.lines.stop - _GUARD, _HOP)

    def _centroids(self, starts: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        tables = self.image.tables
        return tables.at(tables.centroid, self.image.time(starts + _SEGMENT / 2)[:, None], ranges)

    def _load(self, block: _Block, tiles: np.ndarray) -> None:
        chunk, inputs = SignalMemory.CHUNK, block.inputs

        def work(firsts: Iterator[int]) -> None:
            write = self.signal.writer()
            for first in firsts:
                write(tiles, first - inputs.start, first, min(first + chunk, inputs.stop))

        share(work, inputs[::chunk], self.threads)

    def _transform(self, block: _Block, tiles: np.ndarray) -> None:
        fft, filled = Fft(block.length, self.signal.fft_library), len(block.inputs)

        def work(columns: Iterator[int]) -> None:
            column = lanes.zeros(block.length, 32)
            for tile in columns:
                column[:filled] = tiles[tile, :filled]
                fft.forward(column, tiles[tile, : block.length])

        share(work, range(self.signal.bins // 16), self.threads)

    def _migrate(self, block: _Block, tiles: np.ndarray) -> None:
        image, signal, sensor, prf = self.image, self.signal, self.sensor, self.sensor.prf_hz
        points = image.range(focusing.STRIDE * np.arange(-(-16 * self._columns // focusing.STRIDE) + 1))
        centroids = self._centroids(self._segments(block), points + focusing.STRIDE / 2 * sensor.range_step)
        reach = (np.ptp(centroids, axis=0) + image.bandwidth + self._edge_hz) / 2 + 0.005 * prf
        centre = (centroids.min(0) + centroids.max(0)) / 2
        band = np.stack([centre - np.minimum(reach, prf / 2), centre + np.minimum(reach, prf / 2)], 1)

        # Groups of sixteen absolute Doppler bins. Where band plus spread exceeds the PRF, two share their rows.
        bin_hz = prf / block.length
        groups = np.arange(band.min() // (16 * bin_hz), band.max() // (16 * bin_hz) + 1).astype(int)
        hz = (16 * groups[:, None] + np.arange(16)) * bin_hz
        nodes = Nodes(hz.min(), hz.max(), 10)
        found, turns = self._history(self._middle(block), nodes.points[:, None])
        delay = (found.distance - signal.echoes.near_range) / sensor.range_step
        delay -= nodes.points[:, None] / sensor.chirp_rate_hz_per_s * sensor.sampling_rate_hz
        # Secondary range compression is exact at mid swath; elsewhere its mean phase is put right.
        coupling = found.coupling / (LIGHT_SPEED * sensor.carrier_hz)
        middle = self._ranges.weights(np.array([image.middle[1]])).T
        turns -= (coupling - product(coupling, middle)) * signal.mean_square_frequency
        weights = nodes.weights(hz)
        phases = np.ascontiguousarray(product(weights, turns).transpose(0, 2, 1))
        shift, bend = (product(weights, product(table, middle))[..., 0] for table in (delay, coupling))

        fine = fast_length(_OVERSAMPLING * signal.bins)
        zoom = fine / signal.length
        lead = focusing.TAPS / zoom  # samples by which ranges are delayed, so that the first have taps before them
        positions = (product(weights.mean(1), delay) + lead) * zoom - (focusing.TAPS // 2 - 1)
        ramps = np.stack(
            [
                (shift - shift.mean(1, keepdims=True) - lead) / signal.length,
                -bend * signal.bin_hz**2,
                bend * signal.bin_hz**3 / sensor.carrier_hz,
            ],
            1,
        ).astype(np.float32)
        basis, table = self._ranges.weights(points), interpolator(focusing.TAPS, 1 / _OVERSAMPLING)
        scale, fft = np.full(signal.bins, 1 / block.length, np.float32), Fft(fine, signal.fft_library)

        def work(rows: Iterator[int]) -> None:
            bins, ranges, out = lanes.zeros(fine, 32), lanes.zeros(fine, 32), lanes.zeros(16 * self._columns, 32)
            for row in rows:
                aliases = range((row // 16 - groups[0]) % (block.length // 16), len(groups), block.length // 16)
                for g in aliases:
                    tiles_to_lanes(tiles, row, 0, scale, ramps[g], bins)
                    fft.inverse(bins, ranges)
                    focusing.migrate(ranges, basis, positions[g], phases[g], hz[g], band, table, g > aliases[0], out)
                if aliases:
                    lanes_to_tiles(out, tiles, row)
                else:
                    tiles[: self._columns, row : row + 16] = 0

        share(work, range(0, block.length, 16), self.threads)

    def _segment_terms(self, block: _Block, starts: np.ndarray) -> np.ndarray:
        """(tiles, segments, 5) for `focusing.weigh` and `focusing.blend`."""
        prf, half = self.sensor.prf_hz, self.image.bandwidth / 2
        hz = self._centroids(starts, self._ranges.points) + np.array([-half, 0, half])[:, None, None]
        ends = self.image.time(starts + np.array([0, _SEGMENT])[:, None])[:, None, :, None]
        low, mid, high = np.moveaxis(self._history(ends, hz)[1] - self._history(self._middle(block), hz)[1], 1, 0)
        linear, square = (high - low) / (2 * half / prf), (high - 2 * mid + low) / (2 * (half / prf) ** 2)
        # The phase at a target's peak is corrected line by line; only the shape of the rest is held for a segment.
        peak = mid + square * self._mean_square
        first = peak[0] - square.mean(0) * self._mean_square
        centres = self.image.range(16 * np.arange(self._columns) + 7.5)
        smooth = self._ranges.spread(
            np.array([linear.mean(0), square.mean(0), first, (peak[1] - peak[0]) / _SEGMENT]), centres
        )
        return np.ascontiguousarray(np.concatenate([self._centroids(starts, centres)[None] / prf, smooth]).T)

    def _finish(self, block: _Block, tiles: np.ndarray, sink: Sink, release: Callable[[np.ndarray], None]) -> None:
        starts, library, batch = self._segments(block), self.signal.fft_library, 3
        terms = self._segment_terms(block, starts)
        sources, targets = starts + self.apertures.first_line - block.inputs.start, starts - block.lines.start
        ramp = np.arange(_SEGMENT, dtype=np.float32)
        fade = np.clip((_SEGMENT / 2 - np.abs(ramp + 0.5 - _SEGMENT / 2) - _GUARD) / _FADE, 0, 1)
        long, short = Fft(block.length, library), Fft(_SEGMENT, library)

        width = STRIP_SAMPLES // 16

        def work(strips: Iterator[int]) -> None:
            column, scratch = lanes.zeros(block.length, 32), lanes.zeros(32)
            buffers, lines = lanes.zeros(2, batch, _SEGMENT, 32), lanes.zeros(256, 2 * STRIP_SAMPLES)
            for first in strips:
                strip = tiles[first : min(first + width, self._columns)]
                for tile, tile_terms in zip(strip, terms[first:], strict=False):
                    long.inverse(tile[: block.length], column)
                    for part in (slice(at, at + batch) for at in range(0, len(starts), batch)):
                        segments, spectra = buffers[:, : len(starts[part])]
                        focusing.cut_segments(column, sources[part], segments)
                        short.forward(segments, spectra)
                        focusing.weigh(spectra, tile_terms[part], self._window, ramp, scratch)
                        short.inverse(spectra, segments)
                        focusing.blend(
                            segments, tile_terms[part], targets[part], fade, ramp, scratch, tile[: len(block.lines)]
                        )
                valid = np.clip(self.image.valid[block.lines.start : block.lines.stop] - 16 * first, 0, STRIP_SAMPLES)
                for row in range(0, len(valid), len(lines)):
                    spans = valid[row : row + len(lines)]
                    focusing.tiles_to_lines(strip, row, spans, lines)
                    sink(block.lines.start + row, 16 * first, lines[: len(spans)].view(np.complex64))
                release(strip)

        share(work, range(0, self._columns, width), self.threads)

    def _void_unlit(self, block: _Block) -> int:
        """Strike out the lines that lack too much of their aperture, now that it has been read, and count them."""
        lines, missing = slice(block.lines.start, block.lines.stop), np.r_[0, np.cumsum(~self.signal.echoes.present)]
        spans = np.clip(self.apertures.spans[lines], block.inputs.start, block.inputs.stop).astype(int)
        unlit = (np.diff(missing[spans])[:, 0] > _MOST_MISSING * self.apertures.length) & (
            not self.config.partial_aperture
        )
        self.image.valid[lines][unlit] = 0
        return int(unlit.sum())
