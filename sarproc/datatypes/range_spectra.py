"""Signal memory as the stages take it: in the range-frequency domain, and laid out for the vector kernels.

Azimuth compression works on range spectra, so leaving the lines in that domain saves two FFTs of each.

Spectra are written into *tiles*, float32 (bins / 16, rows, 32). Tile t holds the sixteen neighbouring bins from
16 t on, and each of its rows holds one line's values as `lanes` (see `kernels.simd`).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sarproc.config.models import WindowConfig
from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.lazy import LineFilter
from sarproc.datatypes.nominal_beam import NominalBeam
from sarproc.datatypes.spectrogram import Spectrogram

CHUNK_LINES = 64  # Chosen: lines that are compressed at a time, so that they stay in a second-level cache.


# It puts up to CHUNK_LINES lines into tiles from a row on, with zeros up to a multiple of 16 rows.
TileWriter = Callable[[range, np.ndarray, int], None]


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
        self.spectrograms: dict[NominalBeam, Spectrogram] = {}  # `spectrogram_of` keeps here what it has measured.

    @abstractmethod
    def tile_writer(self) -> TileWriter:
        """A new writer, for one thread."""

    @abstractmethod
    def reweighted(self, window: WindowConfig) -> "RangeSpectra":
        """The same spectra under another window."""

    @abstractmethod
    def filtered(self, line_filter: LineFilter) -> "RangeSpectra":
        """Return the spectra of the lines as a user's function leaves them."""

    @abstractmethod
    def compressed(self, lines: range) -> np.ndarray:
        """Return complex64 (lines, length). After the fully compressed ranges come those whose pulse is cut short."""

    @property
    def mean_square_frequency(self) -> float:
        """Of the weighted band, in Hz²."""
        return float(np.average((self.bins * self.bin_hz) ** 2, weights=self.weights))
