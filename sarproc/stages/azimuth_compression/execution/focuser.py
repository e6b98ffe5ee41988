"""Taking blocks of signal memory through the focus. Each block is worked in place, in one array of tiles."""

import threading
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from sarproc.base.machine import make_room_for, release_pages
from sarproc.base.numbers import ceil_div, round_up
from sarproc.base.parallel import parallel_workers
from sarproc.base.progress import ProgressSpan
from sarproc.config.models import AzimuthCompressionConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.image import STRIP_SAMPLES, ImageGeometry, StripSink
from sarproc.datatypes.result import within
from sarproc.datatypes.signal import CHUNK_LINES, RangeSpectra, SignalMemory
from sarproc.dsp.filters import ChebyshevNodes, interpolator
from sarproc.kernels import focusing, lanes
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.focusing import STRIDE, TAPS, lanes_to_tiles, migrate_and_filter, tiles_to_lanes
from sarproc.kernels.simd import LANES, VECTOR
from sarproc.stages.azimuth_compression.beam_lines import RANGE_NODES, Layout, level_gains
from sarproc.stages.azimuth_compression.execution.blocks import BandWindow, Block, BlockPlanner, Segments, band_edge_hz
from sarproc.stages.azimuth_compression.range_doppler import design_filter

_LINES_PER_WRITE = 256
_TIME_OF_STEPS = (25, 10, 25, 40)  # Fitted: range compression, azimuth FFT, RCMC and the rest take these shares.
_KEPT_BLOCKS = 2  # A window may lie across the seam of two blocks.

_OnStrip = Callable[[int, np.ndarray], None]  # Takes a finished strip's first sample, and its tiles.

_OVERSAMPLING = 1.35  # With the chirp's band oversampled this much, ten taps interpolate to −45 dB.
_SPARE_BAND = 0.005  # This share of the PRF is kept beyond the band, since the centroid is taken only in steps.


class Focuser:
    """Focuses any run of image lines, within the context's memory budget."""

    def __init__(
        self, signal: SignalMemory, layout: Layout, config: AzimuthCompressionConfig, context: Context
    ) -> None:
        geometry = layout.geometry
        self.geometry = geometry
        self._spectra = signal.spectra
        self._layout = layout
        self._context = context
        self._image_tiles = ceil_div(geometry.samples, LANES)
        self._tiles = max(self._image_tiles, signal.spectra.bin_count // LANES)
        far_range = float(geometry.slant_range(geometry.samples + focusing.STRIDE))
        self._range_nodes = ChebyshevNodes(geometry.near_range, far_range, RANGE_NODES)
        self._window = BandWindow(layout, config, signal.echoes)
        self.target_spectrum = self._window.target_spectrum  # Cycles per line, and the amplitude at each.
        self._gains = level_gains(layout, signal.echoes, self.target_spectrum)
        self._planner = BlockPlanner(layout, signal.echoes, config.partial_aperture)
        self.block_lines = self._planner.block_lines(context.processing, self._tiles * VECTOR * np.float32().nbytes)

    def pixels(self, lines: range, task: str = "Focusing") -> np.ndarray:
        """Focus these lines into complex64 (lines, samples)."""
        out = np.zeros((len(lines), self.geometry.samples), np.complex64)

        def keep(line: int, sample: int, strip: np.ndarray) -> None:
            target = out[line - lines.start :, sample:][: len(strip), : strip.shape[1]]
            target[:] = strip[:, : target.shape[1]]

        self.focus(lines, keep, task)
        return out

    def focus(self, lines: range, sink: StripSink, task: str = "Focusing") -> None:
        """Pass every strip of these image lines to `sink`."""
        blocks = self._planner.blocks(lines, self.block_lines)
        memory = self._allocate(max(map(self._floats, blocks)))
        for block, done in zip(blocks, self._context.task(task).parts(*[1] * len(blocks)), strict=True):
            self._focus_block(block, memory, partial(self._write_strip, block, sink, block is blocks[-1]), done)

    @property
    def held_bytes(self) -> float:
        """Return the memory that `hold` takes, which is infinite for an image of several blocks."""
        first, *others = self._planner.blocks(range(self.geometry.lines), self.block_lines)
        return np.inf if others else self._floats(first) * np.float32().nbytes

    def hold(self) -> Callable[[range, slice], np.ndarray]:
        """Focus an image of one block, leave it where it was made, and return the function that gives its windows."""
        (block,) = self._planner.blocks(range(self.geometry.lines), self.block_lines)
        tiles = self._focus_block(block, self._allocate(self._floats(block)), None, self._context.task("Focusing"))
        release_pages(tiles[self._image_tiles :])
        for tile in tiles:
            release_pages(tile[len(block.lines) :])

        def window(lines: range, samples: slice) -> np.ndarray:
            wanted = range(self.geometry.samples)[samples]
            first, stop = (wanted.start, wanted.stop) if wanted.step == 1 and wanted else (0, self.geometry.samples)
            own = tiles[first // LANES : ceil_div(stop, LANES)]
            origin = first // LANES * LANES
            valid = np.clip(self.geometry.valid[lines.start : lines.stop] - origin, 0, LANES * len(own))
            out = lanes.empty(len(lines), VECTOR * len(own))
            focusing.tiles_to_lines(own, lines.start, valid, out)
            pixels = out.view(np.complex64)[:, first - origin : stop - origin]
            return pixels if wanted == range(first, stop) else pixels[:, samples]

        return window

    def _floats(self, block: Block) -> int:
        return self._tiles * block.rows * VECTOR

    def _focus_block(
        self, block: Block, memory: np.ndarray, on_strip: _OnStrip | None, done: ProgressSpan
    ) -> np.ndarray:
        """Focus one block in `memory`, and return its tiles, whose first rows are then image lines."""
        context = self._context
        tiles = memory[: self._floats(block)].reshape(self._tiles, block.rows, VECTOR)
        make_room_for(tiles)
        loading, transforming, filtering, finishing = done.parts(*_TIME_OF_STEPS)
        with context.timed("range_compression"):
            self._load(block, tiles, loading)
        with context.timed("azimuth_compression"):
            segments = Segments(self._layout, block, self._window, self._range_nodes, context.processing.fft)
            self._azimuth_fft(block, tiles, transforming)
            self._range_doppler(block, segments, tiles, filtering)
            self._finish(block, segments, tiles, on_strip, finishing)
        return tiles

    def _load(self, block: Block, tiles: np.ndarray, done: ProgressSpan) -> None:
        """Range-compress the block's lines into the tiles' rows."""

        def load(rows: Iterator[int]) -> None:
            write = self._spectra.tile_writer()
            for row in rows:
                write(block.inputs[row : row + CHUNK_LINES], tiles, row)

        parallel_workers(load, range(0, len(block.inputs), CHUNK_LINES), self._context.threads, done)

    def _azimuth_fft(self, block: Block, tiles: np.ndarray, done: ProgressSpan) -> None:
        fft = Fft(block.fft_length, self._context.processing.fft)
        filled = len(block.inputs)

        def transform(indices: Iterator[int]) -> None:
            padded = lanes.vectors(block.fft_length)
            for index in indices:
                padded[:filled] = tiles[index, :filled]
                fft.forward(padded, tiles[index, : block.fft_length])

        parallel_workers(transform, range(self._spectra.bin_count // LANES), self._context.threads, done)

    def _range_doppler(self, block: Block, segments: Segments, tiles: np.ndarray, done: ProgressSpan) -> None:
        """Go from range frequency to zero-Doppler range, with SRC, RCMC and the azimuth matched filter."""
        library = self._context.processing.fft
        matched = DopplerRowFilter(self._spectra, self._layout, block, segments, self._range_nodes, library)
        make_room_for(tiles)  # All of them are about to be in use.
        parallel_workers(
            lambda rows: matched.apply(tiles, rows), range(0, block.fft_length, LANES), self._context.threads, done
        )

    def _finish(
        self, block: Block, segments: Segments, tiles: np.ndarray, on_strip: _OnStrip | None, done: ProgressSpan
    ) -> None:
        """Turn the Doppler rows into image lines, a strip at a time."""
        tiles_per_strip = STRIP_SAMPLES // LANES

        def finish(first_tiles: Iterator[int]) -> None:
            to_image_lines = segments.tile_finisher()
            for first_tile in first_tiles:
                strip = tiles[first_tile : min(first_tile + tiles_per_strip, self._image_tiles)]
                for index, tile in enumerate(strip, first_tile):
                    to_image_lines(tile, index)
                    self._level(block.lines, index, tile[: len(block.lines)])
                if on_strip:
                    on_strip(LANES * first_tile, strip)

        parallel_workers(finish, range(0, self._image_tiles, tiles_per_strip), self._context.threads, done)

    def _level(self, lines: range, index: int, tile: np.ndarray) -> None:
        """Empty the blind samples of a finished tile, and make good what its lines have lost."""
        geometry = self.geometry
        if geometry.blind_samples:
            tile[:, np.tile(geometry.is_blind(LANES * index + np.arange(LANES)), 2)] = 0
        if self._gains is not None:
            time = geometry.time(lines[len(lines) // 2])
            slant_range = geometry.slant_range(LANES * (index + 0.5))
            fm_rate = geometry.sensor.fm_rate(geometry.tables.omega_at(time, slant_range), slant_range)
            earlier = geometry.tables.centroid_at(time, slant_range) / fm_rate * geometry.sensor.prf_hz
            lit = self._layout.first_line + np.arange(lines.start, lines.stop) - earlier
            tile *= np.interp(lit, np.arange(len(self._gains)), self._gains).astype(np.float32)[:, None]

    def _allocate(self, floats: int) -> np.ndarray:
        warm = self._context.warm_memory.take(floats) if self._context.warm_memory else None
        return lanes.empty(floats) if warm is None else warm

    def _write_strip(self, block: Block, sink: StripSink, is_last: bool, first_sample: int, strip: np.ndarray) -> None:
        valid = np.clip(self.geometry.valid[block.lines.start : block.lines.stop] - first_sample, 0, STRIP_SAMPLES)
        lines = lanes.empty(_LINES_PER_WRITE, 2 * STRIP_SAMPLES)
        for row in range(0, len(valid), _LINES_PER_WRITE):
            spans = valid[row : row + _LINES_PER_WRITE]
            focusing.tiles_to_lines(strip, row, spans, lines)
            sink(block.lines.start + row, first_sample, lines[: len(spans)].view(np.complex64))
        if is_last:  # The file's next strips then get these pages, which are warm.
            release_pages(strip)


class BlockCache:
    """Gives any thread windows of an image, from the same blocks that focusing all of it would make."""

    def __init__(self, focuser: Focuser) -> None:
        self._focuser = focuser
        self._pixels = lru_cache(_KEPT_BLOCKS)(focuser.pixels)
        self._lock = threading.Lock()  # Two threads would otherwise focus the same block.

    def window(self, lines: range, samples: slice) -> np.ndarray:
        geometry = self._focuser.geometry
        step = self._focuser.block_lines
        out = np.empty((len(lines), len(range(geometry.samples)[samples])), np.complex64)
        for first in range(lines.start // step * step, lines.stop, step):
            block = range(first, min(first + step, geometry.lines))
            shared = range(max(block.start, lines.start), min(block.stop, lines.stop))
            with self._lock:
                out[within(shared, lines)] = self._pixels(block)[within(shared, block), samples]
        return out


class DopplerRowFilter:
    """Takes each *group*, which is sixteen neighbouring bins of absolute Doppler, through `range_doppler`'s steps.

    Where the band and the centroid's spread across the swath exceed the PRF, two groups alias onto the same rows.
    Each then gives the ranges at which it is the true one.
    """

    def __init__(
        self,
        spectra: RangeSpectra,
        layout: Layout,
        block: Block,
        segments: Segments,
        range_nodes: ChebyshevNodes,
        fft_library: str,
    ) -> None:
        geometry = layout.geometry
        sensor = geometry.sensor
        self._block = block
        self._samples = round_up(geometry.samples, LANES)
        exact_ranges = geometry.slant_range(STRIDE * np.arange(ceil_div(self._samples, STRIDE) + 1))
        self._nodes_to_exact_ranges = range_nodes.weights(exact_ranges)

        # Only the Doppler frequencies that some segment needs are filtered.
        self._band = _needed_band(geometry, segments.centroids(exact_ranges + STRIDE / 2 * sensor.range_step))
        bin_hz = sensor.prf_hz / block.fft_length
        group_hz = LANES * bin_hz
        self._groups = np.arange(self._band.min() // group_hz, self._band.max() // group_hz + 1).astype(int)
        self._doppler_hz = (LANES * self._groups[:, None] + np.arange(LANES)) * bin_hz

        self._filter = design_filter(spectra, geometry, block.mid_time, self._doppler_hz, range_nodes, layout.late_s)
        self._fft = Fft(fast_length(_OVERSAMPLING * spectra.bin_count), fft_library)
        self._scale = np.full(spectra.bin_count, 1 / block.fft_length, np.float32)  # For both azimuth FFTs.
        self._interpolator = interpolator(TAPS, 1 / _OVERSAMPLING)

        # Ranges are delayed by `lead` samples, so that the first ones have taps before them.
        zoom = self._fft.length / spectra.length
        lead = TAPS / zoom
        shift = (self._filter.differential_migration - lead) / spectra.length
        self._range_phase = np.stack([shift, *self._filter.src], 1).astype(np.float32)
        self._first_taps = (self._filter.migrated_sample + lead) * zoom - (TAPS // 2 - 1)

    def apply(self, tiles: np.ndarray, first_rows: Iterator[int]) -> None:
        """Filter the sixteen rows of `tiles` from each of `first_rows`, in place."""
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
    """Return (ranges, 2): the lowest and highest Hz that any of the `centroids` (segments, ranges) needs."""
    prf = geometry.sensor.prf_hz
    centre = (centroids.min(0) + centroids.max(0)) / 2
    reach = (np.ptp(centroids, axis=0) + geometry.bandwidth + band_edge_hz(geometry)) / 2 + _SPARE_BAND * prf
    reach = np.minimum(reach, prf / 2)
    return np.stack([centre - reach, centre + reach], 1)
