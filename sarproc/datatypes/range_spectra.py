"""Signal memory as the stages take it: in the range-frequency domain, and laid out for the vector kernels.

Azimuth compression works on range spectra, so leaving the lines in that domain saves two FFTs of each.

Spectra are written into *tiles*, float32 (bins / 16, rows, 32). Tile t holds the sixteen neighbouring bins from
16 t on, and each of its rows holds one line's values as `lanes` (see `kernels.simd`).
"""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from sarproc.base.numbers import round_up
from sarproc.config.models import WindowConfig
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.lazy import LineFilter, within
from sarproc.kernels import lanes
from sarproc.kernels.simd import LANES

CHUNK_LINES = 64  # Chosen: lines that are compressed at a time, so that they stay in a second-level cache.
_FAINTEST_WEIGHT = 0.02  # Chosen: a window is not divided out below this, where it has left little but rounding.


class TileWriter(Protocol):
    """It owns scratch arrays, so each thread needs its own."""

    def write(self, lines: range, tiles: np.ndarray, row: int) -> None:
        """Put up to CHUNK_LINES lines into `tiles` from `row` on, and zeros up to a multiple of 16 rows."""


class RangeSpectra(ABC):
    """Of an FFT of `length` samples, only the bins about zero frequency that hold the chirp's band, lowest first.

    An inverse FFT that does not divide by the length gives the compressed line.
    """

    def __init__(self, echoes: Echoes, length: int, weights: np.ndarray, bandwidth: float) -> None:
        self.echoes = echoes
        self.bandwidth = bandwidth  # Hz: the chirp's, or as much of it as is kept
        self.length = length
        self.weights = weights  # of each bin that is kept: the window and the notches
        self.bin_count = len(weights)
        self.bin_hz = echoes.sensor.sampling_rate_hz / length
        self.bins = np.arange(self.bin_count) - self.bin_count // 2

    @abstractmethod
    def tile_writer(self) -> TileWriter:
        """A new writer, for one thread."""

    @abstractmethod
    def reweighted(self, window: WindowConfig) -> "RangeSpectra":
        """The same spectra under another window."""

    @property
    def mean_square_frequency(self) -> float:
        """Of the weighted band, in Hz²."""
        return float(np.average((self.bins * self.bin_hz) ** 2, weights=self.weights))

    def compressed(self, lines: range) -> np.ndarray:
        """complex64 (lines, length). After the fully compressed ranges come those whose pulse is cut short."""
        writer = self.tile_writer()
        tiles = lanes.zeros(self.bin_count // LANES, CHUNK_LINES, 2 * LANES)
        in_band = self.weights > 0
        out = np.zeros((len(lines), self.length), np.complex64)
        for row in range(0, len(lines), CHUNK_LINES):
            chunk = lines[row : row + CHUNK_LINES]
            writer.write(chunk, tiles, 0)
            spectra = out[row : row + CHUNK_LINES]
            spectra[:, self.bins[in_band]] = lanes.from_tiles(tiles)[: len(chunk), in_band]
            spectra[:] = np.fft.ifft(spectra, norm="forward")
        return out


class FilteredSpectra(RangeSpectra):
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
        return self

    def reweighted(self, window: WindowConfig) -> RangeSpectra:
        return FilteredSpectra(self._source, self._filter, self._source.reweighted(window).weights)

    def compressed(self, lines: range) -> np.ndarray:
        """Just what the function gave, with anything that it put outside the band, unless the window has changed."""
        return self._filtered(lines) if self.weights is self._source.weights else super().compressed(lines)

    def write(self, lines: range, tiles: np.ndarray, row: int) -> None:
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
