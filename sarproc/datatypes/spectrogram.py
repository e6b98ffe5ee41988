"""Echo power against time, range and Doppler frequency, and what can be read straight off it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sarproc.datatypes.echoes import Echoes
from sarproc.datatypes.range_spectra import CHUNK_LINES
from sarproc.datatypes.result import ReadOnlyArrays

BURST_LINES = CHUNK_LINES  # Derived: a burst is what range compression makes at a time. It has as many Doppler bins.

_LOG_FLOOR = 1e-3  # Chosen: of the mean power, so that silent cells do not rule a logarithm.
_PROFILE_STRETCHES = 9  # Chosen: the range profile is the median over so many stretches of time.
_STEADY_PROFILE = 0.06  # Chosen: the share by which it may change from one to another, over uniform terrain.
_LEAST_CORRELATION = 0.12  # Chosen: under half of terrain's, and a few times that of noise.
_SPECTRUM_STRETCHES = 8  # Chosen: the centroid is taken as constant within each of so many.
_CONTRAST_APERTURES = 3  # Chosen: contrast is averaged over a third of the time in which Doppler falls by a PRF.
_CONTRAST_STRIDE = 4  # Chosen: bursts between the times that are compared.


@dataclass(frozen=True, eq=False)
class Spectrogram(ReadOnlyArrays):
    """Azimuth spectra of short bursts of lines, averaged over cells of range. Power is in units of its mean."""

    echoes: Echoes
    times: np.ndarray  # (bursts,) s, evenly spaced
    ranges: np.ndarray  # (cells,) m, evenly spaced
    power: np.ndarray  # (bursts, cells, BURST_LINES Doppler bins)
    # The average cross-correlation coefficient: the complex correlation of each line with the next.
    accc: np.ndarray  # (2, bursts, cells), in the lower and the upper half of the chirp's band
    usable: np.ndarray  # (bursts,) bool; the others lack lines, and are copies of a neighbour
    separation_hz: float  # between the centres of the two halves
    cell_samples: int  # range samples in a cell
    fm_rate: np.ndarray  # (cells,) Hz/s, positive
    beam_band_hz: float  # between the outer beam lines

    @property
    def prf(self) -> float:
        return self.echoes.sensor.prf_hz

    @property
    def bin_hz(self) -> float:
        return self.prf / BURST_LINES

    @property
    def burst_interval_s(self) -> float:
        """From one burst to the next; infinite if there is only one."""
        return float(np.diff(self.times, append=np.inf)[0])

    @property
    def prf_aperture_s(self) -> float:
        """The time in which a target's Doppler falls by one PRF."""
        return float(self.prf / self.fm_rate.mean())

    def log_power(self, bursts: slice = slice(None)) -> np.ndarray:
        return np.log(self.power[bursts] + np.float32(_LOG_FLOOR))

    def range_profile(self) -> np.ndarray:
        """Echo power against `ranges`. It is a median over time, so that bright targets do not count."""
        return np.median(self._profiles(), axis=0)

    def echo_profile(self) -> np.ndarray:
        """Likewise, but for a factor and without the noise, which does not correlate from line to line."""
        stretches = np.array_split(self.accc.sum(0), min(len(self.times), _PROFILE_STRETCHES))
        return np.median([np.abs(stretch.mean(0)) for stretch in stretches], axis=0)

    def shows_uniform_terrain(self) -> bool:
        """Whether that profile is of echoes rather than noise, and stays the same in time."""
        correlation = np.median(np.abs(self.accc.sum(0)) / (self.power.sum(2) + _LOG_FLOOR))
        change = np.median(np.log(self._profiles() + _LOG_FLOOR).std(0))
        return bool(correlation > _LEAST_CORRELATION and change < _STEADY_PROFILE)

    def _profiles(self) -> np.ndarray:
        bursts = self.usable if self.usable.any() else slice(None)
        power = self.power[bursts].sum(2, dtype=float)
        return np.array([stretch.mean(0) for stretch in np.array_split(power, min(len(power), _PROFILE_STRETCHES))])

    @cached_property
    def time_of_most_contrast(self) -> float:
        """Where the ground changes most from one range cell to the next: the best place for a trial focus."""
        log_power = self.log_power()
        texture = log_power - log_power.mean(0)
        contrast = np.mean(np.diff(texture, axis=1) ** 2, axis=(1, 2))
        candidates = self.times[::_CONTRAST_STRIDE]
        sigma_s = self.prf_aperture_s / _CONTRAST_APERTURES
        nearness = np.exp(-0.5 * ((self.times[:, None] - candidates) / sigma_s) ** 2)
        return float(candidates[np.argmax(np.einsum("b,bt->t", contrast, nearness))])

    def range_of_most_contrast(self, time: float) -> float:
        """Where the ground that is lit about this time stands out most from one Doppler bin to the next."""
        near = np.flatnonzero(np.abs(self.times - time) <= self.prf_aperture_s / (2 * _CONTRAST_APERTURES))
        log_power = self.log_power(slice(near[0], near[-1] + 1) if len(near) else slice(None))
        texture = log_power - np.median(log_power, axis=1, keepdims=True)
        return float(self.ranges[np.argmax(texture.var(axis=2).mean(0))])

    def azimuth_spectrum(
        self, centroid: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Offsets in Hz from `centroid(times, ranges)`, and the mean power at each."""
        stretches = np.array_split(np.arange(len(self.times)), min(len(self.times), _SPECTRUM_STRETCHES))
        power = np.array([self.power[bursts[0] : bursts[-1] + 1].sum(0) for bursts in stretches])
        times = np.array([self.times[bursts].mean() for bursts in stretches])
        centre_bins = np.rint(centroid(times[:, None], self.ranges) / self.bin_hz).astype(int)
        offsets = np.arange(BURST_LINES) - BURST_LINES // 2
        centred = np.take_along_axis(power, (centre_bins[..., None] + offsets) % BURST_LINES, 2)
        return offsets * self.bin_hz, centred.mean((0, 1))
