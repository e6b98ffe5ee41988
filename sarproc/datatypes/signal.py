"""Signal memory, as the paper calls the range-compressed echoes: its lines, its range spectra and its spectrogram.

Azimuth compression works on range spectra, so leaving the lines in that domain saves two FFTs of each.

Spectra are written into *tiles*, float32 (bins / 16, rows, 32). Tile t holds the sixteen neighbouring bins from
16 t on, and each of its rows holds one line's values as `lanes` (see `kernels.simd`).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sarproc.config.models import WindowConfig
from sarproc.datatypes.diagnostics import Diagnostics
from sarproc.datatypes.echoes import Echoes, NominalBeam
from sarproc.datatypes.result import FilterableArray, LineFilter, ReadOnlyArrays, Result

CHUNK_LINES = 64  # This many lines are worked at a time, so that they stay in a second-level cache.

# Puts up to CHUNK_LINES lines into tiles from a row on, with zeros up to a multiple of 16 rows.
TileWriter = Callable[[range, np.ndarray, int], None]

DWELL_LINES = 64  # A *dwell* is this many lines, whose FFT gives as many Doppler bins. It is one chunk.

POWER_FLOOR = 1e-3  # This share of the mean power keeps silent cells from ruling a logarithm.


class RangeSpectra(ABC):
    """The lines' range spectra: of an FFT of `length`, only the bins in the chirp's band, lowest first.

    An inverse FFT that does not divide by the length gives the compressed line.
    """

    def __init__(self, echoes: Echoes, length: int, weights: np.ndarray, bandwidth: float) -> None:
        self.echoes = echoes
        self.bandwidth = bandwidth  # The chirp's band in Hz, or as much of it as is kept.
        self.length = length
        self.weights = weights  # Each bin is weighted by the window and the notches.
        self.bin_count = len(weights)
        self.bin_hz = echoes.sensor.sampling_rate_hz / length
        self.bins = np.arange(self.bin_count) - self.bin_count // 2
        self.spectrograms: dict[NominalBeam, Spectrogram] = {}  # `spectrogram_of` keeps here what it has measured.

    @abstractmethod
    def tile_writer(self) -> TileWriter:
        """Return a new writer. It owns scratch arrays, so each thread needs its own."""

    @abstractmethod
    def reweighted(self, window: WindowConfig) -> "RangeSpectra":
        """Return the same spectra under another window."""

    @abstractmethod
    def filtered(self, line_filter: LineFilter) -> "RangeSpectra":
        """Return the spectra of the lines as a user's function leaves them."""

    @abstractmethod
    def compressed(self, lines: range) -> np.ndarray:
        """Return complex64 (lines, length). After the fully compressed ranges come those whose pulse is cut short."""

    @property
    def mean_square_frequency(self) -> float:
        """The mean square of the frequency under the weights, in Hz²."""
        return float(np.average((self.bins * self.bin_hz) ** 2, weights=self.weights))


@dataclass(frozen=True, eq=False)
class SignalMemory(FilterableArray, Result):
    """Range-compressed echoes. `read` gives complex64 (lines, samples).

    A target peaks at the slant range of its echo's leading edge. Only the ranges whose whole pulse lies within the
    line are given. The stages do not call `read`: they take the same lines from `spectra`, before the inverse FFT.
    """

    spectra: RangeSpectra
    diagnostics: Diagnostics

    @property
    def echoes(self) -> Echoes:
        """These have the signs that they were compressed with."""
        return self.spectra.echoes

    @property
    def shape(self) -> tuple[int, int]:
        return self.echoes.lines, self.echoes.compressed_samples

    @property
    def line_time(self) -> np.ndarray:
        """Each line has this time, in seconds from `echoes.epoch`."""
        return self.echoes.time(np.arange(self.shape[0]))

    @property
    def slant_range(self) -> np.ndarray:
        """Each sample lies at this range, in metres."""
        return self.echoes.slant_range(np.arange(self.shape[1]))

    def reweighted(self, window: WindowConfig) -> Self:
        """Return the same signal under another window across the chirp's band."""
        return replace(self, spectra=self.spectra.reweighted(window))

    def _window(self, lines: range, samples: slice) -> np.ndarray:
        return self.spectra.compressed(lines)[:, : self.shape[1]][:, samples]

    def _with_filter(self, line_filter: LineFilter) -> Self:
        return replace(self, spectra=self.spectra.filtered(line_filter))


@dataclass(frozen=True, eq=False)
class Spectrogram(ReadOnlyArrays):
    """Azimuth spectra of short dwells of lines, averaged over cells of range. Power is in units of its mean."""

    echoes: Echoes
    times: np.ndarray  # (dwells,) s, evenly spaced
    ranges: np.ndarray  # (cells,) m, evenly spaced
    power: np.ndarray  # (dwells, cells, DWELL_LINES Doppler bins)
    # The average cross-correlation coefficient: the complex correlation of each line with the next.
    accc: np.ndarray  # (2, dwells, cells), for the lower and the upper half of the chirp's band.
    usable: np.ndarray  # (dwells,). The other dwells lack lines, and are copies of a neighbour.
    separation_hz: float  # The centres of the two halves lie this far apart.
    cell_samples: int  # A cell holds this many range samples.
    fm_rate: np.ndarray  # (cells,), in Hz/s, and positive.
    beam_band_hz: float  # This band lies between the outer beam lines.

    @property
    def prf(self) -> float:
        return self.echoes.sensor.prf_hz

    @property
    def bin_hz(self) -> float:
        return self.prf / DWELL_LINES

    @property
    def dwell_interval_s(self) -> float:
        """The time from one dwell to the next. It is infinite if there is only one."""
        return float(np.diff(self.times, append=np.inf)[0])

    @property
    def prf_aperture_s(self) -> float:
        """In this time a target's Doppler falls by one PRF."""
        return float(self.prf / self.fm_rate.mean())

    def log_power(self, dwells: slice = slice(None)) -> np.ndarray:
        return np.log(self.power[dwells] + np.float32(POWER_FLOOR))
