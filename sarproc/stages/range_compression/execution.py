"""The passes over the raw lines, on threads and vector lanes: gathering their statistics, and compressing them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sarproc.base.numbers import ceil_div, round_up
from sarproc.base.parallel import parallel_workers
from sarproc.config.models import WindowConfig
from sarproc.datatypes.context import Context
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.report import Tone
from sarproc.datatypes.result import LineFilter, within
from sarproc.datatypes.signal import CHUNK_LINES, RangeSpectra, TileWriter
from sarproc.kernels import lanes, raw_lines
from sarproc.kernels.fft import Fft, fast_length
from sarproc.kernels.focusing import filter_to_tiles, lines_to_lanes
from sarproc.kernels.raw_lines import largest_jump
from sarproc.kernels.simd import LANES
from sarproc.stages.range_compression import matched_filter
from sarproc.stages.range_compression.cleaning.rfi import RfiDetector, RfiMask

_SPARE_SAMPLES = 32  # These zeros after a line keep its two ends from ringing into each other.
_BIN_MULTIPLE = 4 * LANES  # Each half of the band must be an even number of tiles.
_FAINTEST_WEIGHT = 0.02  # A window is not divided out below this, where it has left little but rounding.

_SUSPECT_RATIO = 2.4  # A segment's power changes by this ratio, over six standard errors, in suspect lines.
_QUIET_SEGMENT = 0.05  # This share of the mean power is added to both lines' segments.
_LINES_PER_PROBE = 3200  # About every two seconds, some lines are searched even if none is suspect.
_PROBE_LINES = 8


class _TiledSpectra(RangeSpectra):
    def filtered(self, line_filter: LineFilter) -> RangeSpectra:
        return FilteredSpectra(self, line_filter, self.weights)

    def compressed(self, lines: range) -> np.ndarray:
        write = self.tile_writer()
        tiles = lanes.zeros(self.bin_count // LANES, CHUNK_LINES, 2 * LANES)
        in_band = self.weights > 0
        out = np.zeros((len(lines), self.length), np.complex64)
        for row in range(0, len(lines), CHUNK_LINES):
            chunk = lines[row : row + CHUNK_LINES]
            write(chunk, tiles, 0)
            spectra = out[row : row + CHUNK_LINES]
            spectra[:, self.bins[in_band]] = lanes.from_tiles(tiles)[: len(chunk), in_band]
            spectra[:] = np.fft.ifft(spectra, norm="forward")
        return out


class CompressedSpectra(_TiledSpectra):
    """The spectra of echoes behind their matched filter. One FFT of each line gives them."""

    def __init__(
        self, echoes: Echoes, window: WindowConfig, bandwidth: float, tones: Sequence[Tone], fft_library: str
    ) -> None:
        length = fast_length(echoes.samples + _SPARE_SAMPLES)
        bins = matched_filter.band_bins(echoes.sensor, length, bandwidth, _BIN_MULTIPLE)
        weights = matched_filter.spectral_weights(echoes.sensor, length, bins, bandwidth, window, tones)
        super().__init__(echoes, length, weights, bandwidth)
        self._picks, to_baseband = matched_filter.baseband_bins(bins, length, echoes)
        response = matched_filter.frequency_response(echoes.sensor, length, bins, weights)
        self._gains = (to_baseband * response[:, None]).astype(np.complex64)
        self._fft = Fft(length, fft_library)
        self._tones = tones
        self._fft_library = fft_library

    def reweighted(self, window: WindowConfig) -> RangeSpectra:
        return CompressedSpectra(self.echoes, window, self.bandwidth, self._tones, self._fft_library)

    def tile_writer(self) -> TileWriter:
        raw = lanes.zeros(CHUNK_LINES, 2 * self.length + LANES)  # The spare floats put rows on different cache sets.
        sixteen_lines = lanes.vectors(self.length)
        spectrum = lanes.vectors(self.length)
        scratch = lanes.vectors(LANES)

        def write(lines: range, tiles: np.ndarray, row: int) -> None:
            self.echoes.fill(lines.start, raw[: len(lines)])
            raw[len(lines) :] = 0
            for offset in range(0, len(lines), LANES):
                lines_to_lanes(raw, offset, sixteen_lines)
                self._fft.forward(sixteen_lines, spectrum)
                filter_to_tiles(spectrum, self._picks, self._gains, scratch, tiles, row + offset)

        return write


class FilteredSpectra(_TiledSpectra):
    """The spectra of compressed lines that have passed through a user's function.

    The function always sees the lines of `source`. Another window is applied afterwards, as a ratio of weights.
    """

    def __init__(self, source: RangeSpectra, line_filter: LineFilter, weights: np.ndarray) -> None:
        super().__init__(source.echoes, source.length, weights, source.bandwidth)
        self._source = source
        self._filter = line_filter
        ratio = weights / np.maximum(source.weights, _FAINTEST_WEIGHT)
        self._gains = np.where(weights == source.weights, weights > 0, ratio)

    def tile_writer(self) -> TileWriter:
        return self._write

    def reweighted(self, window: WindowConfig) -> RangeSpectra:
        return FilteredSpectra(self._source, self._filter, self._source.reweighted(window).weights)

    def compressed(self, lines: range) -> np.ndarray:
        """Return just what the function gave, even outside the band, unless the window has changed."""
        return self._filtered(lines) if self.weights is self._source.weights else super().compressed(lines)

    def _write(self, lines: range, tiles: np.ndarray, row: int) -> None:
        spectra = np.zeros((round_up(len(lines), LANES), self.bin_count), np.complex64)
        held = range(lines.start, min(lines.stop, self.echoes.lines))
        spectra[: len(held)] = np.fft.fft(self._filtered(held), norm="forward")[:, self.bins] * self._gains
        tiles[: self.bin_count // LANES, row : row + len(spectra)] = lanes.to_tiles(spectra)

    def _filtered(self, lines: range) -> np.ndarray:
        """The partly compressed ranges pass unfiltered: zeros there would ring into the swath's edges."""
        needed = self._filter.lines_needed(lines, self.echoes.lines)
        block = self._source.compressed(needed)
        swath = block[:, : self.echoes.compressed_samples]
        swath[:] = self._filter.apply(swath.copy(), needed)
        return block[within(lines, needed)]


@dataclass(frozen=True, eq=False)
class LineStatistics:
    """The arrays are (lines, parts of range), of the lines as they are without their RFI."""

    power: np.ndarray
    correlation: np.ndarray  # With the line before, and NaN where either is silent.
    rfi_masks: dict[int, list[RfiMask]]  # Keyed by chunk, for those that have any.


def line_statistics(echoes: Echoes, context: Context) -> LineStatistics:
    """Searching for interference is slow, so it is done only where lines differ, unless it proves to be widespread."""
    shape = echoes.lines, raw_lines.parts_of(echoes.samples)
    power = np.zeros(shape, np.float32)
    correlation = np.full(shape, np.nan, np.complex64)
    chunks = range(ceil_div(echoes.lines, CHUNK_LINES))
    suspects: set[int] = set()
    rfi_masks: dict[int, list[RfiMask]] = {}

    def lines_of(chunk: int) -> range:
        return range(chunk * CHUNK_LINES, min((chunk + 1) * CHUNK_LINES, echoes.lines))

    def measure(drawn: Iterator[int]) -> None:
        block = raw_lines.block_for(CHUNK_LINES + 1, echoes.samples)
        for chunk in drawn:
            lines = lines_of(chunk)
            first = max(lines.start - 1, 0)
            block[0] = 0
            held = block[first - lines.start + 1 : len(lines) + 1]
            echoes.fill(first, held)
            cut_out(rfi_masks, held[:, : 2 * echoes.samples], first, echoes.offset_video)
            pairs = raw_lines.measure_pairs(block[: len(lines) + 1], echoes.offset_video)
            power[lines.start : lines.stop] = pairs.power
            correlation[lines.start : lines.stop] = pairs.correlation
            segment_power = pairs.segment_power[echoes.present[lines.start : lines.stop]]
            if largest_jump(segment_power, _QUIET_SEGMENT) > _SUSPECT_RATIO:
                suspects.add(chunk)

    def search(chunk: int) -> None:
        if found := detector.find(lines_of(chunk)):
            rfi_masks[chunk] = found

    detector = RfiDetector(echoes)
    probes = np.linspace(0, echoes.lines, 2 * ceil_div(echoes.lines, _LINES_PER_PROBE) + 1)[1::2].astype(int).tolist()
    is_widespread = any(context.map(detector.find, [range(first, first + _PROBE_LINES) for first in probes]))
    if is_widespread:
        context.map(search, chunks, context.task("Removing interference"))
    parallel_workers(measure, chunks, context.threads, context.task("Checking the echoes"))
    if not is_widespread:
        context.map(search, sorted(suspects))
        if any(one.is_narrow for found in rfi_masks.values() for one in found):
            # A carrier shows as a suspect only where it begins or ends.
            context.map(search, sorted(set(chunks) - suspects), context.task("Removing interference"))
        changed = {chunk + later for chunk in rfi_masks for later in (0, 1)} & set(chunks)
        parallel_workers(measure, sorted(changed), context.threads)
    return LineStatistics(power, correlation, rfi_masks)


def cut_out(rfi_masks: dict[int, list[RfiMask]], block: np.ndarray, first: int, offset_video: bool) -> None:
    """Cut the RFI out of float32 lines that begin at line `first`, in place."""
    for chunk in range(first // CHUNK_LINES, ceil_div(first + len(block), CHUNK_LINES)):
        for one in rfi_masks.get(chunk, ()):
            one.apply(block, first, offset_video)
